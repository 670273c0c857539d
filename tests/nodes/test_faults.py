"""What a model or a server can get wrong inside one trace or one audit."""

import json
import math
from unittest.mock import ANY

import pytest
from PIL import Image

from tests.bodies import calling, images_in, is_audit, is_first_turn, is_later_turn, is_turn
from ttsp import InputError, ask
from ttsp.lookups import crops_of
from ttsp.simulator.config import Fault
from ttsp.simulator.scenes import draw_scene
from ttsp.tools.tool_calls import recover_calls

ZOOM = calling('{"bbox_2d": [0, 0, 1000, 1000]}')


@pytest.fixture
def one(settings):
    return settings.changed(rounds=1, width=1)


@pytest.mark.parametrize(
    ("fault", "status", "reason"),
    [
        (Fault("truncate"), "truncated", "cut off"),
        (Fault("error", status=400), "failed", "HTTP 400"),
        (Fault("error", status=500), "failed", "HTTP 500"),
        (Fault("garbage"), "failed", "no chat completion"),
        (Fault("hang"), "failed", "in time"),
        (Fault("say", message={"content": "Unclear."}), "no_answer", "one of the options"),
        (Fault("say", message={"content": None}), "no_answer", "one of the options"),
        (Fault("say", message={"content": 5, "tool_calls": [7]}), "failed", "no chat completion"),
        (
            Fault("error", status=400, message={"content": "over the maximum model length"}),
            "context_overflow",
            "too long",
        ),
    ],
)
def test_one_bad_trace_does_not_sink_its_round(
    simulator, small, question, scene, fault, status, reason
):
    seeds = []

    def is_victim(body):
        seeds.extend([body.get("seed")] * is_later_turn(body))
        return is_later_turn(body) and body["seed"] == seeds[0]

    fault.when = is_victim
    simulator.config.faults.append(fault)
    patience = {"timeout": 8, "retries": 0} if fault.kind == "hang" else {}
    result = ask(**question, settings=small.changed(rounds=1, gate_ratio=0, **patience))
    (bad,) = [trace for trace in result.traces if trace["status"] != "answered"]
    assert (bad["status"], bad["retained"], bad["score"], bad["answer"]) == (
        status,
        False,
        None,
        None,
    )
    assert reason in bad["reason"] and len(bad["boxes"]) == 1
    assert result.answer == scene.answer


def test_with_no_valid_trace_there_is_no_answer_and_no_audit(simulator, small, question):
    simulator.config.faults.append(Fault("truncate", is_turn))
    result = ask(**question, settings=small)
    assert (result.answer, result.votes) == (None, {})
    assert "8 of 8: A turn was cut off" in result.reason
    assert not any(map(is_audit, simulator.requests))


@pytest.mark.parametrize(
    ("message", "reply"),
    [
        *[
            (calling(text), "bbox_2d")
            for text in ("null", "false", "3", "{oops", '{"bbox_2d": [1]}')
        ],
        (calling('{"bbox_2d": [0, 0, NaN, 9]}'), "not valid JSON"),
        (calling('{"bbox_2d": [0, 0, 9, 99999999999999999999999]}'), "not valid JSON"),
        (calling('{"bbox_2d": [2000, 0, 3000, 9]}'), "misses image 0"),
        (calling('{"bbox_2d": [0, 0, 9, 9], "img_idx": 4}'), "no image 4"),
        (calling("{}", name="search"), "The only tool is"),
        ({"content": "<tool_call>{oops</tool_call> \\boxed{A}"}, "not valid JSON"),
        (calling('{"bbox_2d": "[0, 0, 99, 99]", "label": null, "canvas": 1}'), "that region"),
        (
            {
                "content": None,
                "reasoning": f"<tool_call>{json.dumps(ZOOM['tool_calls'][0]['function'])}",
            },
            "that region",
        ),
    ],
)
def test_every_call_is_answered_and_replayed_as_valid_json(
    simulator, one, question, message, reply
):
    simulator.config.faults.append(Fault("say", is_first_turn, message=message))
    (trace,) = ask(**question, settings=one).traces
    _, _, assistant, tool = next(filter(is_later_turn, simulator.requests))["messages"]
    (call,) = assistant["tool_calls"]
    assert isinstance(json.loads(call["function"]["arguments"]), dict)
    assert tool["tool_call_id"] == call["id"] and reply in json.dumps(tool["content"])
    assert trace["status"] == "answered"


def test_a_call_left_in_the_text_gives_the_same_traces(simulator, small, question):
    parsed = ask(**question, settings=small).traces
    simulator.config.faults.append(Fault("unparsed_call"))
    assert ask(**question, settings=small).traces == parsed


@pytest.mark.parametrize(
    "message",
    [
        {"content": "\\boxed{B}", "reasoning": "Maybe \\boxed{A}"},
        {"content": "\\boxed{B}", "reasoning_content": "Maybe \\boxed{A}"},
        {"content": "Maybe \\boxed{A}</think>\\boxed{B}"},
    ],
)
def test_reasoning_is_kept_apart_and_reaches_the_auditor(simulator, small, question, message):
    simulator.config.faults.append(Fault("say", is_later_turn, message=message))
    first = ask(**question, settings=small.changed(width=1)).traces[0]
    assert (first["answer"], first["turns"][-1]["reasoning"]) == ("B", "Maybe \\boxed{A}")
    assert "Maybe" in json.dumps(next(filter(is_audit, simulator.requests)))


def test_the_last_turn_asks_for_the_answer(simulator, one, question):
    simulator.config.faults.append(Fault("say", is_turn, message=ZOOM))
    (trace,) = ask(**question, settings=one.changed(max_turns=3)).traces
    turns = list(filter(is_turn, simulator.requests))
    assert [body["tool_choice"] for body in turns] == ["auto", "auto", "none"]
    assert "cannot zoom again" in turns[-1]["messages"][-1]["content"][-1]["text"]
    assert (trace["status"], len(trace["boxes"])) == ("no_answer", 2)


def test_an_8k_image_with_greedy_crops_stays_inside_the_context(simulator, one):
    simulator.config.faults.append(
        Fault("say", lambda b: is_turn(b) and b["tool_choice"] == "auto", message=ZOOM)
    )
    (trace,) = ask(Image.new("RGB", (7680, 4320)), "What colour?", settings=one).traces
    assert trace["status"] == "answered" and len(trace["boxes"]) >= 3
    assert "no room" in trace["turns"][-2]["calls"][0]["reply"]
    assert 45_000 < trace["turns"][-1]["usage"]["prompt_tokens"] < 51_200


def test_a_question_that_cannot_fit_is_refused_before_any_request(simulator, one, question):
    with pytest.raises(InputError, match="Shorten the question"):
        ask(question["image"], "why " * 2000, settings=one.changed(context_tokens=2048))
    assert simulator.requests == []


def test_long_traces_are_shortened_to_fit_the_audit(simulator, small, question):
    simulator.config.padding_words, simulator.config.max_model_len = 500, 4096
    result = ask(**question, settings=small.changed(gate_ratio=0))
    assert result.ledgers[0]["warning"] is None
    assert "[...]" in json.dumps(next(filter(is_audit, simulator.requests)))


def test_several_images_are_shown_and_each_can_be_cropped(simulator, one, question):
    second = calling('{"bbox_2d": [0, 0, 500, 500], "img_idx": 1}')
    simulator.config.faults.append(Fault("say", is_first_turn, message=second))
    result = ask([question["image"], Image.new("RGB", (400, 200))], "Which?", settings=one)
    assert len(images_in(simulator.requests[0])) == 2
    crop = result.traces[0]["turns"][0]["calls"][0]["crop"]
    assert (crop["image"], crop["box"]) == (1, [0, 0, 200, 100])


@pytest.mark.parametrize(
    "fault",
    [
        Fault("truncate"),
        Fault("error", status=400),
        Fault("say", message={"content": "Sorry."}),
        Fault("say", message={"content": '{"confirmed": 3}'}),
    ],
)
def test_an_unusable_audit_keeps_the_previous_ledger_and_warns(simulator, small, question, fault):
    fault.when = lambda body: is_audit(body) and "E1.1" in json.dumps(body)
    simulator.config.faults.append(fault)
    result = ask(**question, settings=small.changed(rounds=3, width=3))
    first, second = ([line["claims"] for line in ledger["confirmed"]] for ledger in result.ledgers)
    assert first == second != []
    assert [warning.split(".")[0] for warning in result.warnings] == [
        "Round 2: The ledger is unchanged"
    ]


def test_identical_traces_are_warned_of(simulator, small, question, monkeypatch):
    monkeypatch.setattr("ttsp.prompts.requests.request_seed", lambda *place: 0)
    assert "identical" in ask(**question, settings=small).warnings[0]


def test_a_time_out_is_not_taken_for_a_missing_image(simulator, small, question):
    simulator.config.faults.append(Fault("hang", is_audit))
    result = ask(**question, settings=small.changed(width=2, timeout=8, retries=0))
    assert sum(map(is_audit, simulator.requests)) == 1 and "in time" in result.warnings[-1]


def test_view_tokens_caps_every_view_below_the_backbones_least_size(simulator, one):
    scene = draw_scene(3, width=3072)
    result = ask(scene.image, scene.question, settings=one.changed(view_tokens=40))
    crops = crops_of(result.traces[0]["turns"])
    assert crops and all(
        30 <= math.prod(v["shown_size"]) / 32**2 <= 40 for v in result.images + crops
    )
    assert result.images[0]["size"] == [3072, 1920]


XML = "<function=image_zoom_in_tool><parameter=bbox_2d>[500, 500, 800, 800]</parameter></function>"


@pytest.mark.parametrize(
    "message",
    [
        {"content": f"Let me look.\n{XML}</tool_call>"},
        {"content": "Let me look.", "reasoning": f"Hm. <tool_call>{XML}</tool_call>"},
        {"content": XML.replace("[500, 500, 800, 800]", "500, 500, 800, 800")},
        {"content": '{"name": "", "parameters": {"bbox_2d": [500, 500, 800, 800]}}</tool_call>'},
        calling('{"bbox_2d": [0.5, 0.5, 0.8, 0.8]}'),
    ],
)
def test_a_call_is_found_wherever_the_model_put_it(simulator, one, message):
    simulator.config.faults.append(
        Fault("say", is_first_turn, message={"tool_calls": None} | message)
    )
    (trace,) = ask(Image.new("RGB", (640, 480)), "What?", settings=one).traces
    assert trace["boxes"][0] == [320, 240, 512, 384]


def test_a_call_that_was_only_mused_on_is_no_zoom(simulator, one, question):
    message = {"content": "\\boxed{A}", "reasoning": f"I could call {XML}", "tool_calls": None}
    simulator.config.faults.append(Fault("say", is_turn, message=message))
    assert ask(**question, settings=one).traces[0]["boxes"] == []


@pytest.mark.parametrize("junk", ["<parameter=a>", "<function=", "{} "])
def test_a_megabyte_of_junk_in_a_call_is_read_to_its_end(junk):
    """A reader that was quadratic would outlast the suite's time limit."""
    assert recover_calls(f"Hm.<tool_call><function=f>{junk * 100_000}", ()) == ("Hm.", [ANY])


def test_a_doubtful_vote_abstains_with_its_reason_and_votes(simulator, small, question):
    simulator.config.faults.append(
        Fault("say", is_later_turn, 1, message={"content": "\\boxed{F}"})
    )
    result = ask(**question, settings=small.changed(gate_ratio=0, abstain_below=1))
    assert result.answer is None and len(result.votes) > 1 and "--abstain-below" in result.reason
    assert ask(**question, settings=small.changed(abstain_below=0.5)).answer


def test_a_vote_of_few_traces_is_warned_of(simulator, small, question):
    unsure = {"content": "It is too blurred, and I cannot read it."}
    simulator.config.faults.append(Fault("say", is_first_turn, 7, message=unsure))
    result = ask(**question, settings=small)
    assert "Only 1 of 8 traces gave an answer" in result.warnings[-1]
