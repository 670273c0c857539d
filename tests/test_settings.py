import json
import math

import pytest
from pydantic import ValidationError

from ttsp import Settings
from ttsp.settings import RunSettings


def test_defaults_are_the_papers():
    paper = {
        "rounds": 4,
        "width": 8,
        "fresh_ratio": 0.4,
        "gate_ratio": 0.4,
        "top_logprobs": 256,
        "critical_tokens": 128,
        "vote_temperature": 1,
        "audit_traces": 4,
        "max_confirmed": 8,
        "max_conflicts": 4,
        "temperature": 1,
        "top_p": 1,
        "top_k": 0,
        "context_tokens": 51_200,
        "turn_tokens": 4096,
        "max_turns": 10,
    }
    assert Settings().stored().items() >= paper.items()


@pytest.mark.parametrize(
    "bad",
    [
        {"rounds": 0},
        {"gate_ratio": 1},
        {"fresh_ratio": math.nan},
        {"vote_temperature": math.nan},
        {"seed": 2**70},
        {"base_url": "localhost:8000"},
        {"base_url": "http://user:secret@localhost/v1"},
        {"api_key": "secret\nkey"},
        {"checkpoint": "mysql://secret"},
        {"widht": 4},
    ],
)
def test_bad_settings_are_named_without_their_value(bad):
    with pytest.raises(ValidationError, match=next(iter(bad))) as caught:
        Settings(**bad)
    assert "secret" not in str(caught.value)


def test_an_argument_beats_a_variable(monkeypatch):
    monkeypatch.setenv("TTSP_WIDTH", "3")
    monkeypatch.setenv("TTSP_BASE_URL", "http://localhost:1/")
    assert (Settings().width, Settings(width=5).width) == (3, 5)
    assert Settings().base_url == "http://localhost:1/v1"


def test_stored_settings_are_strict_json_without_secrets():
    text = json.dumps(
        Settings(vote_temperature=math.inf, api_key="secret").stored(), allow_nan=False
    )
    assert RunSettings.model_validate_json(text).vote_temperature == math.inf
    assert "api_key" not in text


def test_each_flag_or_variable_beats_the_preset(monkeypatch):
    monkeypatch.setenv("TTSP_WIDTH", "8")
    quick = Settings(preset="quick", adaptive=False)
    assert (quick.rounds, quick.width, quick.adaptive, quick.stop_confidence) == (3, 8, False, 0.95)
    assert quick.changed(preset="paper").stored() == Settings().stored()
    assert Settings().changed(seed=1).changed(preset="quick").view_tokens == 1024
