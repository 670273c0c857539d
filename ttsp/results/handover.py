"""What a person is shown when an answer or a ledger is handed to them."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ..answers.options import LETTERS, options_of
from ..errors import TTSPError
from ..lookups import places_seen
from ..media.images.store import ImageStore
from ..media.previews import jpeg_within, picture_block
from ..method.vote import count, weighted_ballots
from ..records import Box, Entry, Ledger, Run, RunResult
from ..text import excerpt
from .annotate import answer_outline, evidence_crop, outlined
from .presenter import describe_entry, describe_verdict, evidence_of, label_of, leading_votes

ANSWER_INSTRUCTIONS = (
    "Resume with true to accept this answer, with false to reject it, or with your own answer, "
    'as plain text or as {"answer": ..., "by": ..., "note": ...}.'
)
LEDGER_INSTRUCTIONS = (
    "Resume with true to accept this ledger, or with an edited `confirmed` or `conflicts` list. "
    "Keep each entry's `id`. Boxes are pixels of the upright original."
)
MOST_BYTES, MOST_PICTURE_BYTES = 140_000, 100_000
OVERVIEW_SIDE, CROP_SIDE = 720, 320
MOST_OVERVIEWS, MOST_CROPS, MOST_RIVALS, MOST_LINES, LONGEST_TEXT = 2, 6, 3, 40, 2000
Exhibit = tuple[str, int, Box]
"""What a crop is evidence for, its image and its box."""


def answer_request(result: RunResult, store: ImageStore) -> dict[str, Any]:
    """It draws pictures, so keep it off the event loop."""
    rivals = [vote for vote in leading_votes(result) if vote[0] != result["answer"]]
    request: dict[str, Any] = _about(result) | {
        "answer": result["answer"],
        "why": result["reason"] or describe_verdict(result),
        "rivals": {label_of(answer, result): round(share, 3) for answer, share in rivals},
        "evidence": list(map(describe_entry, evidence_of(result)[:MOST_LINES])),
        "warnings": [excerpt(text, 300) for text in result["warnings"][:MOST_LINES]],
        "instructions": ANSWER_INSTRUCTIONS,
    }
    if options := [excerpt(option, 200) for option in options_of(result)]:
        request["options"] = options
    if result["answer"] is not None:
        request["answer_in_words"] = label_of(result["answer"], result)
    if doubts := result.get("doubts"):
        request["doubts"] = doubts[:MOST_LINES]
    lines = [
        *(f"{letter}. {option}" for letter, option in zip(LETTERS, options, strict=False)),
        f"The model's answer: {request.get('answer_in_words', 'none')}",
        request["why"],
        *(f"A rival: {rival}, {share:.0%}" for rival, share in request["rivals"].items()),
        *request["warnings"],
    ]
    request |= _for_an_inbox("accept_answer", {"answer": result["answer"] or ""}, request, lines)
    return _with_pictures(request, result, _behind_the_answers(result), store)


def ledger_request(run: Run, ledger: Ledger, store: ImageStore) -> dict[str, Any]:
    tiers = {"confirmed": ledger["confirmed"], "conflicts": ledger["conflicts"]}
    request = _about(run) | {"instructions": LEDGER_INSTRUCTIONS, "round": ledger["round"], **tiers}
    request |= _for_an_inbox("adopt_ledger", tiers, request, [LEDGER_INSTRUCTIONS])
    return _with_pictures(request, run, _exhibits(ledger["conflicts"] + ledger["confirmed"]), store)


def _about(run: Run) -> dict[str, Any]:
    names = (one.get("name") or one.get("file") or one["digest"][:12] for one in run["images"])
    question = run["question"][:LONGEST_TEXT]
    return {"run_id": run["run_id"], "images": list(dict.fromkeys(names)), "question": question}


def _for_an_inbox(
    action: str, arguments: dict[str, Any], request: dict[str, Any], lines: Sequence[str]
) -> dict[str, Any]:
    """As LangChain's human-in-the-loop clients expect it. They read the description as Markdown."""
    heading = [f"{', '.join(request['images'])} (run {request['run_id']})", request["question"]]
    plain = (
        re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(line.split())) for line in [*heading, *lines]
    )
    return {
        "action_requests": [{"name": action, "args": arguments, "description": "\n\n".join(plain)}],
        "review_configs": [
            {"action_name": action, "allowed_decisions": ["approve", "edit", "reject"]}
        ],
    }


def _exhibits(entries: Sequence[Entry]) -> list[Exhibit]:
    return [
        (excerpt(f"{entry['id']}: {' / '.join(entry['claims'])}", 80), entry["image"], entry["box"])
        for entry in entries
        if entry["box"]
    ]


def _behind_the_answers(result: RunResult) -> list[Exhibit]:
    """A schema's doubtful fields, or else where the traces of each leading answer looked."""
    if "answer_schema" in result:
        fields = sorted(
            result.get("fields", {}).items(), key=lambda f: f[0] not in result["doubts"]
        )
        return [(name, one["image"] or 0, one["box"]) for name, one in fields if one["box"]]
    ballots = weighted_ballots(result["traces"], float(result["settings"]["vote_temperature"]))
    exhibits = _exhibits(answer_outline(result))
    for rank, candidate in enumerate(count(ballots).candidates[: 1 + MOST_RIVALS]):
        title = f"{'A rival' if rank else 'The answer'}: {label_of(candidate.answer, result)}"
        places = places_seen(candidate.backers)[: 1 if rank else 2]
        exhibits += [(title, place.image, place.box) for place in places]
    return exhibits


def _with_pictures(
    request: dict[str, Any], run: Run, exhibits: list[Exhibit], store: ImageStore
) -> dict[str, Any]:
    """Overviews with numbered boxes, and then the crops, in the bytes that the words leave."""
    numbered = dict(enumerate(exhibits[:MOST_CROPS], 1))
    shown = list(dict.fromkeys(image for _, image, _ in numbered.values()))[:MOST_OVERVIEWS] or [0]
    views = []
    with suppress(TTSPError):  # A person can still decide where the picture has been pruned.
        for image in shown:
            boxes = {str(n): box for n, (_, own, box) in numbered.items() if own == image}
            view = outlined(store, run["images"][image], boxes.items(), OVERVIEW_SIDE)
            views.append(("Overview", view, MOST_CROPS / len(shown)))
        for number, (title, image, box) in numbered.items():
            view = evidence_crop(store, run["images"][image], box, CROP_SIDE)
            views.append((f"{number}. {title}", view, 1))
    room = min(MOST_PICTURE_BYTES, MOST_BYTES - len(json.dumps(request))) / (2 * MOST_CROPS)
    pictures = [
        picture_block(jpeg_within(view, room * share)[0]) | {"metadata": {"name": title}}
        for title, view, share in views
    ]
    return request | {"pictures": pictures}
