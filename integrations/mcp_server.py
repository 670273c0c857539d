"""TTSP as an MCP server on standard input and output."""

import asyncio
import threading
from concurrent.futures import Future
from contextlib import ExitStack
from importlib.metadata import version
from typing import Annotated, Any

from mcp.server.mcpserver import Context, MCPServer
from mcp.server.mcpserver.exceptions import ToolError
from mcp.types import CallToolResult, ImageContent, TextContent, ToolAnnotations
from pydantic import Field

from ..graph.wiring import question_graph
from ..method.errors import EndpointError, TTSPError
from ..method.records import RunResult
from ..method.settings import Settings
from ..method.wording import evidence_of
from ..nodes.resources import Resources
from ..serving.engines.local import local_engine
from ..tools.images.annotate import evidence_crop
from ..tools.images.files import MemoryFiles
from ..tools.images.store import data_url
from ..tools.threads import in_thread
from .answers import TOOL_DESCRIPTION, TOOL_NAME, as_summary, as_text
from .pages import HINT, split_pages

CROP_SIDE, MOST_CROPS = 448, 8
HEARTBEAT_SECONDS = 5.0


class LazyEngine:
    """Started by the first call. A cancel does not stop a download, nor does one delay our exit."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._stack = settings, ExitStack()
        self._connected: Future[Settings] | None = None

    async def connect(self) -> Settings:
        if self._connected is None or (self._connected.done() and self._connected.exception()):
            self._connected = Future()
            threading.Thread(target=self._start, args=[self._connected], daemon=True).start()
        return await asyncio.shield(asyncio.wrap_future(self._connected))

    def close(self) -> None:
        self._connected = None
        self._stack.close()

    def _start(self, connected: Future[Settings]) -> None:
        try:
            connected.set_result(self._stack.enter_context(local_engine(self._settings)))
        except Exception as error:
            connected.set_exception(error)


class _Progress:
    """In traces. Clients give up on a silent call, so it also creeps on between them."""

    def __init__(self, context: Context[Any, Any]) -> None:
        self._context, self._done, self._total = context, 0.0, 0
        self._message = "Starting"

    async def trace_finished(self, number: int, settings: Settings) -> None:
        self._total, self._message = settings.rounds * settings.width, f"Round {number}"
        await self._report(int(self._done) + 1)

    async def beat(self) -> None:
        while True:
            await self._report(self._done + (int(self._done) + 1 - self._done) / 1000)
            await asyncio.sleep(HEARTBEAT_SECONDS)

    async def _report(self, done: float) -> None:
        self._done = done
        await self._context.report_progress(
            done, max(self._total, done) if self._total else None, self._message
        )


def serve_mcp(settings: Settings) -> None:
    server, engine = (
        MCPServer("ttsp", version=version("ttsp"), log_level="WARNING"),
        LazyEngine(settings),
    )

    @server.tool(
        TOOL_NAME, description=TOOL_DESCRIPTION, annotations=ToolAnnotations(read_only_hint=True)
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
    ) -> CallToolResult:
        progress = _Progress(context)
        tasks: list[asyncio.Task[Any]] = [asyncio.create_task(progress.beat())]
        try:
            asked: dict[str, Any] = {"image": image, "question": question, "options": options}
            asked["answer_schema"] = answer_schema
            # The SDK cancels again at every `await`, which would cut LangGraph's clean-up short.
            tasks.append(
                work := asyncio.create_task(_inspect(asked, await engine.connect(), progress))
            )
            return await asyncio.shield(work)
        except TTSPError as error:
            if isinstance(error, EndpointError):  # The next call starts or finds an engine anew.
                await asyncio.to_thread(engine.close)
            raise ToolError(str(error)) from None
        finally:
            for task in tasks:
                task.cancel()

    try:
        server.run()
    finally:
        engine.close()


async def _inspect(
    asked: dict[str, Any], settings: Settings, progress: _Progress
) -> CallToolResult:
    image, pages = split_pages(asked["image"])
    resources = Resources(settings, MemoryFiles()).overridden(pages)
    parts: Any = question_graph(resources).astream(
        asked | {"image": image}, stream_mode=["custom", "values"]
    )
    async for mode, part in parts:
        if mode == "values":
            state = part
        elif part["type"] == "trace_finished":
            await progress.trace_finished(part["round"], settings)
    result = state["result"]
    crops = await in_thread(_crops, result, resources)
    text = TextContent(type="text", text=as_text(result))
    return CallToolResult(content=[text, *crops], structured_content=as_summary(result))


def _crops(result: RunResult, resources: Resources) -> list[ImageContent]:
    boxed = [(result["images"][e["image"]], e["box"]) for e in evidence_of(result) if e["box"]]
    urls = [
        data_url(evidence_crop(resources.images, picture, box, CROP_SIDE), "JPEG", quality=90)
        for picture, box in boxed[:MOST_CROPS]
    ]
    resources.images.release(result["images"])
    return [
        ImageContent(type="image", data=url.partition(",")[2], mime_type="image/jpeg")
        for url in urls
    ]
