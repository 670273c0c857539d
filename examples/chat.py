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
    graph = build_chat_graph(settings)
    chat = graph.invoke({"messages": [HumanMessage(blocks)]})
    print(chat["messages"][-1].text)
    # A follow-up is about the same image, and its traces read the earlier turns.
    chat = graph.invoke({"messages": [*chat["messages"], HumanMessage("Are you sure of it?")]})
    print(chat["messages"][-1].text)
