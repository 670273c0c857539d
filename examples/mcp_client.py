"""Calling `ttsp mcp` as a coding agent does. It needs the `mcp` extra."""

import asyncio
import os
import sys

from mcp import Client, StdioServerParameters
from offline import QUESTION, endpoint_and_image


async def inspect(base_url: str, image: str) -> None:
    arguments = ["-m", "ttsp", "mcp", "--base-url", base_url, "--rounds", "2"]
    server = StdioServerParameters(command=sys.executable, args=arguments, env=dict(os.environ))
    async with Client(server) as client:
        reply = await client.call_tool("inspect_image", {"image": image, "question": QUESTION})
    text, *crops = reply.content
    print(text.text, f"\nWith {len(crops)} crop(s) of the evidence.")


with endpoint_and_image() as (settings, image):
    asyncio.run(inspect(settings.base_url, image))
