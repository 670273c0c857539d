"""Any LangChain tool, and whatever it returns."""

import asyncio
import base64
import io
import threading
from typing import Annotated

import pytest
from langchain_core.tools import InjectedToolCallId, StructuredTool, Tool, tool
from PIL import Image

from tests.bodies import calling, images_in, is_first_turn, is_later_turn
from ttsp import aask, ask
from ttsp.simulator.config import Fault


@pytest.fixture
def one(small):
    return small.changed(rounds=1, width=1)


def will_call(simulator, arguments):
    simulator.config.faults.append(Fault("say", is_first_turn, message=calling(arguments, "fetch")))


def first_call(result):
    return result.traces[0]["turns"][0]["calls"][0]


def png(image):
    image.save(file := io.BytesIO(), "PNG")
    return file.getvalue()


@tool("fetch")
def with_its_id(code: str, tool_call_id: Annotated[str, InjectedToolCallId]) -> str:
    """Fetch it."""
    return code.upper()


SCHEMA = {"type": "object", "properties": {"code": {"type": "string"}}}
BY_SCHEMA = StructuredTool(name="fetch", args_schema=SCHEMA, func=lambda code: code.upper())
PLAIN = Tool(name="fetch", description="Fetch it.", func=lambda code: code.upper())


@pytest.mark.parametrize(
    ("own", "key"), [(BY_SCHEMA, "code"), (PLAIN, "__arg1"), (with_its_id, "code")]
)
def test_each_kind_of_tool_is_taken(simulator, one, question, own, key):
    will_call(simulator, f'{{"{key}": "a7"}}')
    assert first_call(ask(**question, settings=one, tools=[own]))["output"] == "A7"


@pytest.mark.parametrize("fails", [False, True])
def test_an_mcp_tool_returns_text_and_pictures_or_is_warned_of(simulator, one, question, fails):
    from fastmcp import Client, FastMCP  # These are slow to import.
    from fastmcp.utilities.types import Image as McpImage
    from langchain.mcp.tools import as_langchain_tool

    server = FastMCP("parts")

    @server.tool
    def fetch(code: str):
        if fails:
            raise LookupError("No such part")
        dot = McpImage(data=png(Image.new("RGB", (40, 40), "red")), format="png")
        return [f"Part {code}", dot, dot]

    async def asking():
        async with Client(server) as client:
            own = await as_langchain_tool((await client.list_tools())[0], client)
            return await aask(**question, settings=one, tools=[own])

    will_call(simulator, '{"code": "A7"}')
    result = asyncio.run(asking())
    assert ("tool_failed" in result.warning_codes) == fails
    if not fails:
        assert first_call(result)["output"] == "Part A7"
        assert len(images_in(next(filter(is_later_turn, simulator.requests)))) == 3
        assert result.report("r.html").read_text().count("The tool's picture") == 2


@pytest.mark.parametrize(("mode", "paper", "ink"), [("I;16", 40_000, 3000), ("RGBA", 0, "black")])
def test_a_picture_is_shown_as_a_users_would_be(simulator, one, question, mode, paper, ink):
    image = Image.new(mode, (64, 64), paper)
    image.paste(Image.new(mode, (32, 64), ink))
    will_call(simulator, "{}")
    ask(
        **question,
        settings=one,
        tools=[StructuredTool.from_function(lambda: image, name="fetch", description="?")],
    )
    url = images_in(next(filter(is_later_turn, simulator.requests)))[-1]["image_url"]["url"]
    shown = Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2]))).convert("L")
    darkest, lightest = shown.getextrema()
    assert lightest - darkest > 100


def test_a_tool_that_hangs_fails_in_time(simulator, one, question):
    never = threading.Event()
    own = StructuredTool.from_function(lambda: never.wait(), name="fetch", description="?")
    will_call(simulator, "{}")
    result = ask(**question, settings=one.changed(timeout=3), tools=[own])
    never.set()
    assert "did not finish in time" in first_call(result)["reply"]
