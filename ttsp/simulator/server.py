"""The simulator's HTTP server. It knows nothing of a run but the requests."""

import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self

import msgspec

from .completion import completion
from .config import Body, Config, Fault
from .front_end import FrontEnd, Rejection
from .model import respond

STOCK_ROUTE, PACKED_ROUTE = "/v1/chat/completions", "/v1/ttsp/chat/completions"


class Simulator(ThreadingHTTPServer):
    """Serves on loopback inside a `with` block. `config` may be changed while it runs."""

    request_queue_size = 1024

    def __init__(self, config: Config | None = None, port: int = 0) -> None:
        super().__init__(("127.0.0.1", port), _Handler)
        self.config = config or Config()
        self.front_end = FrontEnd(self.config)
        self.base_url = f"http://127.0.0.1:{self.server_port}/v1"
        self.requests: list[Body] = []
        self.before_reply: Callable[[Body], object] = lambda body: None
        self.in_flight = self.most_in_flight = 0
        self.closing = threading.Event()
        self.lock = threading.Lock()

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        self.closing.set()
        self.shutdown()
        self.server_close()

    def chat(self, body: Body, packed: bool) -> bytes:
        due = time.monotonic() + self.config.latency
        fault = self._take_fault(body)
        self.before_reply(body)
        if fault and fault.kind == "error":
            raise Rejection(fault.message.get("content", "An injected fault."), status=fault.status)
        if fault and fault.kind == "hang":
            self.closing.wait()
        if fault and fault.kind in ("disconnect", "hang"):
            raise ConnectionAbortedError
        if fault and fault.kind == "garbage":
            return b"<html>Not JSON</html>"
        prompt = self.front_end.accept(body)
        reply = completion(respond(prompt, self.config), prompt, self.config, fault, packed)
        time.sleep(max(0.0, due - time.monotonic()))
        return reply

    def get(self, path: str) -> Body:
        config = self.config
        if path == "/v1/models":
            owner = "vllm" if config.is_vllm else "another"
            model = {"id": config.model, "owned_by": owner, "max_model_len": config.max_model_len}
            return {"object": "list", "data": [model]}
        if path == "/v1/ttsp" and config.has_plugin:
            return {"protocol": 1}
        raise Rejection("Not Found", status=404)

    def _take_fault(self, body: Body) -> Fault | None:
        with self.lock:
            if self.config.keeps_requests:
                self.requests.append(body)
            fault = next((f for f in self.config.faults if f.times != 0 and f.when(body)), None)
            if fault and fault.times:
                fault.times -= 1
            return fault

    def count_in_flight(self, change: int) -> None:
        with self.lock:
            self.in_flight += change
            self.most_in_flight = max(self.most_in_flight, self.in_flight)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: Simulator

    def handle(self) -> None:
        with suppress(ConnectionError):  # Tests kill clients on purpose.
            super().handle()

    def do_GET(self) -> None:
        data = self.rfile.read(length := int(self.headers.get("content-length", 0)))
        if len(data) < length or self.server.closing.is_set():
            self.connection.shutdown(socket.SHUT_RDWR)
            raise ConnectionAbortedError
        self.server.count_in_flight(+1)
        try:
            status, reply, headers = 200, self._route(data), {}
        except Rejection as refusal:
            status, headers = refusal.status, refusal.headers
            reply = msgspec.json.encode(refusal.body)
        finally:
            self.server.count_in_flight(-1)
        self.send_response(status)
        self.send_header("content-type", "application/json")
        self.send_header("content-length", str(len(reply)))
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(reply)

    do_POST = do_GET

    def _route(self, data: bytes) -> bytes:
        config = self.server.config
        if self.path == "/health":
            return b""
        if config.api_key and self.headers.get("authorization") != f"Bearer {config.api_key}":
            raise Rejection("Unauthorized", status=401)
        if self.path == STOCK_ROUTE or (self.path == PACKED_ROUTE and config.has_plugin):
            return self.server.chat(msgspec.json.decode(data), self.path == PACKED_ROUTE)
        return msgspec.json.encode(self.server.get(self.path))

    def log_message(self, format: str, *args: Any) -> None:
        """Quiet, because the demo shares the terminal."""
