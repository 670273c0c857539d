"""A proxy in this process, and messages to send it."""

import asyncio
import threading
from contextlib import contextmanager

import openai

from ttsp.concurrency import shared_loop
from ttsp.integrations import proxy as server
from ttsp.serving.engines.process import free_port

HELLO = [{"role": "user", "content": "Hello"}]


@contextmanager
def proxy(settings, key="own"):
    port, ready = free_port(), threading.Event()
    serving = server.serve_proxy(settings, "127.0.0.1", port, key, ready.set)
    running = asyncio.run_coroutine_threadsafe(serving, shared_loop())
    assert ready.wait(30)
    try:
        yield openai.OpenAI(base_url=f"http://127.0.0.1:{port}/v1", api_key="own", max_retries=0)
    finally:
        running.cancel()


def file(name, **content):
    return {"type": "file", "file": {"filename": name, **content}}


def about(url):
    parts = [
        {"type": "image_url", "image_url": {"url": url}},
        {"type": "text", "text": "What colour?"},
    ]
    return [{"role": "user", "content": parts}]
