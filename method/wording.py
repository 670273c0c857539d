"""A result in words, for the terminal, the report and other programs alike."""

from collections.abc import Sequence

from .options import LETTERS, typed_options
from .records import Entry, Run, RunResult

EARLY_STOPS = {
    "decided": "the remaining rounds could not change the winner",
    "settled": "the vote was settled and no conflict was open",
}


def options_of(run: Run) -> Sequence[str]:
    return run["options"] or typed_options(run["question"])


def spell_out(answer: str, options: Sequence[str]) -> str:
    """Options' letters with their texts; any other answer as it is."""
    texts, letters = dict(zip(LETTERS, options, strict=False)), answer.split(", ")
    if not texts.keys() >= set(letters):
        return answer
    return "; ".join(f"{letter}. {texts[letter]}" for letter in letters)


def headline(result: RunResult) -> str:
    if result["answer"] is None:
        return result["reason"] or "No answer."
    return spell_out(result["answer"], options_of(result))


def confirmed_evidence(result: RunResult) -> list[Entry]:
    return result["ledgers"][-1]["confirmed"] if result["ledgers"] else []


def place_of(entry: Entry) -> str:
    """Its region, file, page and box, as far as it has them."""
    page = f"page {entry['page']}" if "page" in entry else ""
    image = (
        f" of image {entry['image']}" if entry["image"] and not (page or "file" in entry) else ""
    )
    box = f"{entry['box']}{image}" if entry["box"] else ""
    return ", ".join(filter(None, [entry["region"], entry.get("file"), page, box]))


def describe_entry(entry: Entry) -> str:
    place = place_of(entry)
    return f"{entry['id']}: {' / '.join(entry['claims'])}" + (f" ({place})" if place else "")


def explain(result: RunResult) -> str:
    """The answer, the vote and the evidence as a few lines of plain text."""
    lines = [headline(result)]
    if result["votes"]:
        shares = (f"{answer} {share:.0%}" for answer, share in result["votes"].items())
        lines += ["", f"Votes: {', '.join(shares)}"]
    if evidence := confirmed_evidence(result):
        lines += ["Confirmed evidence:", *(f"- {describe_entry(entry)}" for entry in evidence)]
    return "\n".join(lines)
