"""SmolVLM stands in for the default model only when that one cannot be had."""

import pytest

from tests.serving.test_weights import hub  # noqa: F401
from ttsp import EndpointError, InputError, Settings, local_engine
from ttsp.serving.engines import llama_launch, local
from ttsp.serving.engines.llama_launch import OFFICIAL
from ttsp.serving.engines.weights import SMOLVLM, Weights


@pytest.fixture(autouse=True)
def forgotten(monkeypatch):
    monkeypatch.setattr(local, "FALLBACKS", {})


def chosen():
    return local.for_local_engine(Settings(engine="llama.cpp")).model


@pytest.mark.parametrize("is_listed", [False, True])
def test_a_refusal_falls_back_and_says_how_to_get_the_better_model(hub, caplog, is_listed):  # noqa: F811
    hub.statuses, hub.lists_what_it_refuses = dict.fromkeys(OFFICIAL, 403), is_listed
    assert chosen() == SMOLVLM
    assert "The hub refuses Qwen" in caplog.text
    assert "HF_TOKEN" in caplog.text


def test_a_passing_fault_does_not(hub):  # noqa: F811
    hub.statuses = dict.fromkeys(OFFICIAL, 503)
    assert chosen() in OFFICIAL


def test_too_little_memory_falls_back(hub, monkeypatch, caplog):  # noqa: F811
    for name in ("free_memory", "total_memory"):
        monkeypatch.setattr(llama_launch, name, lambda: 3 * 2**30)
    assert chosen() == SMOLVLM
    assert "does not fit in memory" in caplog.text


@pytest.mark.parametrize(
    ("model", "error", "words"),
    [
        (llama_launch.SMALL_MODEL, EndpointError, f"HTTP 403.*--model {SMOLVLM}"),
        ("me/plain", InputError, "needs a repository of GGUF files"),
    ],
)
def test_a_named_model_is_never_replaced(hub, model, error, words):  # noqa: F811
    hub.statuses = dict.fromkeys(OFFICIAL, 403)
    with pytest.raises(error, match=words), local_engine(Settings(engine="llama.cpp", model=model)):
        pass


@pytest.mark.parametrize("status", [429, 503])
def test_a_model_that_is_on_disk_answers_while_the_hub_is_away(hub, caplog, monkeypatch, status):  # noqa: F811
    hub.statuses = dict.fromkeys(OFFICIAL, status)
    monkeypatch.setattr(Weights, "on_disk", lambda self: ["a"] * (self.repository == SMOLVLM))
    assert chosen() == SMOLVLM
    assert "cannot be downloaded now" in caplog.text
