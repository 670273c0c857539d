"""Calling `ttsp proxy` as if it were a model."""

import base64
import subprocess
import sys
from pathlib import Path

from offline import QUESTION, endpoint_and_image
from openai import OpenAI

with endpoint_and_image() as (settings, image):
    command = [
        sys.executable,
        "-m",
        "ttsp",
        "proxy",
        "--base-url",
        settings.base_url,
        "--rounds",
        "2",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as proxy:
        try:
            print(proxy.stderr.readline(), end="")  # It says when it is listening.
            url = "data:image/png;base64," + base64.b64encode(Path(image).read_bytes()).decode()
            parts = [
                {"type": "image_url", "image_url": {"url": url}},
                {"type": "text", "text": QUESTION},
            ]
            client = OpenAI(base_url="http://127.0.0.1:8100/v1", api_key="unused")
            reply = client.chat.completions.create(
                model="ttsp", messages=[{"role": "user", "content": parts}]
            )
            print(reply.choices[0].message.content)
        finally:
            proxy.terminate()
