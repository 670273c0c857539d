"""The plan, and what the looks show. A scripted model sees squares of a colour in each crop."""

import base64
import io
import json
import math
from functools import cache

import numpy as np
import pytest
from PIL import Image, ImageDraw

from tests.bodies import images_in, is_look, is_plan
from tests.media.viewing import saved
from ttsp import Settings, ask
from ttsp.boxes import contains_centre, overlap
from ttsp.search.findings import finding_of
from ttsp.search.plan import read_plan
from ttsp.simulator.config import Config, Fault
from ttsp.simulator.server import Simulator

COLOURS = {"cone": (255, 0, 0), "drum": (0, 0, 255), "dog": (0, 255, 0)}
CONE, DRUM = [200, 1300, 240, 1340], [2100, 200, 2140, 240]


def url_in(body):
    return images_in(body)[-1]["image_url"]["url"]


def picture_at(url):
    return Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2])))


@cache
def drawing(cones):
    picture = Image.new("RGB", (2400, 1600), "white")
    for box, name in [*((box, "cone") for box in cones), (DRUM, "drum")]:
        ImageDraw.Draw(picture).rectangle(box, COLOURS[name])
    return saved(picture, "PNG", compress_level=1)


@cache
def squares_of(colour, url):
    """Each is counted at its top left corner."""
    pixels = np.array(picture_at(url), np.int16)
    near = [np.abs(pixels[..., band] - level) < 60 for band, level in enumerate(colour)]
    is_ink = np.pad(near[0] & near[1] & near[2], (1, 0))
    return int((is_ink[1:, 1:] & ~is_ink[:-1, 1:] & ~is_ink[1:, :-1] & ~is_ink[:-1, :-1]).sum())


class Seer(Simulator):
    """`whole` and `crop` are replies with their probabilities. It counts without error."""

    plan, whole, crop = "one: cone", ("Answer: A", 0.8), ("Answer: A", 0.8)

    def __init__(self):
        super().__init__(Config(model="SmolVLM-500M", is_vllm=False, has_plugin=False))

    def chat(self, body, packed):
        text, probability = self._reply_to(body)
        if fault := next((f for f in self.config.faults if f.times != 0 and f.when(body)), None):
            if fault.kind == "error":
                return super().chat(body, packed)
            text = fault.message["content"]
        candidates = [{"logprob": math.log(probability)}] + [{"logprob": -20}] * 255
        token = {"token": text, "logprob": math.log(probability), "top_logprobs": candidates}
        choice = {"message": {"content": text}, "logprobs": {"content": [token]}}
        usage = {"prompt_tokens": 9 + 64 * len(images_in(body)), "completion_tokens": 1}
        return json.dumps({"choices": [choice], "usage": usage}).encode()

    def _reply_to(self, body):
        if not images_in(body):
            return self.plan, 0.9
        words = str([part.get("text") for part in body["messages"][0]["content"] if "text" in part])
        if is_look(body):
            name = next((name for name in COLOURS if name in words), "cone")
            return "Yes" if squares_of(COLOURS[name], url_in(body)) else "No", 0.99
        if (picture := picture_at(url_in(body))).width > 1024:
            return self.whole
        if "How many" in words:
            return str(squares_of(COLOURS["cone"], url_in(body))), 0.99
        return self.crop(picture) if callable(self.crop) else self.crop

    def ask(self, words, options=None, cones=(CONE,), region=None, **changes):
        picture = drawing(tuple(map(tuple, cones)))
        settings = Settings(base_url=self.base_url, preset="quick", retries=0, **changes)
        return ask(picture, words, options, settings, region=region)


@pytest.fixture
def seer():
    with Seer() as server:
        yield server


@pytest.mark.parametrize(
    ("reply", "sureness", "is_forced", "kind", "things"),
    [
        ("relation: 路锥; 油桶", 0.9, False, "relation", ["路锥", "油桶"]),
        ("count: 路锥", 0.9, True, "whole", []),
        ("one: 路锥", 0.3, False, "whole", []),
        ("one: kite", 0.9, False, "whole", []),
        ("<think>", 1.0, False, "whole", []),
        ("whole", 0.9, True, "one", []),
    ],
)
def test_an_unsure_plan_keeps_the_whole_picture_unless_a_setting_says_otherwise(
    reply, sureness, is_forced, kind, things
):
    settings = {"aim": "search" if is_forced else "auto"}
    run = {"search": {"sees_one_view": True}, "options": [], "settings": settings}
    plan = read_plan(run | {"question": "路锥和油桶哪个更大？"}, reply, sureness)
    assert (plan["kind"], plan["things"]) == (kind, things)


@pytest.mark.parametrize(
    ("words", "options", "answer"),
    [
        ("Is the cone to the left or right of the drum?", None, "left"),
        ("Is the drum above or below the cone?", ["below", "above"], "B"),
        ("Is that drum left or right of the cone?", ["on the left", "on the right"], "B"),
    ],
)
def test_a_side_is_read_from_the_boxes_and_each_thing_is_evidence(seer, words, options, answer):
    seer.plan, seer.whole = "relation: cone; drum", ("Answer: A" if options else "right", 0.55)
    result = seer.ask(words, options)
    assert (result.answer, result.needs_review) == (answer, False)
    boxes = {entry["region"]: entry["box"] for entry in result.evidence}
    assert contains_centre(boxes["cone"], CONE)
    assert contains_centre(boxes["drum"], DRUM)
    assert result.search["things"] == ["cone", "drum"]


def test_traces_see_both_things_of_any_other_relation(seer):
    seer.plan = "relation: cone; drum"
    result = seer.ask("Which is bigger, the cone or the drum?", ["cone", "drum"])
    for box in (trace["boxes"][0] for trace in result.traces[1:]):
        assert contains_centre(box, CONE)
        assert contains_centre(box, DRUM)


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("Seen from the cone, is the drum left or right of the cone?", None),
        ("Is the drum left or right of the cone as it sees things?", None),
        ("Is the drum left or right of the cone?", ["The cone is left", "The cone is right"]),
        ("Is the drum left or right of the cone?", ["left", "right", "neither"]),
        ("Where is the drum, seen from the cone?", ["on the left", "on the right"]),
    ],
)
def test_code_gives_no_side_where_the_question_may_mean_another(seer, words, options):
    seer.plan = "relation: cone; drum"
    assert [trace for trace in seer.ask(words, options).traces if "searched" in trace] == []


@pytest.mark.parametrize(
    ("on_the_left", "on_the_right", "side"),
    [(0.2, 0.01, "left"), (0.9, 0.88, None), (0.05, 0, None)],
)
def test_a_side_needs_a_glimpse_of_each_thing_and_a_clear_lead(on_the_left, on_the_right, side):
    cells = [[left, 0, left + 100, 100] for left in (0, 100, 200)]
    promises = [(on_the_left, 0, on_the_right), (0, 0.99, 0)]
    looks = [
        {"step": 0, "thing": thing, "box": box, "promise": promise}
        for thing, own in enumerate(promises)
        for box, promise in zip(cells, own, strict=True)
    ]
    plan = {"kind": "relation", "things": ["cone", "drum"]}
    run = {"search": plan, "question": "Is the cone left or right of the drum?", "options": []}
    finding = finding_of(run, looks, [])
    assert (finding and finding.answer) == side


CONES = [[x, y, x + 30, y + 30] for x in (100, 300, 1125, 2200) for y in (100, 700, 1400)]


@pytest.mark.parametrize(
    ("words", "whole", "answer", "is_trusted"),
    [
        ("How many cones are there?", ("12", 0.9), "12", True),
        ("How many cones are there?", ("4", 0.3), "12", True),
        ("How many different colours are there?", ("3", 0.99), "3", False),
    ],
)
def test_a_sum_beats_only_an_unsure_count_of_the_whole(seer, words, whole, answer, is_trusted):
    seer.plan, seer.whole = "count: cones", whole
    result = seer.ask(words, cones=CONES)
    assert (result.answer, not result.needs_review) == (answer, is_trusted)


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("What is the total amount?", None),
        ("How many cones of each colour are there?", None),
        ("How many cones are there?", ["1", "2", "more than 2"]),
    ],
)
def test_nothing_else_is_summed(seer, words, options):
    seer.plan = "count: cones"
    result = seer.ask(words, options, cones=CONES)
    assert (result.looks, result.traces[0]["boxes"]) == ([], [])


def test_a_tile_whose_count_cannot_be_read_leaves_the_answer_to_the_whole(seer):
    seer.plan, seer.whole = "count: cones", ("11", 0.2)

    def in_a_tile(body):
        return images_in(body) and picture_at(url_in(body)).width <= 1024

    seer.config.faults.append(Fault("say", in_a_tile, message={"content": "若干"}))
    assert seer.ask("How many cones are there?", cones=CONES).answer == "11"


def by_width_of_the_cone(tight, wide):
    def reply(picture):
        is_red = np.abs(np.array(picture, int) - COLOURS["cone"]).max(axis=2) < 60
        return tight if is_red.any(axis=0).sum() > 19 else wide

    return reply


@pytest.mark.parametrize(
    ("whole", "crop", "answer", "is_trusted"),
    [
        (("ABC 1234", 0.6), ("ABC1234", 0.6), "ABC1234", True),
        (("ABC1234", 0.4), ("BC123", 0.99), "ABC1234", False),
        (("X", 0.1), by_width_of_the_cone(("1234", 0.99), ("ABC1234", 0.6)), "ABC1234", False),
        (("ABC1284", 0.95), ("ABC1234", 0.3), "ABC1284", True),
        (("ABC1284", 0.99), ("ABC1234", 0.99), "ABC1234", False),
    ],
    ids=["agree", "part of the whole's", "part of a wider crop's", "weak crops", "both are sure"],
)
def test_the_crops_must_earn_a_win_over_the_whole_picture(seer, whole, crop, answer, is_trusted):
    seer.whole, seer.crop = whole, crop
    result = seer.ask("What is written on the cone?")
    assert (result.answer, not result.needs_review) == (answer, is_trusted)
    assert (result.traces[0]["boxes"], result.traces[0]["retained"]) == ([], True)


def test_a_sure_whole_picture_is_not_trusted_against_most_of_the_crops(seer):
    seer.whole, seer.crop = ("red", 0.99), by_width_of_the_cone(("green", 0.7), ("red", 0.9))
    result = seer.ask("What colour is the cone?")
    assert [trace["answer"] for trace in result.traces].count("green") == 4
    assert (result.answer, result.needs_review) == ("red", True)


def test_agreement_raises_the_confidence_and_disagreement_lowers_it_and_shows_both(seer):
    seer.whole, seer.crop = ("red", 0.9), ("red", 0.9)
    agreed = seer.ask("What colour is the cone?")
    seer.crop = ("green", 0.9)
    disputed = seer.ask("What colour is the cone?")
    seer.plan, seer.crop = "Hm", ("red", 0.9)
    alone = seer.ask("What colour is the cone?")
    assert disputed.confidence < alone.confidence < agreed.confidence
    assert "The whole picture gives red, and the search gives green." in disputed.warnings


@pytest.mark.parametrize("options", [None, ["200.94", "213.00"]], ids=["open", "options"])
def test_parts_cover_a_picture_in_which_nothing_is_sought(seer, options):
    seer.plan = "whole"
    result = seer.ask("What is the total?", options, adaptive=False)
    covered = np.zeros((1600, 2400), bool)
    for left, top, right, bottom in (box for trace in result.traces for box in trace["boxes"]):
        covered[top:bottom, left:right] = True
    assert covered.all()
    assert (result.looks, len(result.traces)) == ([], 4 + len(options or [None]))


@pytest.mark.parametrize(
    ("whole", "parts", "confidence"),
    [
        (("200.94", 0.95), ("200.94", 0.99), 0.95**5),
        (("200.94", 0.95), ("213.00", 0.9), 0.95**5 * 0.4),
        (("200.94", 0.95), ("7.10", 0.03), 0.95**5 * 0.98),
        (("No", 0.6), ("No", 0.99), 0.6**5),
        (("Yes", 0.1), ("No", 0.99), 0.1**5 * 0.34),
        (("Not there", 0.6), ("Red", 0.9), 0.6**5 * 0.4),
    ],
    ids=["agree", "sure dissent", "guesses", "blind assent", "no vote", "absent"],
)
def test_parts_can_cast_doubt_on_the_whole_and_nothing_more(seer, whole, parts, confidence):
    seer.plan, seer.whole, seer.crop = "whole", whole, parts
    result = seer.ask("What does it show?")
    assert (result.answer, result.confidence) == (whole[0], pytest.approx(confidence, abs=1e-4))
    assert ("views_disagree" in result.warning_codes) == (whole[0] != parts[0])


def test_a_count_of_the_whole_is_not_checked_on_parts(seer):
    seer.plan, seer.whole = "whole", ("2", 0.99)
    result = seer.ask("How many cones stand in a row?")
    assert [trace["boxes"] for trace in result.traces] == [[]]


def test_a_search_keeps_to_the_callers_region(seer):
    region = [100, 900, 1300, 1600]
    result = seer.ask("What colour is the cone?", region=region)
    boxes = [look["box"] for look in result.looks] + [e["box"] for e in result.evidence]
    assert [overlap(box, region) for box in boxes] == boxes
    assert contains_centre(result.evidence[0]["box"], CONE)


def test_a_thing_that_is_not_found_is_not_given_a_colour(seer):
    seer.plan = "one: dog"
    assert seer.ask("What colour is the dog?").answer == "Not there"
    assert seer.ask("What colour is the dog?", may_decline=False).answer != "Not there"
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


def test_an_answer_of_the_parts_alone_has_no_confidence(seer):
    def shows_the_whole(body):
        return bool(images_in(body)) and picture_at(url_in(body)).width > 1024

    seer.plan, seer.crop = "whole", ("213.00", 0.99)
    seer.config.faults.append(Fault("error", shows_the_whole, status=400, times=5))
    result = seer.ask("What is the total?")
    assert (result.answer, result.confidence, result.needs_review) == ("213.00", 0, True)
    assert "traces_failed" in result.warning_codes
