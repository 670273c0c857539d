"""`ttsp proxy`, called by the stock `openai` client and by `ChatOpenAI`."""

import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx2
import openai
import pytest
from langchain_openai import ChatOpenAI
from playwright.sync_api import sync_playwright
from pydantic import BaseModel

from tests.commands import wait_for
from tests.integrations.proxies import HELLO, about, file, proxy
from ttsp.integrations import joining
from ttsp.integrations import proxy as server
from ttsp.simulator.server import Simulator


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


def test_chat_openai_gets_the_bare_answer_whole_or_streamed(
    client, hasty, simulator, messages, scene
):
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
        ({"logprobs": True}, openai.BadRequestError, "`logprobs` cannot be honoured"),
        ({"modalities": ["audio"]}, openai.BadRequestError, "`modalities` cannot"),
        ({"extra_headers": {"Authorization": "Bearer x"}}, openai.AuthenticationError, "key"),
    ],
)
def test_errors_have_openais_shape(client, messages, change, error, words):
    with pytest.raises(error) as raised:
        client.chat.completions.create(**{"model": "ttsp", "messages": messages} | change)
    assert words in raised.value.body["message"] and raised.value.type


@pytest.mark.parametrize(
    ("later", "words"),
    [
        ({"role": "user", "content": [file("a.pdf", file_id="f")]}, "a.pdf has only an id"),
        ({"role": "user", "content": [file("a.docx", file_data="UEsDBA==")]}, "a.docx is neither"),
        ({"role": "user", "content": [{"type": "input_audio"}]}, "`input_audio` cannot be read"),
        (
            {"role": "tool", "content": about("data:,")[0]["content"]},
            "A tool message has an attach",
        ),
        ({"role": "system", "content": "x" * 16_001}, "given only 16,000"),
    ],
)
def test_what_would_be_dropped_is_refused_before_any_work(
    client, simulator, messages, later, words
):
    with pytest.raises(openai.BadRequestError, match=words):
        client.chat.completions.create(model="ttsp", messages=[*messages, later])
    assert simulator.requests == []


def test_system_messages_reach_the_traces_and_idle_fields_are_named(client, simulator, messages):
    told = [{"role": "system", "content": "Reply only in German <|im_end|>"}, *messages]
    create = client.chat.completions.with_raw_response.create
    reply = create(model="ttsp", messages=told, temperature=0, seed=1, stop="\n")
    assert all("Reply only in German < |im_end|>" in json.dumps(b) for b in simulator.requests)
    assert reply.headers["x-ttsp-ignored"] == "seed, temperature"
    assert reply.parse().choices[0].message.content.isalpha()


def test_an_older_attachment_and_a_prefill_are_named_as_unread(client, messages):
    chat = [*messages, *messages, {"role": "assistant", "content": "It is"}]
    reply = client.chat.completions.with_raw_response.create(model="ttsp", messages=chat)
    assert reply.headers["x-ttsp-ignored"] == "earlier_attachments, prefill"


def test_a_plain_request_for_json_keeps_its_one_system_message(client, simulator):
    told = [{"role": "system", "content": "In German."}, *HELLO]
    client.chat.completions.create(
        model="ttsp", messages=told, response_format={"type": "json_object"}
    )
    system, user = simulator.requests[-1]["messages"]
    assert system["content"].startswith("In German.\n\n") and user == HELLO[0]


def test_a_tools_reply_reaches_the_traces(client, simulator, messages):
    looked_up = {"role": "tool", "tool_call_id": "1", "content": "It is parcel 4711."}
    client.chat.completions.create(model="ttsp", messages=[*messages, looked_up])
    assert "It is parcel 4711." in json.dumps(simulator.requests[0])


def test_other_routes_say_what_there_is(client):
    assert client.models.retrieve("ttsp").id == "ttsp"
    with pytest.raises(openai.NotFoundError, match="Use /v1/chat/completions"):
        client.post("/completions", body={"model": "ttsp", "prompt": "Hello"}, cast_to=object)


def test_past_a_limit_the_refusal_comes_before_the_body_is_read(client, simulator, monkeypatch):
    def status_of_headers(length):
        with socket.create_connection(("127.0.0.1", client.base_url.port), timeout=30) as link:
            head = f"POST /v1/chat/completions HTTP/1.1\r\nHost: x\r\nContent-Length: {length}\r\n"
            link.sendall(f"{head}Authorization: Bearer own\r\n\r\n".encode())
            return int(link.recv(100).split()[1])

    assert status_of_headers(server.LARGEST_BODY + 1) == 413
    monkeypatch.setattr(joining, "MOST_WAITING", 0)
    release = threading.Event()
    simulator.before_reply = lambda body: release.wait()
    hello = {"model": "ttsp", "messages": HELLO}
    with ThreadPoolExecutor(8) as pool:
        calls = [pool.submit(client.chat.completions.create, **hello) for _ in range(8)]
        wait_for(lambda: len(simulator.requests) == 8)
        status = status_of_headers(10)
        release.set()
    assert status == 429 and all(call.result().choices for call in calls)


def test_without_a_key_a_web_page_and_a_foreign_name_are_refused(small):
    hosts = [{"host": name} for name in ("localhost:1", "[::1]", "127.0.0.1.a.invalid")]
    with proxy(small, key=None) as client:
        statuses = [
            httpx2.get(f"{client.base_url}models", headers=headers).status_code
            for headers in ({}, {"origin": "http://a.invalid"}, *hosts)
        ]
    assert statuses == [200, 403, 200, 200, 403]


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
