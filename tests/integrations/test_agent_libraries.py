"""Agent libraries call the proxy at their defaults, with only its address and key set."""

import asyncio
import json
import shutil
import subprocess
from pathlib import Path

import pytest
from pydantic import BaseModel

from tests.conftest import variable_or_skip
from tests.replies import boxed, script
from ttsp.media.images.store import data_url

QUESTION = "What colour is the seal?"


class Seal(BaseModel):
    colour: str


@pytest.fixture(autouse=True)
def environment(client, monkeypatch):
    monkeypatch.setenv("OPENAI_BASE_URL", str(client.base_url))
    monkeypatch.setenv("OPENAI_API_KEY", client.api_key)
    monkeypatch.setenv("OPENAI_AGENTS_DISABLE_TRACING", "1")  # Or it reports to OpenAI.


def test_the_agents_sdk_gets_an_object(scene):
    from agents import Agent, Runner

    image = {"type": "input_image", "image_url": data_url(scene.image, "PNG"), "detail": "auto"}
    asked = [{"role": "user", "content": [image, {"type": "input_text", "text": QUESTION}]}]
    agent = Agent(name="Reader", model="ttsp", output_type=Seal)
    assert asyncio.run(Runner.run(agent, asked)).final_output == Seal(colour=scene.colour)


def test_pydantic_ai_gets_an_object_beside_another_tool(scene, question):
    from pydantic_ai import Agent, BinaryContent

    def weather(town: str) -> str:
        return "rain"

    agent = Agent("openai:ttsp", output_type=Seal, tools=[weather])
    asked = [QUESTION, BinaryContent.from_path(question["image"])]
    assert asyncio.run(agent.run(asked)).output == Seal(colour=scene.colour)


def test_instructor_finds_the_object_in_markdown_mode(client, simulator, messages):
    import instructor

    script(simulator, boxed('{"colour": "red"}'))
    patched = instructor.from_openai(client, mode=instructor.Mode.MD_JSON)
    assert patched.create(model="ttsp", messages=messages, response_model=Seal).colour == "red"


def test_vercels_sdk_gets_text_a_stream_an_object_and_a_second_turn(scene, question):
    Path("node_modules").symlink_to(Path(variable_or_skip("TTSP_TEST_NODE"), "node_modules"))
    shutil.copy(Path(__file__).with_name("node") / "vercel.mjs", ".")
    printed = subprocess.check_output(["node", "vercel.mjs", question["image"]])
    got = json.loads(printed)
    assert got.pop("object") == {"colour": scene.colour}
    assert "`store` off" in got.pop("refusal")
    assert got == dict.fromkeys(["text", "stream", "secondTurn"], scene.colour)
