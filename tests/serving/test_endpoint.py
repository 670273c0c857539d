import asyncio
import json
import os
from collections import Counter
from unittest.mock import Mock

import pytest
from langchain_openai import ChatOpenAI

from tests.bodies import images_in, is_audit, is_later_turn, is_turn
from tests.commands import start, substance
from ttsp import EndpointError, aask, ask, build_graph
from ttsp.media.images import store
from ttsp.media.images.cache import MemoryCache
from ttsp.media.proxies import proxy_for
from ttsp.serving.client.chat_model import chat_model
from ttsp.serving.client.uploads import MISSES_BEFORE_GIVING_UP, Uploads
from ttsp.serving.engines.process import free_port
from ttsp.simulator.config import Fault
from ttsp.simulator.front_end import Rejection


@pytest.fixture
def small(small):
    return small.changed(width=2)


@pytest.mark.parametrize(
    ("server", "client", "advice"),
    [
        ({"max_logprobs": 20}, {}, "--max-logprobs 256, or pass --top-logprobs 20"),
        ({"max_logprobs": 20, "is_vllm": False}, {"top_logprobs": 256}, "Pass --top-logprobs 20"),
        ({"parses_tools": False}, {}, "--enable-auto-tool-choice --tool-call-parser"),
        ({"max_images": 0}, {}, "--limit-mm-per-prompt"),
        ({"api_key": "right"}, {"api_key": "wrong"}, "TTSP_API_KEY"),
        ({}, {"model": "other"}, "serves simulated-qwen3-vl, not other.\nChoose with --model"),
        ({"faults": [Fault("no_logprobs")]}, {}, "--max-logprobs 256"),
    ],
)
def test_the_probe_names_the_flag_before_any_trace(
    simulator, small, question, server, client, advice
):
    vars(simulator.config).update(server)
    with pytest.raises(EndpointError, match=advice):
        ask(**question, settings=small.changed(**client))
    assert not any(is_turn(body) and images_in(body) for body in simulator.requests)


def test_another_server_works_with_20_logprobs_and_always_gets_bytes(
    simulator, small, question, scene
):
    vars(simulator.config).update(
        is_vllm=False, has_plugin=False, max_logprobs=20, takes_tool_images=False
    )
    result = ask(**question, settings=small.changed(top_logprobs=20, extra_body={"top_k": None}))
    assert result.answer == scene.answer and {t["status"] for t in result.traces} == {"answered"}
    for body in simulator.requests:
        assert "top_k" not in body and all(
            i.keys() == {"type", "image_url"} for i in images_in(body)
        )
    roles = [m["role"] for m in list(filter(is_later_turn, simulator.requests))[-1]["messages"]]
    assert roles[:5] == ["system", "user", "assistant", "tool", "user"]


def test_a_server_that_is_down_is_named(small, question):
    url = f"http://127.0.0.1:{free_port()}/v1"
    with pytest.raises(EndpointError, match=f"{url} is not answering"):
        ask(**question, settings=small.changed(base_url=url))


@pytest.mark.parametrize(
    "fault", [Fault("error", status=503), Fault("error", status=429), Fault("disconnect")]
)
def test_a_passing_fault_is_retried_without_changing_the_result(simulator, small, question, fault):
    unbroken = substance(ask(**question, settings=small))
    fault.when, fault.times = is_turn, 3
    simulator.config.faults.append(fault)
    assert substance(ask(**question, settings=small)) == unbroken and fault.times == 0


@pytest.mark.parametrize("kind", ["error", "disconnect", "garbage"])
def test_an_outage_stops_the_run_after_bounded_retries(simulator, small, question, kind):
    simulator.config.faults.append(Fault(kind, lambda body: any(map(is_audit, simulator.requests))))
    with pytest.raises(EndpointError, match="is not answering"):
        ask(**question, settings=small.changed(retries=2))
    assert 1 <= sum(map(is_audit, simulator.requests)) <= 6


def test_an_image_is_decoded_encoded_and_uploaded_once(simulator, settings, question, monkeypatch):
    calls, decode, cut = Counter(), store.decode, store.InMemory.cut
    monkeypatch.setattr(store, "decode", lambda *a: calls.update(["decode"]) or decode(*a))
    monkeypatch.setattr(
        store.InMemory, "cut", lambda i, box, s: calls.update([tuple(box)]) or cut(i, box, s)
    )
    monkeypatch.setattr(store, "_cache", MemoryCache())
    result = ask(**question, settings=settings)
    assert calls["decode"] == 1 and set(calls.values()) == {1}
    assert sum(images_in(body)[0]["image_url"] is not None for body in simulator.requests) == 1
    assert result.answer and store._cache.bytes_held == 0


def test_a_cache_miss_resends_the_bytes_unnoticed(simulator, small, question):
    unbroken = substance(ask(**question, settings=small))
    simulator.before_reply = lambda body: simulator.front_end.forget_images()
    assert substance(ask(**question, settings=small)) == unbroken


def test_a_server_that_never_caches_soon_gets_bytes_at_once(simulator, settings, question):
    simulator.before_reply = lambda body: simulator.front_end.forget_images()
    ask(**question, settings=settings)
    assert all(image["image_url"] for body in simulator.requests[-20:] for image in images_in(body))


def test_a_chance_hit_does_not_keep_the_client_trying():
    uploads = Uploads()
    messages = [{"role": "user", "content": [{"type": "image_url", "uuid": "u"}]}]
    uploads.record(messages, {"u"})
    for _ in range(MISSES_BEFORE_GIVING_UP):
        assert uploads.held(messages) == {"u"}
        uploads.miss()
        uploads.record(messages, set())
    assert uploads.held(messages) == set()


def test_every_request_counts_towards_giving_up_while_a_resend_is_under_way():
    uploads = Uploads()
    messages = [{"role": "user", "content": [{"type": "image_url", "uuid": "u"}]}]
    uploads.record(messages, set())
    for _ in range(MISSES_BEFORE_GIVING_UP):
        assert uploads.held(messages) == {"u"}
        uploads.miss()
    assert uploads.held(messages) == set()


def test_vllm_gets_crops_from_the_user_once_it_refuses_them_from_a_tool(simulator, small, question):
    simulator.config.takes_tool_images = False
    assert {t["status"] for t in ask(**question, settings=small).traces} == {"answered"}
    assert list(filter(is_later_turn, simulator.requests))[-1]["messages"][-1]["role"] == "user"


def test_the_stock_route_takes_over_when_the_plugin_goes(simulator, small, question):
    unbroken = substance(ask(**question, settings=small))
    simulator.before_reply = lambda body: setattr(simulator.config, "has_plugin", False)
    assert substance(ask(**question, settings=small)) == unbroken


def test_one_limit_covers_every_question_of_the_process(simulator, small, question):
    simulator.config.latency, limited = 0.03, small.changed(width=4, rounds=1, max_in_flight=3)

    async def at_once():
        threaded = asyncio.to_thread(build_graph(limited).batch, [question] * 2)
        await asyncio.gather(threaded, aask(**question, settings=limited))

    asyncio.run(at_once())
    assert simulator.most_in_flight == 3


def test_each_turn_extends_the_last_ones_prompt(simulator, settings, question):
    simulator.config.grounding = simulator.config.hallucination = 0
    ask(**question, settings=settings.changed(rounds=1, width=1, seed=1))
    for body in simulator.requests:
        for image in images_in(body):
            del image["image_url"]
    prompts = [json.dumps(body["messages"])[:-1] for body in simulator.requests]
    assert len(prompts) >= 3 and all(map(str.startswith, prompts[1:], prompts))


def test_the_model_is_a_chat_openai_that_holds_no_raw_logprobs_or_key(settings):
    model = asyncio.run(chat_model(settings.changed(api_key="secret"), "simulated-qwen3-vl"))
    reply = model.invoke("Hello", logprobs=True, top_logprobs=256)
    assert isinstance(model, ChatOpenAI) and "secret" not in repr(model)
    assert (
        len(reply.response_metadata["tokens"]["entropies"]) == reply.usage_metadata["output_tokens"]
    )
    assert len(reply.model_dump_json()) < 1500


def test_a_smaller_context_or_an_unknown_name_is_warned_of(simulator, small, question):
    simulator.config.max_model_len, simulator.config.model = 8192, "mystery"
    assert [w.split()[-1] for w in ask(**question, settings=small).warnings] == [
        "--backbone.",
        "--max-model-len.",
    ]


def test_a_proxy_is_used_except_for_loopback(monkeypatch):
    monkeypatch.setenv("http_proxy", "proxy.invalid:3128")
    monkeypatch.setenv("no_proxy", "near.invalid, 192.0.2.0/24")
    hosts = ("far.invalid", "near.invalid", "192.0.2.7", "localhost", "127.0.0.1", "[::1]")
    proxies = [proxy_for(f"http://{host}:8000/v1") for host in hosts]
    assert proxies == ["http://proxy.invalid:3128", None, None, None, None, None]


def test_an_error_names_the_proxy_but_not_its_password(monkeypatch, small, question):
    proxy = f"127.0.0.1:{free_port()}"  # Nothing listens there, so nothing leaves the machine.
    settings = small.changed(base_url="http://far.invalid/v1", retries=0)
    for scheme in ("socks5", "http"):
        monkeypatch.setenv("http_proxy", f"{scheme}://me:secret@{proxy}")
        with pytest.raises(EndpointError, match=f"through the proxy {proxy}") as raised:
            ask(**question, settings=settings)
        assert "secret" not in str(raised.value)


def test_proxy_and_certificate_variables_do_not_touch_a_loopback_endpoint(small, question, scene):
    odd = {"ALL_PROXY": "socks://127.0.0.1:9", "SSL_CERT_FILE": "missing.pem"}
    process = start(question, small, env=os.environ | odd)
    assert process.communicate()[0].startswith(scene.answer) and process.returncode == 0


def test_one_failed_list_of_models_does_not_change_who_the_server_is(simulator, small, question):
    simulator.config.max_model_len, settings = 8192, small.changed(model=simulator.config.model)
    before = substance(ask(**question, settings=settings))
    simulator.get = Mock(side_effect=Rejection("Busy.", status=500))
    assert substance(ask(**question, settings=settings)) == before


def test_a_field_that_the_user_forces_is_not_dropped_for_ever(simulator, small, question):
    simulator.config.faults.append(Fault("error", status=400))
    forced = {"response_format": {"type": "structural_tag"}}
    with pytest.raises(EndpointError, match="HTTP 400"):
        ask(**question, settings=small.changed(extra_body=forced))
    assert len(simulator.requests) == 2 * 2  # Each goes by both routes.
