"""Set-ups that look well until a trace is really run."""

import json
from functools import cache

import pytest

from tests.bodies import calling, images_in, is_later_turn
from tests.media.viewing import saved
from tests.serving.mock_servers import SERVERS, Habits, MockServer
from ttsp.cli.doctor.trial import CODE, draw_trial
from ttsp.cli.main import main
from ttsp.simulator.config import Fault


@cache
def trial_as_a_file():
    return saved(draw_trial(), "PNG", compress_level=1)


@pytest.fixture
def doctor(capsys, monkeypatch):
    monkeypatch.setattr("ttsp.cli.doctor.trial.draw_trial", trial_as_a_file)

    def run(server, *flags):
        code = main(
            ["doctor", "--base-url", server.base_url, "--model", server.config.model, *flags]
        )
        lines = capsys.readouterr().out.replace("\n" + " " * 20, " ").splitlines()
        return code, {line[8:20].strip(): line[:8] + line[20:] for line in lines}

    return run


def script(server, box=(760, 180, 840, 250), answer=CODE):
    zoom = calling(json.dumps({"bbox_2d": box}))
    server.config.faults += [
        Fault(
            "say", is_later_turn, message={"content": f"\\boxed{{{answer}}}", "tool_calls": None}
        ),
        Fault("say", images_in, message=zoom),
    ]


def test_a_sound_set_up_passes_every_check(doctor, simulator):
    script(simulator)
    code, checks = doctor(simulator)
    assert code == 0 and list(checks)[-5:] == ["zoom", "aim", "box", "crop", "answer"]
    assert all(said.startswith("ok") for said in checks.values()), checks


def test_every_missing_flag_is_named_at_once(doctor, simulator):
    vars(simulator.config).update(
        max_logprobs=20, parses_tools=False, max_images=2, has_plugin=False
    )
    code, checks = doctor(simulator)
    flags = (
        "--max-logprobs 256",
        "--limit-mm-per-prompt",
        "--tool-call-parser",
        "VLLM_PLUGINS=ttsp",
    )
    assert code == 1 and all(flag in " ".join(checks.values()) for flag in flags)


@pytest.mark.parametrize(
    ("box", "backbone", "advice"),
    [
        ((180, 760, 250, 840), "qwen3-vl", "y first: set --backbone gemini"),
        ((940, 150, 1020, 215), "qwen3-vl", "pixels of the view: set --backbone qwen2.5-vl"),
        ((760, 180, 840, 250), "gemini", "x first: set --backbone qwen3-vl"),
    ],
)
def test_another_convention_for_boxes_is_named(doctor, simulator, box, backbone, advice):
    script(simulator, box)
    code, checks = doctor(simulator, "--backbone", backbone)
    assert code == 1 and checks["box"].startswith("failed") and advice in checks["box"]


def test_a_model_that_merely_gets_it_wrong_is_a_warning(doctor, simulator):
    script(simulator, (0, 0, 100, 100), "1111")
    code, checks = doctor(simulator)
    assert code == 0 and checks["box"][:7] == checks["answer"][:7] == "warning"


@pytest.mark.parametrize(
    ("habits", "check", "words"),
    [
        (SERVERS["gpt-4o"], "scores", "warning The server gives no logprobs on tool calls"),
        (SERVERS["ollama"], "model", "OLLAMA_CONTEXT_LENGTH"),
        (
            Habits(owner="llamacpp", tool_images="dropped"),
            "crop",
            "failed  The crop does not reach",
        ),
        (Habits(silent_context=800), "crop", "failed  The crop does not reach"),
        (Habits(ignores=("tools",)), "zoom", "failed  The model is never shown the tool"),
    ],
)
def test_what_a_server_loses_in_silence_shows(doctor, habits, check, words):
    with MockServer(habits) as server:
        assert words in doctor(server)[1][check]


def test_a_model_that_will_not_zoom_is_a_warning(doctor, simulator):
    simulator.config.faults.append(
        Fault("say", message={"content": "\\boxed{1}", "tool_calls": None})
    )
    code, checks = doctor(simulator)
    assert code == 0 and "offered the tool, and did not zoom" in checks["zoom"]


def test_replies_that_arrive_as_reasoning_are_read_and_warned_of(doctor, simulator):
    simulator.config.faults.append(
        Fault("say", message={"content": None, "reasoning": f"\\boxed{{{CODE}}}"})
    )
    _, checks = doctor(simulator)
    assert "enable_thinking" in checks["tool calls"] and checks["answer"].startswith("ok")
