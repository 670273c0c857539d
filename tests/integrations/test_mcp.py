"""`ttsp mcp`, driven by the SDK's real client."""

import asyncio
import base64
import io
import os
import sys
import threading
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil
import pytest
from mcp import Client, StdioServerParameters
from PIL import Image

from scripts.cpu_server import POCKET_GGUF
from scripts.pocket.scenes import FIRST_UNSEEN_SEED, QUESTION, draw_scene
from tests.bodies import is_audit, is_probe
from ttsp.integrations.mcp_server import mcp_server
from ttsp.simulator.config import Fault


def talk(conversation, *flags):
    async def run():
        arguments = ["-m", "ttsp", "mcp", *map(str, flags)]
        server = StdioServerParameters(command=sys.executable, args=arguments, env=dict(os.environ))
        async with Client(server) as client:
            return await conversation(client)

    return asyncio.run(run())


def talk_in_this_process(conversation, settings):
    async def run(server):
        async with Client(server) as client:
            return await conversation(client)

    with mcp_server(settings) as server:
        return asyncio.run(run(server))


def test_a_call_gives_text_crops_a_summary_and_progress_inside_its_folder(
    simulator, question, scene
):
    known = {"image_region": [0, 0, 760, 470], "image_names": ["aisle 7"]}
    known["prior_ledger"] = {"conflicts": [{"claims": ["It is dusty.", "It is clean."]}]}
    steps = []
    Path("inner").mkdir()
    scene.image.save("inner/scene.png")

    async def on_progress(done, total, message):
        steps.append(done)

    async def conversation(client):
        (tool,) = (await client.list_tools()).tools
        assert tool.name == "inspect_image"
        assert set(tool.input_schema["properties"]) == {
            *question,
            *known,
            "answer_schema",
            "wait_seconds",
        }
        refused = await client.call_tool(tool.name, question)
        assert refused.is_error and "outside the allowed folder" in refused.content[0].text
        fetched = await client.call_tool(tool.name, question | {"image": simulator.base_url})
        assert fetched.is_error and "fetches no URLs" in fetched.content[0].text
        return await client.call_tool(
            tool.name, question | known | {"image": "scene.png"}, progress_callback=on_progress
        )

    reply = talk(
        conversation, "--base-url", simulator.base_url, "--rounds", 2, "--allowed-folder", "inner"
    )
    text, *crops = reply.content
    assert text.text.startswith(f"{scene.answer}. {scene.colour}") and "Confirmed" in text.text
    assert reply.structured_content["answer"] == scene.answer
    assert reply.structured_content["needs_review"] is False
    assert "no review is needed" in text.text
    assert reply.structured_content["text"] == text.text
    assert len(crops) == len(reply.structured_content["evidence"]) > 0
    assert max(Image.open(io.BytesIO(base64.b64decode(crops[0].data))).size) == 448
    assert "aisle 7" in text.text
    assert "It is dusty." in str(simulator.requests)
    assert steps == sorted(set(steps)) and steps[-1] >= 16


def test_a_retry_joins_the_run_and_a_short_wait_gets_the_leader(simulator, small, question, scene):
    release = threading.Event()
    simulator.before_reply = lambda body: is_audit(body) and release.wait(60)
    schema = {"type": "object", "properties": {"colour": {"type": "string"}}}

    async def conversation(client):
        call = partial(client.call_tool, "inspect_image")
        first = asyncio.create_task(call(question))
        while not any(map(is_audit, simulator.requests)):
            await asyncio.sleep(0.01)
        first.cancel()
        early = await call(question | {"wait_seconds": 0.1})
        release.set()
        whole = await call(question)
        assert sum(map(is_probe, simulator.requests)) == 1
        return early, whole, await call(question | {"options": None, "answer_schema": schema})

    early, whole, fields = talk_in_this_process(conversation, small)
    assert not early.structured_content["finished"] and "call again" in early.content[0].text
    assert early.structured_content["leader"] == whole.structured_content["answer"] == scene.answer
    assert fields.structured_content["value"] == {"colour": scene.colour}


def test_the_time_limit_ends_a_call_with_its_leader(simulator, small, question):
    simulator.config.faults.append(Fault("hang", is_audit))
    settings = small.changed(width=2, time_limit=6)
    reply = talk_in_this_process(lambda own: own.call_tool("inspect_image", question), settings)
    assert reply.structured_content["answer"] and "time limit" in reply.content[0].text


@pytest.mark.slow
def test_the_engine_starts_on_first_use_and_once_more_for_all_when_it_dies(home):
    scene = draw_scene(FIRST_UNSEEN_SEED)
    scene.image.save("scene.png")

    def engines():
        family = psutil.Process().children(recursive=True)
        return [
            one for one in family if str(home) in " ".join(cmdline(one)) and "-P" in cmdline(one)
        ]

    async def conversation(client):
        def call(question):
            return client.call_tool("inspect_image", {"image": "scene.png", "question": question})

        await client.list_tools()
        assert not (home / "llama.cpp.log").exists()
        first = await call(QUESTION)
        max(engines(), key=lambda process: len(process.parents())).kill()
        return first, *await asyncio.gather(call(f"{QUESTION}?"), call(f"{QUESTION}!"))

    replies = talk(conversation, "--model", POCKET_GGUF, "--view-tokens", 16)
    assert [reply.structured_content["answer"] for reply in replies] == [scene.colour] * 3


def cmdline(process):
    with suppress(psutil.Error):
        return process.cmdline()
    return []
