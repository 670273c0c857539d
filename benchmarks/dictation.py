"""A `llama-server` whose model says what it is told to, at the cost of saying it.

It stands before the real engine, and binds each reply by a grammar to exact tokens: one zoom and
then an answer, 150 tokens in all. The engine's own counts go to the file in DICTATION_LOG.
"""

import asyncio
import json
import os
import random
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import aiohttp
from aiohttp import web

from scripts.qwen_files import qwens_tokens
from ttsp.serving.engines import llama_launch
from ttsp.serving.engines.llama_program import NEWEST_FLAG
from ttsp.serving.engines.process import free_port

ANSWER = "turquoise"
TOKENS_PER_TURN = 75
BUILD = "version: 99999 (dictated)"
_WORDS = (
    "the sign stands near a door and its small letters are hard to read from here so I look at "
    "left edge where paint shows under light with some shadow on one side of this wall"
)
_LOOP = " I will check the sign again."
Body = dict[str, Any]


def grammar_for(body: Body, loops: bool) -> str:
    """Each trace has its own words and its own box, so that no cache can spare it its work."""
    rng = random.Random(body.get("seed"))
    has_zoomed = any(message["role"] == "assistant" for message in body["messages"])
    left, top = rng.randrange(100, 800), rng.randrange(100, 800)
    box = {"bbox_2d": [left, top, left + 100, top + 100], "label": "the sign"}
    call = json.dumps({"name": "image_zoom_in_tool", "arguments": box})
    ending = f"\n\\boxed{{{ANSWER}}}" if has_zoomed else f"\n<tool_call>\n{call}\n</tool_call>"
    last = qwens_tokens(ending)
    words = qwens_tokens(" ".join(rng.choices(_WORDS.split(), k=TOKENS_PER_TURN)))
    first = words[: TOKENS_PER_TURN - len(last) - 1]  # One more token ends the turn.
    if loops:
        return f"root ::= {_exactly(first)} loop\nloop ::= {_exactly(qwens_tokens(_LOOP))} loop"
    return f"root ::= {_exactly(first + last)}"


def _exactly(tokens: list[int]) -> str:
    return " ".join(f"<[{token}]>" for token in tokens)


class Dictation:
    def __init__(self, port: int) -> None:
        self._address = f"http://127.0.0.1:{port}"
        self._log = Path(os.environ["DICTATION_LOG"])
        self._looping_trace = int(os.environ.get("DICTATION_LOOPS", 0))
        self._answers_begun = 0

    async def relay(self, request: web.Request) -> web.StreamResponse:
        data, entry = await request.read(), None
        if request.path.endswith("/chat/completions"):
            body = json.loads(data)
            entry = {"began": time.time(), "has_zoomed": body["messages"][-1]["role"] == "tool"}
            if "grammar" not in body:  # With one, the gateway has a reply said up to its loop.
                self._answers_begun += entry["has_zoomed"]
                loops = entry["has_zoomed"] and self._answers_begun == self._looping_trace
                # llama.cpp takes no second grammar beside that of the tools.
                body |= {"grammar": grammar_for(body, loops), "tool_choice": "none"}
            data = json.dumps(body).encode()
        asking = asyncio.create_task(self._ask(request, request.method, request.path_qs, data))
        try:
            status, said = await asyncio.shield(asking)
        except aiohttp.ClientError:
            return web.Response(status=503)
        except asyncio.CancelledError:  # It was cut, and its work counts too.
            if entry:
                self._note(entry | await self._work_so_far(request, body["id_slot"]))
            asking.cancel()
            raise
        if entry and status == 200:
            self._note(entry | json.loads(said)["timings"])
        return web.Response(status=status, body=said, content_type="application/json")

    async def _work_so_far(self, request: web.Request, slot: int) -> Body:
        state = json.loads((await self._ask(request, "GET", "/slots", b""))[1])[slot]
        return {
            "cache_n": state["n_prompt_tokens_cache"],
            "prompt_n": state["n_prompt_tokens_processed"],
            "predicted_n": state["next_token"][0]["n_decoded"],
        }

    async def _ask(
        self, request: web.Request, method: str, path: str, data: bytes
    ) -> tuple[int, bytes]:
        headers = {"authorization": request.headers.get("authorization", "")}
        async with (
            aiohttp.ClientSession(self._address, timeout=aiohttp.ClientTimeout()) as engine,
            engine.request(method, path, data=data, headers=headers) as reply,
        ):
            return reply.status, await reply.read()

    def _note(self, entry: Body) -> None:
        with self._log.open("a") as log:
            print(json.dumps(entry), file=log)


def main(arguments: list[str]) -> None:
    if {"--version", "--help", "--list-devices"} & set(arguments):
        sys.exit(print(BUILD, NEWEST_FLAG))
    arguments = [word for word in arguments if word not in ("--jinja", "--metrics")]
    at = arguments.index("--port") + 1
    own_port, arguments[at] = int(arguments[at]), str(free_port())
    program = Path(llama_launch.__file__).with_name("llama_server.py")
    app = web.Application(client_max_size=2**29)
    app.router.add_route("*", "/{path:.*}", Dictation(int(arguments[at])).relay)
    with subprocess.Popen([sys.executable, "-P", program, *arguments]) as engine:
        web.run_app(app, host="127.0.0.1", port=own_port, handler_cancellation=True, print=None)
        engine.terminate()


if __name__ == "__main__":
    main(sys.argv[1:])
