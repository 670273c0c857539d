"""TTSP behind OpenAI's routes, for any front end or harness that can call a model."""

import asyncio
import json
import logging
from collections.abc import Callable
from contextlib import ExitStack

from aiohttp import web

from ..errors import EndpointError, InputError, TTSPError
from ..serving.engines.keeper import Keeper
from ..serving.openai_server import admit_web_pages, error_body, error_response, guard
from ..settings import Settings
from .chat_request import ChatRequest, read_request
from .completions import MODELS, Completion, plan_completion
from .joining import Questions, QueueFull, Shared
from .replies import ChatReply, ResponsesReply

LARGEST_BODY = 48 * 2**20
UPLOAD_SECONDS = 120
KEEP_ALIVE_SECONDS = 10.0
WITHOUT_EFFECT = "x-ttsp-ignored"
RESPONSES = "/v1/responses"
Reply = ChatReply | ResponsesReply


class Proxy:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._open = settings, 0
        self.keeper, self.questions = Keeper(settings), Questions[Completion]()

    async def chat(self, request: web.Request) -> web.StreamResponse:
        """Both limits are checked before the body is read."""
        if (request.content_length or 0) > LARGEST_BODY:
            return error_response(413, f"The request is over the limit of {LARGEST_BODY >> 20} MB.")
        if self.questions.is_full(self._open):
            return _refusal(QueueFull())
        self._open += 1
        try:
            body = await asyncio.wait_for(request.read(), UPLOAD_SECONDS)
            asked, ignored = read_request(body, is_for_responses=request.path == RESPONSES)
            del body  # It would stay in memory for as long as the question runs.
        except TimeoutError:
            return error_response(408, f"The request took over {UPLOAD_SECONDS} s to arrive.")
        except InputError as error:
            return _refusal(error)
        else:
            headers = {WITHOUT_EFFECT: ", ".join(ignored)} if ignored else {}
            if asked.model not in MODELS:
                return _no_such_model(asked.model)
            return await self._answer(request, asked, headers)
        finally:
            self._open -= 1

    async def _answer(
        self, request: web.Request, asked: ChatRequest, headers: dict[str, str]
    ) -> web.StreamResponse:
        joined: list[Shared[Completion]] = []
        reply = ResponsesReply(asked) if request.path == RESPONSES else ChatReply(asked)

        async def complete() -> Completion:
            key, work = await plan_completion(asked, self._settings, self.keeper)
            joined.append(stack.enter_context(self.questions.joined(key, work)))
            return await asyncio.shield(joined[0].task)

        with ExitStack() as stack:  # aiohttp cancels this handler when its client leaves.
            work = asyncio.create_task(complete())
            stack.callback(work.cancel)
            # Until the reply has begun, a refusal can still have its own status.
            await asyncio.wait([work], timeout=KEEP_ALIVE_SECONDS)
            is_late = not work.done()
            if not is_late and (failure := work.exception()):
                response: web.StreamResponse = _refusal(failure)
            elif asked.stream:
                response = await _stream(request, reply, work, headers)
            elif is_late:
                response = await _padded(request, reply, work, headers)
            else:
                response = web.json_response(reply.whole(work.result()), headers=headers)
            # A failure that broke off a reply is kept, to tell the client's retry its cause.
            is_broken_off = is_late and not asked.stream and work.exception() is not None
            for shared in joined:
                shared.is_delivered |= not is_broken_off
            return response


async def _padded(
    request: web.Request, reply: Reply, work: asyncio.Task[Completion], headers: dict[str, str]
) -> web.StreamResponse:
    """JSON may begin with white space, which keeps clients and their proxies waiting."""
    kind = {"content-type": "application/json", "x-accel-buffering": "no"}
    response = web.StreamResponse(headers=headers | kind)
    await response.prepare(request)
    while not work.done():
        await response.write(b" ")
        await asyncio.wait([work], timeout=KEEP_ALIVE_SECONDS)
    if failure := work.exception():
        # The status is 200 by now, so the JSON and the connection are both left unfinished.
        await response.write(json.dumps(error_body(*_explained(failure))).encode()[:-1])
        if request.transport:
            request.transport.close()
    else:
        await response.write(json.dumps(reply.whole(work.result())).encode())
    return response


async def _stream(
    request: web.Request, reply: Reply, work: asyncio.Task[Completion], headers: dict[str, str]
) -> web.StreamResponse:
    kind = {"content-type": "text/event-stream", "x-accel-buffering": "no"}
    stream = web.StreamResponse(headers=headers | kind)
    await stream.prepare(request)
    await stream.write(reply.opening().encode())
    while not (await asyncio.wait([work], timeout=KEEP_ALIVE_SECONDS))[0]:
        await stream.write(reply.sign_of_life().encode())
    if failure := work.exception():
        await stream.write(reply.failure(*_explained(failure)).encode())
    else:
        await stream.write(reply.closing(work.result()).encode())
    return stream


async def _models(request: web.Request) -> web.Response:
    listed = {n: {"id": n, "object": "model", "created": 0, "owned_by": "ttsp"} for n in MODELS}
    if (name := request.match_info.get("name")) is None:
        return web.json_response({"object": "list", "data": list(listed.values())})
    return web.json_response(listed[name]) if name in listed else _no_such_model(name)


async def _other_api(request: web.Request) -> web.Response:
    return error_response(
        404, f"TTSP does not speak this API. Use /v1/chat/completions or {RESPONSES}."
    )


def _no_such_model(name: str) -> web.Response:
    return error_response(404, f"There is no model {name[:80]}. Use {' or '.join(MODELS)}.")


def _refusal(failure: BaseException) -> web.Response:
    response = error_response(*_explained(failure))
    if isinstance(failure, QueueFull):
        response.headers["Retry-After"] = "30"
    return response


def _explained(failure: BaseException) -> tuple[int, str]:
    if isinstance(failure, QueueFull):
        return 429, str(failure)
    if isinstance(failure, TTSPError):
        return 502 if isinstance(failure, EndpointError) else 400, str(failure)
    logging.getLogger(__name__).error("A request failed.", exc_info=failure)
    return 500, "TTSP failed on this request. Its log has the cause."


async def serve_proxy(
    settings: Settings, host: str, port: int, key: str | None, on_ready: Callable[[], object]
) -> None:
    proxy = Proxy(settings)
    app = web.Application(client_max_size=LARGEST_BODY, middlewares=[guard(key, "TTSP_PROXY_KEY")])
    if key:
        admit_web_pages(app)
    app.router.add_get("/v1/models", _models)
    app.router.add_get("/v1/models/{name}", _models)
    app.router.add_post("/v1/chat/completions", proxy.chat)
    app.router.add_post(RESPONSES, proxy.chat)
    app.router.add_post("/v1/{api:completions|messages}", _other_api)
    runner = web.AppRunner(app, access_log=None, handler_cancellation=True, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise EndpointError(f"Cannot listen on {host}:{port}: {error.strerror}.") from None
        await proxy.keeper.start()
        on_ready()
        await asyncio.Event().wait()
    finally:
        await runner.cleanup()
        proxy.questions.close()
        await asyncio.to_thread(proxy.keeper.close)
