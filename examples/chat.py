"""The chat-shaped graph: messages with an image block in, one AI message appended."""

import base64
from pathlib import Path

from langchain_core.messages import HumanMessage
from offline import QUESTION, endpoint_and_image

from ttsp import build_chat_graph

with endpoint_and_image() as (settings, image):
    pixels = base64.b64encode(Path(image).read_bytes()).decode()
    blocks = [
        {"type": "image", "base64": pixels, "mime_type": "image/png"},
        {"type": "text", "text": QUESTION},
    ]
    chat = build_chat_graph(settings).invoke({"messages": [HumanMessage(blocks)]})
    print(chat["messages"][-1].text)
