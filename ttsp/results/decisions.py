"""A person's decision on an answer: reading their reply, and putting it over the model's result."""

import json
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from ..answers.json_text import DEEPEST_ANSWER, as_text, is_storable
from ..answers.letters import match_letters
from ..answers.lists import split_items
from ..answers.nested import dotted, leaves
from ..answers.options import options_of
from ..fields.validity import described, faults_by_path
from ..records import Decision, FieldResult, Review, RunResult, Verdict
from ..text import excerpt, storable
from .verdict import least_confidence

LONGEST_NOTE = 2000
REJECTED = "No answer: a person has rejected the model's."


def decision_from(reply: Any, result: RunResult, user: str | None = None) -> Decision:
    """Raises ValueError if the reply cannot be used. `user` is whom the server has signed in."""
    verdict, given, details = _read_reply(reply, result)
    value = _as_value(given, result) if verdict == "given" else None
    if verdict == "accepted" and result["answer"] is None:
        verdict = result.get("reviewed", verdict)
    elif verdict == "accepted":
        value = result.get("value", result["answer"])
    answer = result["answer"] if verdict == "accepted" or value is None else as_text(value)
    earlier = result.get("review")
    review = Review(
        by=_as_note(details.get("by")) or user,
        at=datetime.now(UTC).isoformat(timespec="seconds"),
        note=_as_note(details.get("note") or details.get("message")),
        model_answer=earlier["model_answer"] if earlier else result["answer"],
        # At a threshold of 1 every answer goes to a person, whatever the model made of it.
        doubted=earlier["doubted"] if earlier else least_confidence(result) < 1,
    )
    answer = None if verdict == "rejected" else answer
    return Decision(verdict=verdict, answer=answer, value=value, review=review)


def decision_in(state: Mapping[str, Any]) -> Decision | None:
    """Before format 6, only the result said what a person had decided."""
    result = state.get("result") or {}
    if state.get("decision") or "reviewed" not in result:
        return state.get("decision")
    value = result.get("value", result["answer"])
    return Decision(verdict=result["reviewed"], answer=result["answer"], value=value)


def with_decision(result: RunResult, decision: Decision) -> RunResult:
    """The confidence and the votes stay the model's."""
    answer, value = decision["answer"], decision["value"]
    own: RunResult = {**result, "reviewed": decision["verdict"], "needs_review": answer is None}
    if "review" in decision:
        own["review"] = decision["review"]
    if decision["verdict"] == "accepted" and answer == result["answer"]:
        return own
    own |= {"answer": answer, "value": value, "doubts": []}
    own["reason"] = REJECTED if answer is None else None
    if "fields" in result:
        parts = leaves(value) if answer is not None else []
        own["fields"] = {dotted(at): _field(part, dotted(at), result) for at, part in parts}
    if answer is None or ("fields" not in result and answer != result["answer"]):
        own["evidence"] = []  # It backed another answer.
    if answer is None:
        own["place"] = None
    return own


def _read_reply(reply: Any, result: RunResult) -> tuple[Verdict, Any, Mapping[str, Any]]:
    """The verdict, any answer of the person's own, and what holds their name and note."""
    word = reply.strip().casefold() if isinstance(reply, str) else None
    if reply is True or word in ("true", "accept", "approve"):
        return "accepted", None, {}
    if reply is False or word in ("false", "reject"):
        return "rejected", None, {}
    if isinstance(reply, str) and "answer_schema" not in result:
        parsed = parsed_json(reply)
        reply = (
            parsed
            if isinstance(parsed, dict) and parsed.keys() & {"answer", "decisions"}
            else reply
        )
    match reply:
        case {"decisions": [{"type": "approve"} as decision]}:
            return "accepted", None, reply | decision
        case {"decisions": [{"type": "reject"} as decision]}:
            return "rejected", None, reply | decision
        case {"decisions": [{"edited_action": {"args": {"answer": given} as edited}}]}:
            details = reply | edited
        case {"decisions": [{"type": "respond", "message": given}]}:
            details = reply
        case {"answer": given}:
            details = reply
        case str() | int() | float():
            given, details = reply, {}
        case _:
            raise ValueError('The reply is not true, false, an answer or {"answer": ...}.')
    return "rejected" if given is None else "given", given, details


def parsed_json(given: Any) -> Any:
    """A chat UI sends each argument as text, and a list or an object as the text of its JSON."""
    if isinstance(given, str) and given.lstrip().startswith(("{", "[")):
        with suppress(ValueError, RecursionError):
            return json.loads(given)
    return given


def _as_note(text: object) -> str | None:
    return excerpt(storable(str(text)), LONGEST_NOTE) if text else None


def _as_value(given: Any, result: RunResult) -> Any:
    if result.get("answer_schema") or result.get("form") in ("list", "object", "point", "box"):
        given = parsed_json(given)
    given = given.strip() if isinstance(given, str) else given
    if given == "" or not is_storable(given, DEEPEST_ANSWER):
        raise ValueError("The answer is empty, or is no plain data.")
    if schema := result.get("answer_schema"):
        if broken := faults_by_path(given, schema):
            raise ValueError(f"The answer breaks the schema. {described(broken)}")
        return given
    if letters := options_of(result) and match_letters(as_text(given), options_of(result)):
        return letters
    if result["options"]:
        raise ValueError("The answer names none of the options. Give its letter or its text.")
    if result.get("place") and not _is_like(given, result["value"]):
        raise ValueError(f"The answer must be pixels, as in {result['answer']}.")
    if isinstance(given, str) and result.get("form") == "list":
        return split_items(given)
    return given if isinstance(given, list | dict) else as_text(given)


def _is_like(given: Any, place: list[int]) -> bool:
    is_numbers = isinstance(given, list) and all(type(edge) in (int, float) for edge in given)
    return is_numbers and len(given) == len(place)


def _field(value: Any, name: str, result: RunResult) -> FieldResult:
    read = result["fields"].get(name)
    if read and read["value"] == value:
        return read
    return FieldResult(
        value=value, share=0, votes=read["votes"] if read else {}, image=None, page=None, box=None,
        verified=None, reviewed=True,
    )  # fmt: skip
