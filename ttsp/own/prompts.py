"""A user's folder of templates: reading it, and trying each template before any call is made."""

import hashlib
import json
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from jinja2 import TemplateSyntaxError, meta
from jinja2.nodes import Name

from ..errors import InputError
from ..prompts.render import OUR_PROMPTS, OUR_TEMPLATES, Prompts
from ..serving.profiles import QWEN3
from ..settings import RunSettings
from ..text import decode_text
from ..tools.zoom import ZOOM_SCHEMA

_LOOK = {"shown": [], "outline": "", "searchable": True}
_PICTURE = {"digest": "0" * 64, "size": [800, 600], "shown_size": [800, 600]}
_RUN: dict[str, Any] = {
    "question": "What?",
    "options": [],
    "images": [_PICTURE],
    "asks_for": "short",
    "model": "m",
}
_RUN |= {"settings": RunSettings().stored(), "intent": []}
_RUNS = [
    _RUN,
    _RUN | {"options": ["red", "blue"]},
    _RUN | {"answer_schema": {"properties": {"total": {}}}, "asks_for": "object"},
    _RUN | {"first_look": _LOOK, "earlier_turns": [], "instructions": "Be brief."},
]
_QUESTION: dict[str, Any] = {"run": _RUN, "vision": QWEN3}
_ENTRY = {"id": "E1.1", "region": "", "img_idx": 0, "bbox_2d": [0, 0, 1, 1]}
_LEDGER = {"confirmed": [_ENTRY | {"claim": "a"}], "conflicts": [_ENTRY | {"claims": ["a", "b"]}]}
_ATTEMPT = {"zooms": [], "text": "", "answer": "a"}
# All that each template is given, with a value that it may have.
VARIABLES: dict[str, dict[str, Any]] = {
    "audit": {"run": _RUN, "traces": [_ATTEMPT | {"trace": 1}], **_LEDGER},
    "auditor": {"vision": QWEN3, "settings": RunSettings()},
    "boxes": {"vision": QWEN3},
    "caption": {"index": 0, "file": "a.pdf", "page": 1},
    "critique": {"run": _RUN, "attempt": _ATTEMPT},
    "document": {"look": _LOOK},
    "field_guidance": {
        "confirmed": [{"field": "total", "value": 1}],
        "conflicts": [{"field": "date", "readings": [1, 2]}],
    },
    "fields": {"run": _RUNS[2], "vision": QWEN3},
    "guidance": _LEDGER,
    "hits": {"hits": [{"page": 1, "img_idx": 0, "bbox_2d": [0, 0, 1, 1], "text": "a"}]},
    "judge": {"question": "What?", "accepted": ["a"], "answer": "b"},
    "last_turn": {},
    "ledger": _LEDGER,
    "lessons": {"best": _ATTEMPT, "lessons": []},
    "look": {"run": _RUN, "thing": "dog"},
    "plan": {},
    "count": {"run": _RUN},
    "mend": {"complaint": "It holds no JSON object."},
    "new_role": {"role": "You audit."},
    "outline": {"files": []},
    "plain_task": {"run": _RUN},
    "question": {"run": _RUN},
    "reflect": {"run": _RUN, "chosen": _ATTEMPT, "rejected": [_ATTEMPT]},
    "refusal": {"why": "bad arguments", "detail": "", "vision": QWEN3},
    "revise": {"attempt": _ATTEMPT, "criticism": "Look again."},
    "schema": {"schema": {}},
    "system": _QUESTION,
    "task": _QUESTION,
    "tools": {"schemas": [ZOOM_SCHEMA], "vision": QWEN3},
    "zoomed": {},
}


def load_prompts(folder: Path | None) -> Prompts:
    if folder is None:
        return OUR_PROMPTS
    own = {name: text for name, text in _read(folder).items() if text != OUR_TEMPLATES[name]}
    if not own:
        return OUR_PROMPTS
    digest = hashlib.sha256(json.dumps(own, sort_keys=True).encode()).hexdigest()[:12]
    prompts = Prompts.of(own, digest)
    for name, text in own.items():
        if flaw := _flaw_of(name, text, prompts):
            raise InputError(f"The prompt {folder / name} is broken. {flaw}")
    return prompts


def _read(folder: Path) -> dict[str, str]:
    try:
        files = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".")]
        for path in files:
            if path.name not in OUR_TEMPLATES:
                close = get_close_matches(path.name.lower(), OUR_TEMPLATES, 1)
                advice = f"Did you mean {close[0]}?" if close else "`ttsp prompts` writes them all."
                raise InputError(f"{path} is not the name of one of TTSP's prompts. {advice}")
        return {path.name: _text_of(path) for path in files}
    except OSError as error:
        raise InputError(f"{error.filename} cannot be read: {error.strerror}.") from None


def _text_of(path: Path) -> str:
    try:
        return decode_text(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeError:
        raise InputError(f"{path} is not Unicode text. Save it as UTF-8.") from None


def _flaw_of(name: str, text: str, prompts: Prompts) -> str | None:
    given, environment = VARIABLES[name.removesuffix(".jinja")], prompts.environment
    try:
        tree = environment.parse(text)
        assigned = {variable.name for variable in tree.find_all(Name) if variable.ctx == "store"}
        if unknown := meta.find_undeclared_variables(tree) - given.keys() - assigned:
            return f"It uses {min(unknown)}, and is given only: {', '.join(given) or 'nothing'}."
        for run in _RUNS if given.get("run") is _RUN else [given.get("run")]:
            environment.get_template(name).render(given | {"run": run})
        for tier in given.keys() & _LEDGER.keys():  # Either may be empty.
            environment.get_template(name).render(given | {tier: []})
    except TemplateSyntaxError as error:
        return f"Line {error.lineno}: {error.message}"
    except Exception as error:  # A template can raise anything that Python can.
        return f"{type(error).__name__}: {error}"
    return None
