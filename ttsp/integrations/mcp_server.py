"""TTSP as an MCP server on standard input and output."""

import asyncio
import json
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from typing import Annotated, Any

from mcp.server.mcpserver import Context, MCPServer
from mcp.server.mcpserver.exceptions import ToolError
from mcp.types import CallToolResult, ImageContent, TextContent, ToolAnnotations
from pydantic import Field

from ..answers.options import spell_out
from ..concurrency import in_thread
from ..errors import TTSPError
from ..graph.schemas import Question
from ..known import KEYS, known_in
from ..media.images.store import ImageStore, data_url
from ..records import RunResult
from ..results.annotate import evidence_crop
from ..results.presenter import as_summary, as_text, describe_verdict, evidence_of
from ..results.standing import Standing
from ..serving.engines.keeper import Keeper
from ..settings import Settings
from ..text import excerpt
from . import joining
from .inquiry import Inquiry
from .joining import Questions, Shared
from .tool_surface import HINT, TOOL_DESCRIPTION, TOOL_NAME, split_pages

CROP_SIDE, MOST_CROPS = 448, 8
HEARTBEAT_SECONDS, POLL_SECONDS = 5.0, 0.25
IDLE_SECONDS, SHORTEST_TIMEOUT = 600, 10
CALL_AGAIN = (
    f"call again with the same arguments within {joining.GRACE_SECONDS:g} s: the work goes on "
    "meanwhile, and the new call joins it."
)
WAIT = "Wait at most so long, and then get the leading answer so far. Leave it out to wait for all."


@contextmanager
def mcp_server(settings: Settings) -> Iterator[MCPServer]:
    """Any engine that it has started ends with the block."""
    # Whoever is kept to one folder is a remote caller, and may name no URL either.
    settings = settings.changed(served=True) if settings.allowed_folder else settings
    server = MCPServer("ttsp", version=version("ttsp"), log_level="WARNING")
    keeper, questions = Keeper(settings, IDLE_SECONDS), Questions[CallToolResult]()

    @server.tool(
        TOOL_NAME,
        description=f"{TOOL_DESCRIPTION} It can take minutes. After a time-out, {CALL_AGAIN}",
        annotations=ToolAnnotations(read_only_hint=True),
    )
    async def inspect_image(
        image: Annotated[
            str | list[str], Field(description=f"A path, a URL or a data URL. {HINT}")
        ],
        question: Annotated[str, Field(description="What to find out about the image.")],
        context: Context[Any, Any],
        options: Annotated[list[str] | None, Field(description="Answers to choose from.")] = None,
        answer_schema: Annotated[
            dict[str, Any] | None, Field(description="A JSON Schema of the fields to read.")
        ] = None,
        wait_seconds: Annotated[float | None, Field(ge=0, description=WAIT)] = None,
        image_region: Annotated[list[float] | None, _as_in_the_graph("image_region")] = None,
        image_names: Annotated[list[str] | None, _as_in_the_graph("image_names")] = None,
        prior_ledger: Annotated[dict[str, Any] | None, _as_in_the_graph("prior_ledger")] = None,
    ) -> CallToolResult:
        began = time.monotonic()
        deadline = began + (math.inf if wait_seconds is None else wait_seconds)
        try:
            sources, pages = split_pages(image)
            asked = {"image": sources, "question": question, "options": options or None}
            asked |= known_in(
                dict(zip(KEYS, (image_region, image_names, prior_ledger), strict=True))
            )
            inquiry = await Inquiry.of(asked | {"answer_schema": answer_schema}, pages, settings)
            with questions.joined(inquiry.key, partial(_inspect, inquiry, keeper)) as shared:
                await _wait(shared, context, deadline)
                if not shared.task.done():
                    return _so_far(shared.standing, options or [])
                # Some hosts time out without a cancel, and then call again.
                was_slow = time.monotonic() > began + SHORTEST_TIMEOUT
                shared.may_be_lost = was_slow and shared.task.exception() is None
                shared.is_delivered = not shared.may_be_lost
                return shared.task.result()
        except TTSPError as error:
            raise ToolError(str(error)) from None

    try:
        yield server
    finally:
        keeper.close()


def _as_in_the_graph(name: str) -> Any:
    return Field(description=Question.model_fields[name].description)


async def _inspect(inquiry: Inquiry, keeper: Keeper, standing: Standing) -> CallToolResult:
    async def answer(settings: Settings) -> CallToolResult:
        standing.begin(settings.rounds * settings.width)
        result = await inquiry.answer(settings, standing.note)
        crops = await in_thread(_crops, result, inquiry.resources(settings).images)
        text, summary = fitted_reply(result)
        return _reply(text, summary | {"finished": True}, crops)

    return await keeper.run(answer)


async def _wait(shared: Shared[Any], context: Context[Any, Any], deadline: float) -> None:
    """Progress is in traces. Some hosts give up on a silent call, so it also creeps on between."""
    standing, told, told_at = shared.standing, 0.0, -math.inf
    while True:
        now = time.monotonic()
        if standing.finished > told or now >= told_at + HEARTBEAT_SECONDS:
            told, told_at = max(standing.finished, told + (int(told) + 1 - told) / 1000), now
            total = max(standing.most, told) if standing.most else None
            await context.report_progress(told, total, f"{standing.finished} traces finished")
        if shared.task.done() or now >= deadline:
            return
        await asyncio.wait([shared.task], timeout=min(POLL_SECONDS, deadline - now))


def _so_far(standing: Standing, options: list[str]) -> CallToolResult:
    lead = "No trace has an answer yet."
    if standing.leader is not None:
        votes = f"{standing.share:.0%} of the vote after {standing.finished} traces"
        lead = f"Leading so far, with {votes}: {spell_out(standing.leader, options)}"
    text = f"Not finished. {lead}\nFor the answer, {CALL_AGAIN}"
    return _reply(text, {"finished": False, "answer": None, "leader": standing.leader}, [])


def _reply(text: str, summary: dict[str, Any], crops: list[ImageContent]) -> CallToolResult:
    """Some hosts show the agent only the structured part."""
    return CallToolResult(
        content=[TextContent(type="text", text=text), *crops],
        structured_content={"text": text, **summary},
    )


def _crops(result: RunResult, store: ImageStore) -> list[ImageContent]:
    boxed = [(result["images"][e["image"]], e["box"]) for e in evidence_of(result) if e["box"]]
    urls = [
        data_url(evidence_crop(store, picture, box, CROP_SIDE), "JPEG", quality=90)
        for picture, box in boxed[:MOST_CROPS]
    ]
    store.release(result["images"])
    return [
        ImageContent(type="image", data=url.partition(",")[2], mime_type="image/jpeg")
        for url in urls
    ]


# A result as an MCP host can take it. Some refuse a reply of more than 25,000 tokens.
MOST_CHARACTERS = 30_000
"""JSON that is full of numbers has about 2.5 characters to a token, and the crops count too."""


def fitted_reply(result: RunResult) -> tuple[str, dict[str, Any]]:
    """The text and the structured part. The value and its doubts are the last to go."""
    text, summary = as_text(result), as_summary(result)
    if _fits(text, summary):
        return text, summary
    doubts, fields = result.get("doubts", []), result.get("fields", {})
    names = ("run_id", "reason", "form", "doubts", "warnings", "confidence", "needs_review")
    summary = {name: summary[name] for name in names}
    value = result.get("partial", result.get("value"))
    as_json = json.dumps(value, ensure_ascii=False)
    doubtful = {name: fields[name] for name in doubts if name in fields}
    for left_out, parts in [
        ("the votes, the evidence and the details of the sure fields", {"fields": doubtful}),
        ("the votes, the evidence and the details of each field", {}),
    ]:
        text = _brief(as_json, result, left_out)
        shorter = summary | {"value": value, "left_out": left_out} | parts
        if _fits(text, shorter):
            return text, shorter
    left_out = "the end of the answer and all details; ask about fewer pages or fields"
    verdict = {name: summary[name] for name in ("run_id", "confidence", "needs_review")}
    text = _brief(excerpt(as_json, MOST_CHARACTERS // 4), result, left_out)
    return text, verdict | {"left_out": left_out}


def _brief(answer: str, result: RunResult, left_out: str) -> str:
    to_check = excerpt(", ".join(result.get("doubts", [])), 2_000) or "nothing"
    verdict = describe_verdict(result)
    return (
        f"{answer}\n\n{verdict}\nTo check: {to_check}.\n"
        f"Left out, to fit the host's limit: {left_out}."
    )


def _fits(text: str, summary: dict[str, Any]) -> bool:
    """The text is sent twice. Counting bytes allows for scripts that take more tokens."""
    sent = json.dumps([text, text, summary], ensure_ascii=False)
    return len(sent.encode(errors="replace")) <= MOST_CHARACTERS
