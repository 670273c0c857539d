"""The HTTP bodies and the result of whole runs, against the paper."""

import asyncio
import json
import math
import threading

import pytest
from langchain_core.callbacks import get_usage_metadata_callback

from tests.bodies import has_ledger, images_in, is_audit, is_first_turn, is_probe, is_turn
from tests.commands import substance
from ttsp import ask, build_graph
from ttsp.boxes import iou
from ttsp.simulator.config import Fault
from ttsp.simulator.scenes import draw_scene


def test_a_default_run_is_the_papers_algorithm(simulator, settings, question, scene):
    result = ask(**question, settings=settings)
    bodies = [body for body in simulator.requests if not is_probe(body)]
    starts, audits = list(filter(is_first_turn, bodies)), list(filter(is_audit, bodies))
    assert (len(starts), len(audits), len(simulator.requests) - len(bodies)) == (32, 3, 1)
    assert [sum(map(has_ledger, starts[at : at + 8])) for at in (0, 8, 16, 24)] == [0, 4, 4, 4]
    assert len({body["seed"] for body in bodies}) == len(bodies)
    neutral = {"top_p": 1, "top_k": -1, "min_p": 0, "repetition_penalty": 1, "stream": False}
    neutral |= {"presence_penalty": 0, "frequency_penalty": 0, "max_completion_tokens": 4096}
    for body in filter(is_turn, bodies):
        assert body.items() >= (neutral | {"temperature": 1, "top_logprobs": 256}).items()
        assert list(body["tools"][0]["function"]["parameters"]["properties"]) == [
            "bbox_2d",
            "label",
            "img_idx",
        ]
    for body in audits:
        assert body.items() >= (neutral | {"temperature": 0}).items() and "logprobs" not in body
        assert body["response_format"]["type"] == "structural_tag" and len(images_in(body)) == 1
        assert json.dumps(body["messages"]).count('{\\"trace\\":') == 4
    fresh = [json.dumps(body["messages"]) for body in starts if not has_ledger(body)]
    assert len(set(fresh)) == 1
    for body in filter(has_ledger, starts):
        assert body["messages"][0]["content"].startswith("Evidence Ledger")

    assert result.answer == scene.answer and result.stop_reason == "budget"
    assert [t["pool"] for t in result.traces] == ["fresh"] * 8 + (
        ["fresh"] * 4 + ["guided"] * 4
    ) * 3
    assert sum(t["retained"] for t in result.traces) == 20 and len(result.ledgers) == 3
    assert iou(result.evidence[0]["box"], scene.box) > 0.3


def test_scores_audits_and_votes_follow_from_the_traces(small, question):
    result = ask(**question, settings=small.changed(critical_tokens=5, audit_traces=2, seed=4))
    weights = dict.fromkeys(result.votes, 0)
    for trace in result.traces:
        entropies = [h for turn in trace["turns"] for h in turn["tokens"]["entropies"]]
        assert len(entropies) == sum(turn["usage"]["completion_tokens"] for turn in trace["turns"])
        assert trace["score"] == pytest.approx(-sum(sorted(entropies)[-5:]) / 5)
        if trace["retained"]:
            weights[trace["answer"]] += math.exp(trace["score"])
    assert result.votes == pytest.approx({a: w / sum(weights.values()) for a, w in weights.items()})
    best = sorted(result.traces[:4], key=lambda trace: -trace["score"])[:2]
    assert result.ledgers[0]["shown"] == [trace["id"] for trace in best]


def test_guided_traces_follow_the_directive_and_the_ledger_has_no_veto(
    simulator, small, question, scene
):
    conflict = {"claims": ["a mark", "none"], "bbox_2d": [100, 200, 300, 400], "traces": [1]}
    wrong = {"claim": "Nothing here has a colour", "traces": [1, 2]}
    audit = json.dumps({"confirmed": [wrong], "conflicts": [conflict]})
    simulator.config.faults.append(Fault("say", is_audit, message={"content": audit}))
    result = ask(**question, settings=small)
    assert result.ledgers[0]["conflicts"][0]["box"] == [77, 96, 230, 192]
    assert [t["boxes"][0] for t in result.traces if t["pool"] == "guided"] == [
        [77, 96, 230, 192]
    ] * 2
    assert result.answer == scene.answer


@pytest.mark.parametrize("mode", ["invoke", "ainvoke"])
def test_all_traces_of_a_round_are_in_flight_at_once(simulator, settings, question, mode):
    def all_arrived(body):
        arrived.wait(timeout=30)
        return False

    arrived = threading.Barrier(40)
    simulator.before_reply = lambda body: is_first_turn(body) and all_arrived(body)
    graph = build_graph(settings.changed(rounds=1, width=40))
    output = graph.invoke(question) if mode == "invoke" else asyncio.run(graph.ainvoke(question))
    assert not arrived.broken and len(output["result"]["traces"]) == 40


def test_the_seed_decides_the_run_and_the_route_does_not(simulator, small, question):
    first = substance(ask(**question, settings=small))
    simulator.config.has_plugin = False
    assert substance(ask(**question, settings=small)) == first
    assert ask(**question, settings=small.changed(seed=1)).traces != first["traces"]


def test_callbacks_see_every_call_and_their_usage_is_the_results(small, question):
    with get_usage_metadata_callback() as callback:
        usage = build_graph(small).invoke(question)["result"]["usage"]
    counted = callback.usage_metadata["simulated-qwen3-vl"]
    assert counted["input_tokens"] == usage["prompt_tokens"]
    assert (
        counted["output_tokens"]
        == usage["completion_tokens"]
        > usage["audit_completion_tokens"]
        > 0
    )


def test_ask_works_inside_a_running_loop(small, question, scene):
    async def notebook_cell():
        return ask(**question, settings=small)

    assert asyncio.run(notebook_cell()).answer == scene.answer


def test_without_the_ledger_every_trace_is_fresh_and_nothing_is_audited(simulator, small, question):
    result = ask(**question, settings=small.changed(use_ledger=False))
    assert len(result.traces) == 8 and result.ledgers == []
    assert not any(is_audit(body) or has_ledger(body) for body in simulator.requests)


def test_the_ledger_can_follow_the_image(simulator, small, question):
    ask(**question, settings=small.changed(ledger_position="after-image"))
    starts = list(filter(is_first_turn, simulator.requests))
    assert sum(map(has_ledger, starts)) == 2
    assert (
        len({json.dumps([b["messages"][0], b["messages"][1]["content"][0]]) for b in starts}) == 1
    )


def test_a_pixel_backbone_finds_the_needle_in_a_downscaled_image(simulator, small):
    simulator.config.model, scene = "DeepEyes-7B", draw_scene(3, width=3072)
    result = ask(scene.image, scene.question, settings=small.changed(context_tokens=4096))
    assert result.backbone == "deepeyes" and result.images[0]["shown_size"] == [1120, 700]
    assert result.answer == scene.colour and iou(result.evidence[0]["box"], scene.box) > 0.3


def test_an_adaptive_run_stops_once_settled_and_says_why(settings, question, scene):
    result = ask(**question, settings=settings.changed(adaptive=True))
    assert (result.answer, result.stop_reason, len(result.traces)) == (scene.answer, "settled", 5)


@pytest.mark.parametrize(
    ("conflicts", "ending"), [([], ("settled", 13)), ([{"claims": ["p", "q"]}], ("decided", 24))]
)
def test_an_open_conflict_keeps_an_adaptive_run_going(
    simulator, settings, question, conflicts, ending
):
    audit = json.dumps({"confirmed": [], "conflicts": conflicts})
    simulator.config.faults.append(Fault("say", is_audit, message={"content": audit}))
    # At this confidence, 5–0 is not enough and 10–0 is.
    result = ask(**question, settings=settings.changed(adaptive=True, stop_confidence=0.99))
    assert (result.stop_reason, len(result.traces)) == ending
