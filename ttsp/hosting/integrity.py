"""Stopping a run whose stored state is not whole, or is that of another question."""

from collections.abc import Mapping
from typing import Any

from ..errors import InputError, StoreError
from ..media.chat_messages import read_chat
from ..media.images.intake import digest_of
from ..media.images.sources import list_sources
from ..question import fingerprints
from ..settings import Settings

LOST = (
    "A part of this thread's state is lost. It was stored as deltas, by format 5 or under "
    "--delta-checkpoints, and its older checkpoints are gone. Ask the question in a new thread."
)
ANOTHER_QUESTION = (
    "LangGraph has handed this call the stored run of another input: {question!r}. It tells a "
    "node's calls apart only by their order, so make them in a fixed order, or each in a node or "
    "a `Send` of its own."
)


def require_whole(state: Mapping[str, Any]) -> None:
    """`state` is that of a run which has begun, or of one of its jobs."""
    if not state.get("run"):
        raise StoreError(LOST)
    if "ledgers" in state:
        rounds = {trace.get("round") for trace in state["traces"].values()}
        if None in rounds or not rounds >= set(range(1, state["round"] + 1)):
            raise StoreError(LOST)


def require_same_question(
    run: Mapping[str, Any], given: Mapping[str, Any], settings: Settings
) -> None:
    """It may read the images, so keep it off the event loop."""
    asked = given if given.get("image") else read_chat(given["messages"])
    words, sources = fingerprints(asked)
    if "asked" in run:
        is_the_same = words == run["asked"][0]
        if is_the_same and sources != run["asked"][1]:  # A node may fetch a file anew each time.
            is_the_same = _has_the_images(run, asked, settings) is True
    else:  # Before format 6, a run kept no fingerprints.
        has_the_words = str(asked.get("question") or run["question"]).strip() == run["question"]
        is_the_same = has_the_words and _has_the_images(run, asked, settings) is not False
    if not is_the_same:
        raise InputError(ANOTHER_QUESTION.format(question=run.get("question", "")[:80]))


def _has_the_images(
    run: Mapping[str, Any], asked: Mapping[str, Any], settings: Settings
) -> bool | None:
    """None if they cannot be read."""
    try:
        digests = [digest_of(source, settings) for source in list_sources(asked["image"])]
    except InputError:
        return None
    stored = (picture["digest"] for picture in run.get("images", []))
    return list(dict.fromkeys(digests)) == list(dict.fromkeys(stored))


def run_in(part: Any) -> Mapping[str, Any] | None:
    """The finished run in a part of the graph's stream, in any of LangGraph's shapes."""
    values = part[-1] if isinstance(part, tuple) else part
    if isinstance(values, dict) and values.get("type") == "values":
        values = values["data"]
    if not isinstance(values, dict):
        return None
    if messages := values.get("messages"):
        summary = getattr(messages[-1], "response_metadata", {})
        return summary if "asked" in summary else None
    return values.get("result") or None
