"""Traces and ledgers as the model reads them, with boxes in its own coordinates."""

import json
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from ..answers.json_text import as_json
from ..lookups import crops_of
from ..records import Box, Call, EarlierTurn, Entry, Hit, Ledger, Run, Trace
from ..serving.profiles import vision_of
from ..text import storable
from ..tools.geometry import to_model
from .render import render
from .tokens import text_tokens

MOST_HISTORY_TOKENS, TOKENS_PER_TURN = 2000, 20
MOST_ANSWER_TOKENS = 150
MOST_FIELD_TOKENS = MOST_OUTPUT_TOKENS = 4000


def ledger_digest(run: Run, ledger: Ledger | None) -> dict[str, list[dict[str, Any]]]:
    def place(entry: Entry) -> dict[str, Any]:
        return {"region": entry["region"], **_location(run, entry["image"], entry["box"])}

    confirmed, conflicts = (ledger["confirmed"], ledger["conflicts"]) if ledger else ([], [])
    return {
        "confirmed": [{"id": e["id"], "claim": e["claims"][0], **place(e)} for e in confirmed],
        "conflicts": [{"id": e["id"], "claims": e["claims"], **place(e)} for e in conflicts],
    }


def ledger_guidance(run: Run, ledger: Ledger | None) -> str:
    """What a guided trace is told. An empty ledger tells it nothing."""
    digest = ledger_digest(run, ledger)
    return render("guidance", **digest) if any(digest.values()) else ""


def field_guidance(run: Run, ledger: Ledger) -> str:
    """The open fields come first in the room that there is. One that is left out is read anew."""
    room = min(MOST_FIELD_TOKENS, run["settings"]["context_tokens"] // 8)
    lines: dict[str, list[dict[str, Any]]] = {"confirmed": [], "conflicts": []}
    for entry in ledger["conflicts"]:
        place = _location(run, entry["image"], entry["box"]) if entry["box"] else {}
        lines["conflicts"].append({"field": entry["id"], "readings": entry["claims"], **place})
    whole = (entry for entry in ledger["confirmed"] if not entry["claims"][0].endswith("..."))
    lines["confirmed"] = [{"field": entry["id"], "value": entry["claims"][0]} for entry in whole]
    for tier in ("conflicts", "confirmed"):
        costs = list(accumulate(text_tokens(as_json(line)) for line in lines[tier]))
        fitting = bisect_right(costs, room)
        lines[tier], room = lines[tier][:fitting], room - (costs[fitting - 1] if fitting else 0)
    for line in lines["confirmed"] + lines["conflicts"]:
        line |= {key: _as_data(line[key]) for key in ("value", "readings") if key in line}
    return render("field_guidance", **lines) if any(lines.values()) else ""


def _as_data(claim: str | list[str]) -> Any:
    """A claim about a field is JSON, unless it was cut short or a person wrote it."""
    if isinstance(claim, list):
        return list(map(_as_data, claim))
    try:
        return json.loads(claim)
    except ValueError:
        return claim


def with_reply(call: Call, run: Run, room: int) -> Call:
    """A call that a tool has answered, with the words for the model, in `room` tokens."""
    if "output" in call:
        output = _clipped(call["output"], min(room, MOST_OUTPUT_TOKENS))
        return {**call, "reply": output or "(nothing)", "output": output}
    if "hits" not in call:
        return {"reply": render("zoomed"), **call}
    hits = list(call["hits"])
    while len(hits) > 1 and text_tokens(_hits_digest(run, hits)) > room:
        hits.pop()
    return {**call, "reply": _hits_digest(run, hits), "hits": hits}


def _hits_digest(run: Run, hits: list[Hit]) -> str:
    lines = [
        {"page": run["images"][hit["image"]].get("page")}
        | _location(run, hit["image"], hit["box"])
        | {"text": hit["text"]}
        for hit in hits
    ]
    return render("hits", hits=lines)


def trace_digest(run: Run, trace: Trace, max_tokens: int) -> dict[str, Any]:
    parts = [part for turn in trace["turns"] for part in (turn["reasoning"], turn["text"]) if part]
    first = trace.get("rotation", 0)
    order: dict[str, Any] = (
        {"options_as_seen": run["options"][first:] + run["options"][:first]} if first else {}
    )
    return order | {
        "zooms": [_location(run, c["image"], c["box"]) for c in crops_of(trace["turns"])],
        "text": _clipped("\n".join(parts), max_tokens),
        "answer": _answer_as_given(run, trace),
    }


def _answer_as_given(run: Run, trace: Trace) -> str | None:
    """A long one is in the trace's text too, where it has its share of the room."""
    if trace.get("form") in ("point", "box"):
        corners = to_model(trace["value"] * 2, run["images"][trace["image"]], vision_of(run))
        return str(corners[: len(trace["value"])])
    return trace["answer"] and _clipped(trace["answer"], MOST_ANSWER_TOKENS)


def latest_that_fit(turns: Sequence[EarlierTurn], max_tokens: int) -> list[EarlierTurn]:
    """A chat's last turns. A long one loses its middle, so that it does not crowd out the rest."""
    room, kept = min(max_tokens, MOST_HISTORY_TOKENS), list[EarlierTurn]()
    each = room // 3
    for turn in reversed(turns):
        text = _clipped(storable(turn["text"]), each)
        if (room := room - text_tokens(text) - TOKENS_PER_TURN) < 0:
            break
        kept.insert(0, EarlierTurn(speaker=turn["speaker"], text=text))
    return kept


def _location(run: Run, image: int, box: Box | None) -> dict[str, Any]:
    if box is None:
        return {"img_idx": image}
    return {"img_idx": image, "bbox_2d": to_model(box, run["images"][image], vision_of(run))}


def _clipped(text: str, max_tokens: int) -> str:
    """Drop the middle: a trace plans at its start and concludes at its end."""
    clipped, tokens = text, text_tokens(json.dumps(text, ensure_ascii=False))
    kept = len(text) // 2
    while kept and tokens > max_tokens:  # The ends may be denser than the middle.
        kept = max(0, min(kept - 1, kept * max_tokens // tokens))
        clipped = f"{text[:kept]} [...] {text[len(text) - kept :]}"
        tokens = text_tokens(json.dumps(clipped, ensure_ascii=False))
    return clipped
