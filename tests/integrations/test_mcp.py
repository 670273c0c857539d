"""`ttsp mcp` in a process of its own, driven by the SDK's real client."""

import asyncio
import base64
import io
import os
import sys
import threading
from pathlib import Path

from mcp import Client, StdioServerParameters
from PIL import Image

from scripts.cpu_server import POCKET_GGUF
from scripts.pocket.scenes import FIRST_UNSEEN_SEED, QUESTION, draw_scene
from tests.bodies import is_turn


def talk(conversation, *flags):
    async def run():
        arguments = ["-m", "ttsp", "mcp", *map(str, flags)]
        server = StdioServerParameters(command=sys.executable, args=arguments, env=dict(os.environ))
        async with Client(server) as client:
            return await conversation(client)

    return asyncio.run(run())


def test_a_call_gives_text_crops_a_summary_and_progress_inside_its_folder(
    simulator, question, scene
):
    steps = []
    Path("inner").mkdir()
    scene.image.save("inner/scene.png")

    async def on_progress(done, total, message):
        steps.append(done)

    async def conversation(client):
        (tool,) = (await client.list_tools()).tools
        assert tool.name == "inspect_image"
        assert set(tool.input_schema["properties"]) == {*question, "answer_schema"}
        refused = await client.call_tool(tool.name, question)
        assert refused.is_error and "outside the allowed folder" in refused.content[0].text
        return await client.call_tool(
            tool.name, question | {"image": "scene.png"}, progress_callback=on_progress
        )

    reply = talk(
        conversation, "--base-url", simulator.base_url, "--rounds", 2, "--allowed-folder", "inner"
    )
    text, *crops = reply.content
    assert text.text.startswith(f"{scene.answer}. {scene.colour}") and "Confirmed" in text.text
    assert reply.structured_content["answer"] == scene.answer
    assert len(crops) == len(reply.structured_content["evidence"]) > 0
    assert max(Image.open(io.BytesIO(base64.b64decode(crops[0].data))).size) == 448
    assert steps == sorted(set(steps)) and steps[-1] >= 16


def test_a_cancel_stops_the_run_and_the_server_goes_on(simulator, question):
    release = threading.Event()
    simulator.before_reply = lambda body: is_turn(body) and release.wait(60)

    async def conversation(client):
        call = asyncio.create_task(client.call_tool("inspect_image", question))
        while not any(map(is_turn, simulator.requests)):
            await asyncio.sleep(0.01)
        call.cancel()
        await asyncio.sleep(2)
        release.set()
        await asyncio.sleep(1)
        return (await client.list_tools()).tools

    assert talk(conversation, "--base-url", simulator.base_url)
    assert sum(map(is_turn, simulator.requests)) <= 8


def test_the_engine_starts_on_first_use(home):
    scene = draw_scene(FIRST_UNSEEN_SEED)
    scene.image.save("scene.png")

    async def conversation(client):
        await client.list_tools()
        assert not (home / "llama.cpp.log").exists()
        return await client.call_tool("inspect_image", {"image": "scene.png", "question": QUESTION})

    reply = talk(conversation, "--model", POCKET_GGUF, "--view-tokens", 16)
    assert reply.structured_content["answer"] == scene.colour
