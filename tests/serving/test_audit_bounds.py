"""A decoder that wants nothing but white space, one letter or one digit still ends its audit."""

import json

import pytest

from scripts.cpu_server import POCKET_GGUF
from scripts.pocket.scenes import QUESTION, draw_scene
from ttsp import Settings, ask

TOKENS = json.loads((POCKET_GGUF.parent.parent / "model/tokenizer.json").read_text())["model"][
    "vocab"
]


@pytest.mark.parametrize("engine", ["llama", "vllm"])
@pytest.mark.parametrize(
    "favourite", ["Ċ", "Ġ", "x", "7"], ids=["line", "space", "letter", "digit"]
)
def test_an_audit_cannot_run_on(request, monkeypatch, engine, favourite):
    server = request.getfixturevalue(engine)
    bias = {"logit_bias": {str(TOKENS[favourite]): 100}}
    monkeypatch.setattr(
        "ttsp.serving.models.base.greedy",
        lambda *a: {"max_tokens": 4000, "temperature": 0, "extra_body": {}} | bias,
    )
    small = {"rounds": 2, "width": 2, "view_tokens": 16, "max_confirmed": 1, "max_conflicts": 1}
    settings = Settings(base_url=server.base_url, api_key=server.api_key, **small)
    (ledger,) = ask(draw_scene(1).image, QUESTION, settings=settings).ledgers
    assert ledger["warning"] is None and ledger["usage"]["completion_tokens"] < 4000
