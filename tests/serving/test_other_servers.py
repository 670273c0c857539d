"""Each kind of server, as a mock, with nothing given but its URL and the model's name."""

import asyncio
import json
import time
from dataclasses import replace
from email.utils import formatdate
from pathlib import Path

import pytest

from tests.bodies import images_in, is_later_turn
from tests.serving.mock_servers import SERVERS, Habits, MockServer
from ttsp import EndpointError, Settings, ask, build_graph, resume
from ttsp.cli.main import main
from ttsp.pacing import Pacer, asked_pause
from ttsp.serving.client import endpoint
from ttsp.simulator.config import Fault
from ttsp.simulator.scenes import draw_scene, write_scenes

USED = {
    "ollama": 20,
    "mlx-vlm": 20,
    "mlx-vlm by default": 0,
    "lm studio": 0,
    "sglang": 256,
    "gpt-4o": 20,
    "openai reasoning": 0,
    "gpt-5": 0,
    "openrouter without tool_choice": 256,
    "gemini 3": 256,
    "dashscope": 5,
    "fireworks": 5,
    "openrouter": 8,
    "gemini": 20,
    "gemini refusing": 0,
    "anthropic": 0,
    "no tools": 256,
}


def settings_for(server, **changes):
    return Settings(
        base_url=server.base_url, model=server.habits.model, rounds=2, width=2, **changes
    )


@pytest.mark.parametrize("kind", SERVERS)
def test_it_answers_with_no_flags_and_says_what_it_gave_up(kind, capsys):
    habits = SERVERS[kind]
    has_a_small_context = habits.silent_context or habits.refusing_context
    scene = draw_scene(3, width=3072 if has_a_small_context else 768)
    scene.image.save("scene.png", compress_level=1)
    with MockServer(habits) as server:
        server.config.grounding = 1
        names = ["--base-url", server.base_url, "--model", habits.model]
        budget = ["--rounds", "2", "--width", "3"]
        assert main(["ask", "scene.png", scene.question, *names, *budget, "--json"]) == 0
    result, used = json.loads(capsys.readouterr().out), USED[kind]
    assert result["answer"] == scene.colour and server.cut_prompts == 0
    assert {trace["status"] for trace in result["traces"]} == {"answered"}
    assert result["ledgers"][0]["confirmed"] and not result["ledgers"][0]["warning"]
    assert result["settings"]["top_logprobs"] == used
    assert result["settings"]["signal"] == ("entropy" if used else "agreement")
    about_logprobs = [warning for warning in result["warnings"] if "logprobs" in warning]
    others = [warning for warning in result["warnings"] if warning not in about_logprobs]
    assert len(about_logprobs) == (used != 256)
    assert ("on tool calls" in "".join(about_logprobs)) == (kind == "gpt-4o")
    assert ["context is 4,096" in warning for warning in others] == [True] * (
        kind in ("ollama", "lm studio")
    )
    later = [body for body in server.requests if len(body["messages"]) > 2]
    assert later and all(len(images_in(body)) > 1 for body in later)


def test_a_server_is_learned_once_a_process(question):
    with MockServer(SERVERS["gpt-4o"]) as server:
        ask(**question, settings=settings_for(server))
        assert server.refusals == 4  # Three fields and the cap.
        assert build_graph(settings_for(server)).invoke(question)["answer"]
        assert server.refusals == 4


@pytest.mark.parametrize(
    ("kind", "given", "advice"),
    [
        ("ollama", {"top_logprobs": 256}, "Pass --top-logprobs 20"),
        ("anthropic", {"signal": "entropy"}, "--signal agreement"),
        ("anthropic", {"top_logprobs": 5}, "--top-logprobs 0"),
        ("dashscope", {"turn_tokens": 3000}, "Pass --turn-tokens 2048"),
        ("gpt-4o", {"top_k": 40}, "refuses top_k, which you have set"),
        ("openai reasoning", {"temperature": 0.5}, "refuses temperature"),
    ],
)
def test_what_the_user_set_is_never_lowered(question, kind, given, advice):
    with MockServer(SERVERS[kind]) as server, pytest.raises(EndpointError, match=advice):
        ask(**question, settings=settings_for(server, **given))


def test_a_field_dropped_for_one_question_is_not_dropped_for_one_that_sets_it(question):
    with MockServer(SERVERS["gpt-4o"]) as server:
        assert ask(**question, settings=settings_for(server)).answer
        with pytest.raises(EndpointError, match="refuses top_k"):
            ask(**question, settings=settings_for(server, top_k=40))


def test_logprobs_are_tried_once(question):
    with MockServer(Habits(logprobs=20)) as server:
        ask(**question, settings=settings_for(server))
    assert sum("Count from" in json.dumps(body) for body in server.requests) == 1


def test_lm_studios_context_is_known_before_a_view_can_fill_it():
    scene = draw_scene(3, width=2048)
    with MockServer(replace(SERVERS["lm studio"], tells_context=True)) as server:
        result = ask(scene.image, scene.question, settings=settings_for(server))
    assert result.answer == scene.colour and "context is 4,096" in " ".join(result.warnings)
    assert server.refusals == 0


def test_an_ollama_with_a_longer_context_is_given_it(question):
    with MockServer(replace(SERVERS["ollama"], silent_context=16_384)) as server:
        assert "context is 16,384" in " ".join(
            ask(**question, settings=settings_for(server)).warnings
        )


def test_a_rate_limit_inside_a_200_is_waited_out(question, caplog):
    error = {"message": "Provider returned error", "code": 429, "metadata": {"raw": "Slow down"}}
    limits = [json.dumps({"error": error}).encode()] * 3
    with MockServer(Habits()) as server:
        chat = server.chat
        server.chat = lambda body, packed: (
            limits.pop() if limits and is_later_turn(body) else chat(body, packed)
        )
        one = settings_for(server).changed(rounds=1, width=1)
        with pytest.raises(EndpointError, match=r"limiting requests: Provider.*Slow down"):
            ask(**question, settings=one.changed(retries=0))
        assert ask(**question, settings=one).answer and not limits


@pytest.mark.parametrize("method", ["self-refine", "trt"])
def test_methods_that_revise_run_on_fewer_logprobs(evaluate, method):
    with MockServer(Habits(logprobs=20)) as server:
        names = ["--base-url", server.base_url, "--model", server.habits.model]
        assert evaluate("--method", method, "--limit", 2, *names)[0] == 0


def test_a_resume_keeps_what_the_run_began_with(question):
    with MockServer(Habits(logprobs=20)) as first:
        first.config.faults.append(Fault("error", is_later_turn, status=503))
        with pytest.raises(EndpointError):
            ask(**question, settings=settings_for(first, retries=0), run_id="cut")
    with (
        MockServer(Habits(logprobs=5)) as poorer,
        pytest.raises(EndpointError, match="began with 20"),
    ):
        resume("cut", settings_for(poorer))
    with MockServer(Habits()) as richer:
        result = resume("cut", settings_for(richer))
    assert result.settings["top_logprobs"] == 20 and len(result.concessions) == 1
    assert {body["top_logprobs"] for body in filter(is_later_turn, richer.requests)} == {20}


def test_sglang_keeps_its_tools_on_the_last_turn(question):
    with MockServer(SERVERS["sglang"]) as server:
        assert ask(**question, settings=settings_for(server, max_turns=2)).answer
    last_turns = [body for body in server.requests if "cannot zoom" in json.dumps(body)]
    assert last_turns and all("tools" in body for body in last_turns)


@pytest.mark.parametrize("kind", ["ollama", "mlx-vlm"])
def test_a_server_that_ignores_the_new_token_limit_gets_the_old(question, kind):
    with MockServer(SERVERS[kind]) as server:
        ask(**question, settings=settings_for(server))
    assert all("max_tokens" in body for body in filter(is_later_turn, server.requests))
    assert kind != "ollama" or server.most_in_flight == 1


@pytest.mark.parametrize(
    ("context", "words"), [(1000, "shrinks images or cuts"), (1750, "do not grow")]
)
def test_a_prompt_that_is_cut_in_silence_is_noticed(context, words):
    with MockServer(Habits(silent_context=context)) as server:
        result = ask(draw_scene(3).image, "What colour?", settings=settings_for(server))
    assert [words in warning for warning in result.warnings] == [True]


def test_a_rate_limit_is_waited_out_aloud(question, scene, caplog):
    with MockServer(Habits()) as server:
        server.rate_limits, arrivals = 1, []
        server.before_reply = lambda body: arrivals.append(time.monotonic())
        settings = settings_for(server, retries=1).changed(rounds=1, width=1)
        assert ask(**question, settings=settings).answer == scene.answer
    assert not [when for when in arrivals if -1 < when - server.limited_until < -0.05]
    assert "is limiting requests. Waiting 1 s." in caplog.text


def test_a_rate_limit_halves_the_requests_in_flight_and_success_raises_them_again():
    async def most_at_once(pacer, limited):
        open_now, counts = [], []

        async def request():
            async with pacer.slot(8):
                open_now.append(1)
                counts.append(len(open_now))
                await asyncio.sleep(0)
                open_now.pop()
            if limited and len(open_now) == 7:
                pacer.hold_back(0)

        await asyncio.gather(*(request() for _ in range(8)))
        return max(counts)

    async def three_bursts():
        pacer = Pacer()
        found = [await most_at_once(pacer, True), await most_at_once(pacer, False)]
        for _ in range(30):
            pacer.succeeded()
        return [*found, await most_at_once(pacer, False)]

    assert asyncio.run(three_bursts()) == [8, 4, 8]


def test_a_wait_past_the_time_out_stops_the_run(question):
    with MockServer(Habits()) as server, pytest.raises(EndpointError, match="Check your quota"):
        server.rate_limits, server.retry_after = 1, "86400"
        ask(**question, settings=settings_for(server))


def test_retry_after_may_be_a_date():
    assert 18 < asked_pause({"Retry-After": formatdate(time.time() + 20, usegmt=True)}) <= 20
    assert asked_pause({"Retry-After": "soon"}) is asked_pause({}) is None


def test_a_model_that_never_zooms_is_warned_of(simulator, small, question):
    simulator.config.faults.append(Fault("say", message={"content": "\\boxed{A}"}))
    assert "No trace zoomed" in ask(**question, settings=small).warnings[-1]


@pytest.mark.slow
def test_eval_puts_no_papers_figure_beside_a_lowered_run(monkeypatch):
    monkeypatch.setattr("ttsp.evaluation.results.summary.paper_figure", lambda *unused: 90.0)
    write_scenes(Path(), 1, width=512)

    def evaluate(habits, out, *methods):
        endpoint._endpoint.cache_clear()
        with MockServer(habits) as server:
            names = ["--base-url", server.base_url, "--model", habits.model]
            names += ["--rounds", "2", "--width", "2"]
            return main(["eval", "scenes.jsonl", "--out", out, *names, *methods])

    habits = {"whole": Habits(), "calls": Habits(logprobs_on_calls=False)}
    figures = {}
    for name, habit in (habits | {"none": replace(Habits(), logprobs=0)}).items():
        assert evaluate(habit, name, "--method", "ttsp-no-ledger" if name == "none" else "all") == 0
        lines = json.loads(Path(name, "summary.json").read_text())["results"]
        figures[name] = {line["paper_accuracy"] for line in lines}
    assert figures == {"whole": {90.0}, "calls": {None}, "none": {None}}
    assert evaluate(Habits(logprobs=0), "refused", "--method", "deepconf") == 2
