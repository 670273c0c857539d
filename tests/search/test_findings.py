"""The plan, and what the looks show. A scripted model sees squares of a colour in each crop."""

import base64
import io

import numpy as np
import pytest
from PIL import Image, ImageDraw

from tests.bodies import images_in, is_look, is_plan
from ttsp import Settings, ask
from ttsp.boxes import contains_centre
from ttsp.search.plan import read_plan
from ttsp.simulator.config import Config, Fault
from ttsp.simulator.server import Simulator

COLOURS = {"cone": (255, 0, 0), "drum": (0, 0, 255), "dog": (0, 255, 0)}
CONE, DRUM = [200, 1300, 240, 1340], [2100, 200, 2140, 240]


def squares_of(colour, body):
    """Each is counted at its top left corner."""
    data = base64.b64decode(images_in(body)[-1]["image_url"]["url"].partition(",")[2])
    pixels = np.array(Image.open(io.BytesIO(data)).convert("RGB"), int)
    is_ink = np.pad(np.abs(pixels - colour).max(axis=2) < 60, (1, 0))
    return int((is_ink[1:, 1:] & ~is_ink[:-1, 1:] & ~is_ink[1:, :-1] & ~is_ink[:-1, :-1]).sum())


class Seer(Simulator):
    plan = "one: cone"

    def __init__(self):
        super().__init__(Config(model="SmolVLM-500M", is_vllm=False, keeps_requests=True))

    def _take_fault(self, body):
        words = str([part.get("text") for part in body["messages"][0]["content"] if "text" in part])
        reply = self.plan if is_plan(body) else "Answer: A"
        if is_look(body):
            name = next((name for name in COLOURS if name in words), "cone")
            reply = "Yes" if squares_of(COLOURS[name], body) else "No"
        elif "How many" in words and images_in(body):
            reply = str(squares_of(COLOURS["cone"], body))
        return super()._take_fault(body) or Fault("say", message={"content": reply})

    def ask(self, words, options=None, cones=(CONE,), **changes):
        picture = Image.new("RGB", (2400, 1600), "white")
        for box, name in [*((box, "cone") for box in cones), (DRUM, "drum")]:
            ImageDraw.Draw(picture).rectangle(box, COLOURS[name])
        settings = Settings(base_url=self.base_url, preset="quick", retries=0, **changes)
        return ask(picture, words, options, settings)


@pytest.fixture
def seer():
    with Seer() as server:
        yield server


@pytest.mark.parametrize(
    ("reply", "sureness", "is_forced", "kind", "things"),
    [
        ("relation: 路锥; 油桶", 0.9, False, "relation", ["路锥", "油桶"]),
        ("count: 路锥", 0.9, False, "count", ["路锥"]),
        ("one: 路锥", 0.3, False, "whole", []),
        ("one: kite", 0.9, False, "whole", []),
        ("<think>", 1.0, False, "whole", []),
        ("whole", 0.9, True, "one", []),
    ],
)
def test_an_unsure_plan_keeps_the_whole_picture_unless_a_setting_says_otherwise(
    reply, sureness, is_forced, kind, things
):
    plan = read_plan({}, reply, sureness, "路锥和油桶哪个更大？", frozenset(), is_forced)
    assert (plan["kind"], plan["things"]) == (kind, things)


@pytest.mark.parametrize(
    ("words", "options", "answer"),
    [
        ("Is the cone to the left or right of the drum?", None, "left"),
        ("Is the drum above or below the cone?", ["below", "above"], "B"),
        ("Where is the drum, seen from the cone?", ["on the left", "on the right"], "B"),
    ],
)
def test_a_side_is_read_from_the_boxes_and_each_thing_is_evidence(seer, words, options, answer):
    seer.plan = "relation: cone; drum"
    result = seer.ask(words, options)
    assert (result.answer, result.needs_review) == (answer, False)
    boxes = {entry["region"]: entry["box"] for entry in result.evidence}
    assert contains_centre(boxes["cone"], CONE)
    assert contains_centre(boxes["drum"], DRUM)
    assert result.search["things"] == ["cone", "drum"]


def test_traces_see_both_things_of_any_other_relation(seer):
    seer.plan = "relation: cone; drum"
    result = seer.ask("Which is bigger, the cone or the drum?", ["cone", "drum"])
    for box in (trace["boxes"][0] for trace in result.traces):
        assert contains_centre(box, CONE)
        assert contains_centre(box, DRUM)


def test_a_count_is_summed_and_a_thing_on_a_border_is_counted_once(seer):
    seer.plan = "count: cones"
    apart = [[x, y, x + 30, y + 30] for x in (100, 300, 2200) for y in (100, 1400)]
    result = seer.ask("How many cones are there?", cones=[*apart, [1180, 300, 1220, 340]])
    assert result.answer == "7"
    assert {"2 here", "1 on this border, counted once"} <= {e["region"] for e in result.evidence}


def test_a_thing_that_is_not_found_is_not_given_a_colour(seer):
    seer.plan = "one: dog"
    assert seer.ask("What colour is the dog?").answer == "Not there"
    chosen = seer.ask("What colour is the dog?", ["red", "blue"])
    assert chosen.answer in "AB"
    assert chosen.needs_review
    assert "not_found" in chosen.warning_codes


def test_traces_see_the_options_in_different_orders(seer):
    assert len(seer.ask("What colour is the cone?", ["red", "blue", "grey"]).votes) > 1


@pytest.mark.parametrize(
    ("fault", "code"),
    [
        (Fault("error", is_look, status=400, times=5), "looks_failed"),
        (Fault("say", is_look, message={"content": "**"}), "looks_failed"),
        (Fault("say", is_look, message={"content": "Yes"}), "search_undecided"),
        (Fault("say", is_plan, message={"content": "Hm"}), "plan_unsure"),
    ],
)
def test_a_search_that_went_badly_says_so_and_lowers_the_confidence(seer, fault, code):
    sound = seer.ask("What colour is the cone?")
    seer.config.faults.append(fault)
    result = seer.ask("What colour is the cone?")
    assert code in result.warning_codes
    assert result.confidence < sound.confidence
    assert result.answer != "Not there"
