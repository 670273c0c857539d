"""`ttsp proxy`, called by the stock `openai` client and by `ChatOpenAI`."""

import asyncio
import json
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx2
import openai
import pytest
from langchain_openai import ChatOpenAI
from playwright.sync_api import sync_playwright
from pydantic import BaseModel

from tests.bodies import is_audit, is_turn
from tests.commands import wait_for
from ttsp.integrations import proxy as server
from ttsp.serving.client.loop import shared_loop
from ttsp.serving.engines.process import free_port
from ttsp.simulator.config import Fault
from ttsp.simulator.server import Simulator
from ttsp.tools.images.store import data_url


@pytest.fixture
def client(small, monkeypatch):
    monkeypatch.setattr(server, "KEEP_ALIVE_SECONDS", 0.1)
    port, ready = free_port(), threading.Event()
    serving = server.serve_proxy(small.changed(retries=0), "127.0.0.1", port, "own", ready.set)
    running = asyncio.run_coroutine_threadsafe(serving, shared_loop())
    assert ready.wait(30)
    yield openai.OpenAI(base_url=f"http://127.0.0.1:{port}/v1", api_key="own", max_retries=0)
    running.cancel()


def about(url):
    parts = [
        {"type": "image_url", "image_url": {"url": url}},
        {"type": "text", "text": "What colour?"},
    ]
    return [{"role": "user", "content": parts}]


@pytest.fixture
def messages(scene):
    return about(data_url(scene.image, "PNG"))


def test_the_reply_is_the_answer_and_usage_counts_every_call(
    client, simulator, messages, scene, home
):
    usages, chat = [], simulator.chat
    simulator.chat = lambda *request: (
        usages.append(json.loads(reply := chat(*request))["usage"]),
        reply,
    )[1]
    assert [model.id for model in client.models.list()] == ["ttsp", "ttsp-answer"]
    reply = client.chat.completions.create(model="ttsp", messages=messages)
    text = reply.choices[0].message.content
    assert text.startswith(f"{scene.colour}\n") and "Confirmed evidence" in text
    assert reply.usage.total_tokens == sum(usage["total_tokens"] for usage in usages)
    assert not home.exists()


def test_chat_openai_gets_the_bare_answer_whole_or_streamed(client, simulator, messages, scene):
    model = ChatOpenAI(
        model="ttsp-answer", base_url=str(client.base_url), api_key="own", stream_usage=True
    )
    assert model.invoke(messages).text == scene.colour
    simulator.config.latency = 0.2
    chunks = list(model.stream(messages))
    whole = sum(chunks[1:], chunks[0])
    assert whole.text == scene.colour and whole.usage_metadata["total_tokens"] > 1000
    assert len(chunks) > 8  # Most are empty, and keep the stream alive.


def test_a_message_with_no_image_gets_a_plain_reply(client, simulator):
    asked = [{"role": "user", "content": "A title, please."}]
    reply = client.chat.completions.create(model="ttsp", messages=asked, max_tokens=3)
    (body,) = simulator.requests
    assert body["messages"] == asked and "tools" not in body
    assert (reply.usage.completion_tokens, reply.choices[0].finish_reason) == (3, "length")


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"model": "gpt"}, openai.NotFoundError, "no model gpt"),
        ({"messages": []}, openai.BadRequestError, "needs `messages`"),
        ({"messages": "Hello"}, openai.BadRequestError, "no chat completion request"),
        ({"messages": about("scene.png")}, openai.BadRequestError, "reads no files"),
        (
            {"messages": about("http://127.0.0.1:9/a.png")},
            openai.BadRequestError,
            "fetches no URLs",
        ),
        ({"messages": about("data:image/png;base64,QUJD")}, openai.BadRequestError, "not an image"),
        ({"extra_headers": {"Authorization": "Bearer x"}}, openai.AuthenticationError, "key"),
    ],
)
def test_errors_have_openais_shape(client, messages, change, error, words):
    with pytest.raises(error) as raised:
        client.chat.completions.create(**{"model": "ttsp", "messages": messages} | change)
    assert words in raised.value.body["message"] and raised.value.type


@pytest.mark.parametrize("stream", [False, True])
def test_an_outage_is_an_error_also_in_a_stream(client, simulator, messages, stream):
    simulator.config.latency = 0.1
    simulator.config.faults.append(Fault("error", is_audit, status=503))
    with pytest.raises(openai.APIError, match="is not answering"):
        list(client.chat.completions.create(model="ttsp", messages=messages, stream=stream))


def test_a_client_that_leaves_cancels_its_run(client, simulator, messages):
    release = threading.Event()
    simulator.before_reply = lambda body: is_turn(body) and release.wait(60)
    with client.chat.completions.create(model="ttsp", messages=messages, stream=True):
        wait_for(lambda: any(map(is_turn, simulator.requests)))
    time.sleep(2)
    release.set()
    time.sleep(1)
    assert sum(map(is_turn, simulator.requests)) <= 4


def test_past_a_limit_the_refusal_comes_before_the_body_is_read(client, simulator, monkeypatch):
    def status_of_headers(length):
        with socket.create_connection(("127.0.0.1", client.base_url.port), timeout=30) as link:
            head = f"POST /v1/chat/completions HTTP/1.1\r\nHost: x\r\nContent-Length: {length}\r\n"
            link.sendall(f"{head}Authorization: Bearer own\r\n\r\n".encode())
            return int(link.recv(100).split()[1])

    assert status_of_headers(server.LARGEST_BODY + 1) == 413
    monkeypatch.setattr(server, "MOST_WAITING", 0)
    release = threading.Event()
    simulator.before_reply = lambda body: release.wait()
    hello = {"model": "ttsp", "messages": [{"role": "user", "content": "Hello"}]}
    with ThreadPoolExecutor(8) as pool:
        calls = [pool.submit(client.chat.completions.create, **hello) for _ in range(8)]
        wait_for(lambda: len(simulator.requests) == 8)
        status = status_of_headers(10)
        release.set()
    assert status == 429 and all(call.result().choices for call in calls)


def test_without_a_key_a_web_page_is_refused(small):
    port, ready = free_port(), threading.Event()
    serving = server.serve_proxy(small, "127.0.0.1", port, None, ready.set)
    running = asyncio.run_coroutine_threadsafe(serving, shared_loop())
    assert ready.wait(30)
    url = f"http://127.0.0.1:{port}/v1/models"
    statuses = [
        httpx2.get(url, headers=h).status_code for h in ({}, {"origin": "http://a.invalid"})
    ]
    running.cancel()
    assert statuses == [200, 403]


def test_with_the_key_a_page_in_a_real_browser_can_call(client, chromium):
    fetch = """([url, key]) => fetch(url, {headers: {authorization: key, "x-client": "ui"}})
        .then(reply => reply.status)"""
    with Simulator() as site, sync_playwright() as driver:
        page = driver.chromium.launch(**chromium).new_page()
        page.goto(f"{site.base_url}/models")
        statuses = [
            page.evaluate(fetch, [f"{client.base_url}models", f"Bearer {key}"])
            for key in ("own", "x")
        ]
    assert statuses == [200, 401]


class Seal(BaseModel):
    """The seal on a parcel."""

    colour: str
    serial: int | None


@pytest.mark.parametrize("method", ["json_schema", "function_calling"])
def test_structured_output_gets_the_object_whole_or_streamed(client, messages, scene, method):
    model = ChatOpenAI(model="ttsp", base_url=str(client.base_url), api_key="own")
    structured = model.with_structured_output(Seal, method=method)
    assert structured.invoke(messages) == Seal(colour=scene.colour, serial=None)
    assert list(structured.stream(messages))[-1] == Seal(colour=scene.colour, serial=None)


def test_parse_gets_the_object_or_a_refusal_that_names_the_field(client, messages, scene):
    class Strict(Seal):
        serial: int

    def parse(shape):
        reply = client.chat.completions.parse(
            model="ttsp", messages=messages, response_format=shape
        )
        return reply.choices[0].message

    assert parse(Seal).parsed.colour == scene.colour
    assert parse(Strict).parsed is None and "serial: null" in parse(Strict).refusal
