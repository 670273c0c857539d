"""The product against real vLLM on the CPU, with the pocket model."""

import json
import uuid
from contextlib import closing
from http.client import HTTPConnection

import httpx2
import numpy as np
import pytest
from langchain_openai import ChatOpenAI

from scripts.pocket.scenes import FIRST_UNSEEN_SEED, QUESTION, draw_scene, write_data_set
from tests.commands import wait_for
from ttsp import EndpointError, Settings, ask, resume
from ttsp.cli.main import main
from ttsp.evaluation.methods import METHODS
from ttsp.media.images.store import data_url
from ttsp.method.entropy import token_entropies
from ttsp.serving.client.wire import decode_reply
from ttsp.tools.zoom import ZOOM_SCHEMA

SCENE = draw_scene(FIRST_UNSEEN_SEED + 500)
IMAGE = {"type": "image_url", "image_url": {"url": data_url(SCENE.image, "PNG")}}
BODY = {
    "model": "pocket-qwen3-vl",
    "messages": [{"role": "user", "content": [IMAGE]}],
    "tools": [ZOOM_SCHEMA],
    "logprobs": True,
    "top_logprobs": 256,
}


@pytest.fixture
def configured(vllm, monkeypatch):
    monkeypatch.setenv("TTSP_BASE_URL", vllm.base_url)
    monkeypatch.setenv("TTSP_API_KEY", vllm.api_key)
    monkeypatch.setenv("TTSP_VIEW_TOKENS", "16")


def post(vllm, route, **changes):
    headers = {"authorization": f"Bearer {vllm.api_key}"}
    return httpx2.post(vllm.base_url + route, json=BODY | changes, headers=headers, timeout=300)


@pytest.mark.parametrize("number", range(3))
def test_the_papers_defaults_answer_unseen_scenes(configured, capsys, number):
    scene = draw_scene(FIRST_UNSEEN_SEED + number)
    scene.image.save("scene.png")
    assert main(["ask", "scene.png", QUESTION, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["answer"], len(result["traces"]), result["warnings"]) == (scene.colour, 32, [])
    assert len(result["ledgers"]) == 3 and result["ledgers"][-1]["confirmed"]


def test_a_schema_and_a_long_document_run_through(pocket, data):
    """The pocket model knows nothing of either, so only the machinery is checked."""
    settings = pocket.changed(rounds=1, width=2, turn_tokens=200)
    schema = {"type": "object", "properties": {"total": {"type": "number"}}}
    invoice = ask(data / "documents/invoices/coolblue1.pdf", settings=settings, schema=schema)
    report = ask(data / "documents/long/NIKE_2021_10K.pdf", "Net income?", settings=settings)
    traces = invoice.traces + report.traces
    assert all(trace["turns"] for trace in traces) and report.first_look["outline"]
    assert not {trace["status"] for trace in traces} & {"failed", "context_overflow"}


@pytest.mark.parametrize(
    ("opening", "status"), [(r"So it is \boxed{red}.", "answered"), ("Well.", "truncated")]
)
def test_vllm_cuts_a_loop(pocket, opening, status):
    # vLLM compares tokens. The pocket model has only one way to spell these words.
    looping = {"choice": [opening + "我再仔细看一下左边那张卡片上的圆点。" * 60]}
    settings = pocket.changed(rounds=1, width=1, extra_body={"structured_outputs": looping})
    (trace,) = ask(SCENE.image, QUESTION, settings=settings).traces
    (turn,) = trace["turns"]
    assert (trace["status"], turn["looped"]) == (status, True)
    assert turn["usage"]["completion_tokens"] < 800


def test_it_fetches_no_url(vllm, simulator):
    part = {"type": "image_url", "image_url": {"url": simulator.base_url}}
    reply = post(vllm, "/chat/completions", messages=[{"role": "user", "content": [part]}])
    assert reply.is_error and "allowed domains" in reply.text


def test_real_photos_complete(pocket, data):
    """The pocket model knows nothing of photos, so only the machinery is checked."""
    photos = [p for p in data.glob("photos/*/*") if p.suffix.lower() in (".jpg", ".jpeg", ".webp")]
    settings = pocket.changed(rounds=2, width=4, turn_tokens=200)
    traces = [t for photo in photos for t in ask(photo, "What?", settings=settings).traces]
    assert len(traces) == 5 * 8 and any(trace["boxes"] for trace in traces)
    assert not {trace["status"] for trace in traces} & {"failed", "context_overflow"}


def test_the_doctor_finds_the_plugin_and_the_logprob_cap(configured, capsys):
    assert main(["doctor"]) == 0
    assert "plugin, with packed logprobs" in capsys.readouterr().out
    assert main(["doctor", "--top-logprobs", "300"]) == 1
    assert "--max-logprobs 300, or pass --top-logprobs 256" in capsys.readouterr().out


@pytest.mark.parametrize(
    "changes",
    [
        {"seed": 1},
        {"seed": 2, "max_tokens": 20},
        {"seed": 3, "tools": None},
        {"seed": 4, "temperature": 2, "ignore_eos": True, "max_tokens": 120},
        {"seed": 5, "temperature": 2, "ignore_eos": True, "max_tokens": 120, "top_logprobs": 3},
    ],
)
def test_the_plugin_agrees_with_the_stock_route(vllm, changes):
    routes = ("/chat/completions", "/ttsp/chat/completions")
    stock, packed = (decode_reply(post(vllm, route, **changes).content) for route in routes)

    def said(reply):
        calls = [call.function for call in reply.message.tool_calls or []]
        return reply.message.content, calls, reply.finish_reason, reply.usage

    assert said(packed) == said(stock)
    assert packed.logprobs.sampled == pytest.approx(stock.logprobs.sampled, abs=1e-4)
    # The stock route lists a sampled token from outside the top k in place of the k-th.
    inside = packed.logprobs.sampled >= packed.logprobs.top[:, -1]
    gaps = np.abs(token_entropies(packed.logprobs.top) - token_entropies(stock.logprobs.top))
    assert inside.sum() >= 10 and gaps[inside].max() < 1e-4


@pytest.mark.parametrize(
    "changes", [{"stream": True}, {"n": 2}, {"stop": ["a"]}, {"top_logprobs": 0}]
)
def test_the_plugin_sends_what_it_cannot_pack_to_the_stock_route(vllm, changes):
    response = post(vllm, "/ttsp/chat/completions", **changes)
    assert response.status_code == 400 and "use /v1/chat/completions" in response.text


def test_the_plugin_aborts_when_its_client_leaves(vllm):
    before = vllm.metric("generation_tokens_total")
    endless = json.dumps(BODY | {"ignore_eos": True, "max_tokens": 50_000})
    headers = {"authorization": f"Bearer {vllm.api_key}", "content-type": "application/json"}
    with closing(HTTPConnection("127.0.0.1", vllm.port)) as link:
        link.request("POST", "/v1/ttsp/chat/completions", endless, headers)
        wait_for(lambda: vllm.metric("generation_tokens_total") > before)
    wait_for(lambda: vllm.metric("num_requests_running") == 0, seconds=20)
    assert 0 < vllm.metric("generation_tokens_total") - before < 10_000


def test_prompts_hit_the_prefix_cache_and_more_so_with_the_ledger_after_the_image(
    vllm, pocket, monkeypatch
):
    monkeypatch.setattr(
        "ttsp.nodes.tasks.question.ledger_guidance", lambda run, ledger: "A ledger."
    )

    def hit_rates(position):
        """Of a fresh round, and of a guided one."""
        extra = {"chat_template_kwargs": {"verbatim": True}, "cache_salt": uuid.uuid4().hex}
        one_token = {"rounds": 2, "width": 1, "fresh_ratio": 0, "turn_tokens": 1}
        settings, counts = (
            pocket.changed(ledger_position=position, extra_body=extra, **one_token),
            [],
        )

        def count(event=None):
            if event is None or event["type"] == "round_gated":
                counts.append([vllm.metric(f"prefix_cache_{n}_total") for n in ("hits", "queries")])

        count()
        ask(SCENE.image, QUESTION, settings=settings, on_event=count)
        return [hits / queries for hits, queries in np.diff(counts, axis=0)]

    (fresh, in_system), (_, after_image) = hit_rates("system"), hit_rates("after-image")
    assert fresh > 0.3  # The trial request misses, and the trace after it hits.
    assert in_system == 0 and after_image > 0.5


def test_eval_runs_every_method(configured, tmp_path):
    scenes = write_data_set(tmp_path / "scenes", 2)
    budget = ["--rounds", "2", "--width", "4", "--turn-tokens", "200"]
    assert main(["eval", str(scenes), "--out", "out", "--method", "all", *budget]) == 0
    lines = json.loads((tmp_path / "out/summary.json").read_text())["results"]
    assert [line["method"] for line in lines] == [name for name in METHODS if name != "ttsp-paper"]
    assert all(line["scored"] == 2 and line["rounds"][0]["crops"] > 0 for line in lines)


@pytest.mark.parametrize(
    ("name", "file", "rows"),
    [("mathvision", "sample_with_images.jsonl", 31), ("logicvista", "dataset.json", 11)],
)
def test_eval_scores_real_rows(configured, data, tmp_path, name, file, rows):
    budget = ["--method", "sc", "--rounds", "1", "--width", "1", "--turn-tokens", "100"]
    source = str(data / "benchmarks" / name / file)
    assert main(["eval", source, "--benchmark", name, "--out", "out", *budget]) == 0
    overall = json.loads((tmp_path / "out/summary.json").read_text())["results"][0]
    assert (overall["scored"], overall["failed"]) == (rows, 0)


def test_a_restart_mid_run_loses_nothing(vllm, pocket):
    settings = pocket.changed(rounds=2, width=4, retries=0)
    unbroken = ask(SCENE.image, QUESTION, settings=settings)
    with pytest.raises(EndpointError):
        ask(
            SCENE.image,
            QUESTION,
            settings=settings,
            run_id="cut",
            on_event=lambda e: e["type"] == "round_gated" and vllm.kill(),
        )
    vllm.start()
    # This process believes that the server still holds the image, so the resume meets a miss.
    resumed = resume("cut", settings)
    assert vllm.metric("request_success_total") <= 1 + sum(
        len(t["turns"]) for t in resumed.traces[4:]
    )
    for ours, theirs in zip(resumed.traces, unbroken.traces, strict=True):
        assert (ours["answer"], ours["boxes"]) == (theirs["answer"], theirs["boxes"])
        assert ours["score"] == pytest.approx(theirs["score"], abs=1e-4)


def test_a_stock_chat_openai_answers(vllm):
    model = ChatOpenAI(model="pocket-qwen3-vl", base_url=vllm.base_url, api_key=vllm.api_key)
    scene, settings = draw_scene(FIRST_UNSEEN_SEED), Settings(view_tokens=16, rounds=2)
    result = ask(scene.image, QUESTION, settings=settings, model=model)
    assert result.answer == scene.colour and result.traces[0]["boxes"]
    assert result.settings["top_logprobs"] == 256
