"""The search that aims for a model which does not zoom. The replies are simulated."""

import json
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from tests.bodies import images_in, is_audit, is_look, is_mending, is_turn
from tests.serving.mock_servers import Habits, MockServer
from ttsp import EndpointError, InputError, Settings, ask, resume
from ttsp.boxes import contains_centre, iou
from ttsp.cli.main import main
from ttsp.nodes.resources import Invocation, Resources
from ttsp.search.crops import MOST_LOOKS, first_crops, next_looks, says_yes_to_all
from ttsp.simulator.config import Fault
from ttsp.simulator.prompt import Prompt

PLAN = {"kind": "one", "cells": 12, "steps": 2, "waits_for_model": False, "sees_one_view": True}
RUN = {"search": PLAN, "options": [], "settings": {"adaptive": False}}


class BlindServer(MockServer):
    """Its model never zooms. It names the seal's colour only if a crop shows it."""

    def __init__(self, model, **habits):
        super().__init__(Habits(model, **habits))
        self.config.faults.append(Fault("say", self._answer))

    def _answer(self, body):
        prompt = self.front_end.accept(body)
        if prompt.is_look or not prompt.views:
            return False
        view, is_plain = prompt.views[-1], not prompt.has_tool
        is_a_crop = len(prompt.views) > 1 or (is_plain and view.size[0] <= 1024)
        colour = view.colour if is_a_crop else "red"
        reply = f"Answer: {prompt.options.get(colour, 'A')}" if prompt.options else f"{colour}."
        reply = reply if is_plain else f"\\boxed{{{prompt.options.get(colour, colour)}}}"
        self.config.faults[-1].message = {"content": reply}
        return True

    def settings(self, **changes):
        return Settings(base_url=self.base_url, model=self.habits.model, max_in_flight=1, **changes)


@pytest.fixture
def smol():
    with BlindServer("SmolVLM-500M") as server:
        yield server


def searched(size, promise_of):
    looks = []
    while (wanted := next_looks(PLAN, [0, 0, *size], looks))[1]:
        looks += [{"step": wanted[0], "box": box, "promise": promise_of(box)} for box in wanted[1]]
    return looks


@given(st.integers(600, 9000), st.integers(600, 9000), st.floats(0.02, 0.98), st.floats(0.02, 0.98))
def test_the_first_view_is_the_whole_and_the_first_crop_holds_the_thing(width, height, x, y):
    thing = [x * width - 5, y * height - 5, x * width + 5, y * height + 5]
    looks = searched([width, height], lambda box: 0.9 if iou(box, thing) else 0.05)
    assume(not says_yes_to_all(looks))
    run = {**RUN, "images": [{"size": [width, height]}]}
    whole, *boxes = first_crops(run, looks, ["fresh"] * 6, [], None)
    assert (whole, len(set(map(tuple, boxes)))) == (None, 5)
    assert len(looks) <= MOST_LOOKS
    assert contains_centre(boxes[0], thing)


@given(st.integers(1, 40), st.integers(1, 5000))
def test_a_tiny_or_thin_picture_gets_boxes_inside_it(width, height):
    looks = searched([width, height], lambda box: 0.9 - 0.1 * bool(box[0] or box[1]))
    run = {**RUN, "images": [{"size": [width, height]}]}
    boxes = [
        *(look["box"] for look in looks),
        *(first_crops(run, looks, ["fresh"] * 8, [], None) or []),
    ]
    for left, top, right, bottom in filter(None, boxes):
        assert 0 <= left < right <= width and 0 <= top < bottom <= height


def test_a_later_round_goes_to_an_unseen_find_and_closer_to_a_dispute():
    things = [[100, 100, 120, 120], [3800, 2800, 3820, 2820]]
    looks = searched([4000, 3000], lambda box: 0.9 * any(iou(box, one) for one in things))
    run = {**RUN, "images": [{"size": [4000, 3000]}]}
    earlier = [{"boxes": [box]} for box in first_crops(run, looks, ["fresh"] * 3, [], None)[1:]]
    ledger = {"conflicts": [{"box": [60, 60, 160, 160]}]}
    fresh, guided = first_crops(run, looks, ["fresh", "guided"], earlier, ledger)
    assert contains_centre(fresh, things[1]) and contains_centre(guided, things[0])
    assert 100 <= guided[2] - guided[0] <= 143


@pytest.mark.parametrize("logprobs", [256, 0])
def test_a_small_model_is_aimed_and_asked_in_its_own_form(question, scene, logprobs):
    with BlindServer("SmolVLM-500M", logprobs=logprobs) as server:
        result = ask(**question, settings=server.settings(rounds=2, width=4))
    assert result.answer == scene.answer and len(result.looks) == 4 + 8
    assert len({tuple(trace["boxes"][0]) for trace in result.traces[1:]}) == 7
    assert iou(result.evidence[0]["box"], scene.box)
    asked = [body for body in server.requests if "with the letter" in json.dumps(body["messages"])]
    assert len(asked) == 8 and not any(map(is_audit, server.requests))
    assert all(len(b["messages"]) == len(images_in(b)) == 1 and "tools" not in b for b in asked)
    looks = sum(look["usage"]["prompt_tokens"] for look in result.looks)
    assert result.usage["prompt_tokens"] > looks > 0


def test_auto_searches_only_after_an_unknown_models_first_traces_do_not_zoom(question, scene):
    with BlindServer("gemma3") as server:
        result = ask(**question, settings=server.settings(rounds=2, width=6))
    assert [bool(trace["boxes"]) for trace in result.traces] == [False] * 2 + [True] * 10
    assert result.answer == scene.answer
    (entry,) = result.ledgers[0]["confirmed"] + result.ledgers[0]["conflicts"]  # Code wrote it.
    assert any(scene.colour in claim for claim in entry["claims"])
    assert not result.ledgers[0]["warning"]
    with MockServer(Habits("gemma3")) as zooming:
        settings = Settings(base_url=zooming.base_url, model="gemma3", rounds=1, width=4)
        assert not ask(**question, settings=settings).looks


def test_the_papers_backbones_search_only_when_told_to(question, scene):
    with BlindServer("qwen3-vl-8b") as server:
        settings = server.settings(rounds=1, width=4)
        assert not ask(**question, settings=settings).looks
        assert ask(**question, settings=settings.changed(aim="search")).answer == scene.answer
    assert max(len(images_in(body)) for body in server.requests) == 2


@pytest.mark.parametrize("fault", ["disconnect", "hang"])
def test_a_resume_repeats_no_finished_look(smol, question, scene, fault):
    def is_late(body):
        return is_look(body) and sum(map(is_look, smol.requests)) > 7

    smol.before_reply = lambda body: is_late(body) and time.sleep(0.5)  # The others are saved.
    smol.config.faults.insert(0, outage := Fault(fault, is_late))
    settings = smol.settings(rounds=1, width=5, retries=0)
    if fault == "hang":
        cut = ask(**question, settings=settings.changed(time_limit=8), run_id="a")
        assert (cut.stop_reason, len(cut.looks)) == ("time", 7)
    else:
        with pytest.raises(EndpointError):
            ask(**question, settings=settings, run_id="a")
    outage.times, before = 0, sum(map(is_look, smol.requests))
    assert resume("a", settings).answer == scene.answer
    assert sum(map(is_look, smol.requests)) - before == 5


def test_a_remote_caller_has_only_one_searchs_looks():
    resources = Resources(
        Settings(), operator=Settings(), invocation=Invocation(requests=Counter(looks=MOST_LOOKS))
    )
    with pytest.raises(InputError, match="more looks"):
        resources.spend("looks")


def test_dear_images_are_measured_so_fewer_are_sent_and_that_is_said(smol, question, monkeypatch):
    monkeypatch.setattr(Prompt, "tokens", property(lambda self: 9 + 1127 * len(self.views)))
    result = ask(**question, settings=smol.settings(rounds=1, width=2))
    assert result.to_dict()["image_cost"] == {"fixed": 1127, "per_pixel": 0}
    assert len(result.looks) == 8 and "1,127 tokens" in result.warnings[0]


def test_a_scan_fits_the_context_where_every_page_costs_the_same(scene, tmp_path, monkeypatch):
    monkeypatch.setattr(Prompt, "tokens", property(lambda self: 9 + 1127 * len(self.views)))
    scene.image.save(tmp_path / "scan.pdf", save_all=True, append_images=[scene.image] * 9)
    with BlindServer("internvl3", refusing_context=8192) as server:
        settings = server.settings(rounds=1, width=1, context_tokens=8192)
        result = ask(tmp_path / "scan.pdf", "What colour?", settings=settings)
    assert result.answer and len(result.first_look["shown"]) == 3


def test_a_template_that_drops_the_tools_gets_them_as_text(question, scene):
    with MockServer(Habits("gemma3", ignores=("tools", "tool_choice"))) as server:
        settings = Settings(base_url=server.base_url, model="gemma3", rounds=1, width=2)
        result = ask(**question, settings=settings)
    assert result.traces[0]["boxes"] and not result.looks and "<tools>" in str(server.requests[-1])


def test_the_mending_turn_is_bound_by_a_grammar_and_left_out_of_the_score(
    simulator, small, question
):
    wrong = Fault("say", lambda body: is_turn(body) and not is_mending(body))
    simulator.config.faults.append(replace(wrong, message={"content": '{"Sum": 3}'}))
    simulator.config.record = {"total": 4}
    schema = {"properties": {"total": {"type": "number", "minimum": 1}}}
    (trace,) = ask(
        question["image"], settings=small.changed(rounds=1, width=1), schema=schema
    ).traces
    grammar = simulator.requests[-1]["response_format"]["format"]["json_schema"]
    assert grammar["properties"]["total"] == {"anyOf": [{"type": "number"}, {"type": "null"}]}
    free = trace["turns"][0]["tokens"]["entropies"]
    assert trace["value"] == {"total": 4} and trace["score"] == pytest.approx(
        -sum(free) / len(free)
    )


def test_the_doctor_and_the_report_show_the_search(smol, question, capsys):
    flags = ["--base-url", smol.base_url, "--model", "SmolVLM-500M", "--max-in-flight", "1"]
    assert main(["doctor", *flags]) == 0
    assert "a search will choose the crops" in capsys.readouterr().out
    output = ["--rounds", "1", "--width", "2", "--report", "r.html"]
    assert main(["ask", question["image"], "What colour is the seal?", *flags, *output]) == 0
    section = Path("r.html").read_text().partition('id="search"')[2].partition("</section>")[0]
    assert section.count('class="box ') == 4 + 8
