"""Handing a doubtful answer to a person: what they are shown, and what they may reply."""

from typing import Any

from ..answers.json_text import DEEPEST_ANSWER, as_text, is_storable
from ..answers.letters import match_letters
from ..answers.lists import split_items
from ..answers.nested import dotted, leaves
from ..answers.options import options_of
from ..fields.validity import described, faults_by_path
from ..records import FieldResult, RunResult
from .presenter import describe_entry, describe_verdict, evidence_of, label_of, leading_votes

ACTION = "accept_answer"
INSTRUCTIONS = 'Resume with true to accept this answer, or give your own as {"answer": ...}.'


def answer_request(result: RunResult) -> dict[str, Any]:
    rivals = [vote for vote in leading_votes(result) if vote[0] != result["answer"]]
    request: dict[str, Any] = {
        "question": result["question"],
        "answer": result["answer"],
        "why": result["reason"] or describe_verdict(result),
        "rivals": {label_of(answer, result): round(share, 3) for answer, share in rivals},
        "evidence": list(map(describe_entry, evidence_of(result))),
        "instructions": INSTRUCTIONS,
        # As LangChain's human-in-the-loop clients expect it.
        "action_requests": [{"name": ACTION, "args": {"answer": result["answer"]}}],
        "review_configs": [{"action_name": ACTION, "allowed_decisions": ["approve", "edit"]}],
    }
    extras = {"options": result["options"], "doubts": result.get("doubts")}
    return request | {name: part for name, part in extras.items() if part}


def with_persons_answer(result: RunResult, reply: Any) -> RunResult:
    """Raises ValueError if the reply cannot be used. The confidence stays the model's."""
    match reply:
        case True | "true" | {"decisions": [{"type": "approve"}]}:
            return {**result, "reviewed": "accepted", "needs_review": result["answer"] is None}
        case {"answer": given} | {"decisions": [{"edited_action": {"args": {"answer": given}}}]}:
            value = _as_value(given, result)
        case _:
            raise ValueError('The reply is neither true nor {"answer": ...}.')
    own: RunResult = {**result, "answer": as_text(value), "value": value, "reviewed": "given"}
    own |= {"reason": None, "needs_review": False, "doubts": []}
    if "fields" in result:
        own["fields"] = {dotted(at): _field(part, dotted(at), result) for at, part in leaves(value)}
    elif own["answer"] != result["answer"]:  # It backed another answer.
        own["evidence"] = []
    return own


def _as_value(given: Any, result: RunResult) -> Any:
    if given in (None, "") or not is_storable(given, DEEPEST_ANSWER):
        raise ValueError("The answer is empty, or is no plain data.")
    if schema := result.get("answer_schema"):
        if broken := faults_by_path(given, schema):
            raise ValueError(f"The answer breaks the schema. {described(broken)}")
        return given
    if letters := options_of(result) and match_letters(as_text(given), options_of(result)):
        return letters
    if result["options"]:
        raise ValueError("The answer names none of the options. Give its letter or its text.")
    if result.get("place") and not (isinstance(given, list) and len(given) == len(result["value"])):
        raise ValueError(f"The answer must be pixels, as in {result['answer']}.")
    if isinstance(given, str) and result.get("form") == "list":
        return split_items(given)
    return given if isinstance(given, list | dict) else as_text(given)


def _field(value: Any, name: str, result: RunResult) -> FieldResult:
    read = result["fields"].get(name)
    if read and read["value"] == value:
        return read
    return FieldResult(
        value=value, share=0, votes=read["votes"] if read else {}, image=None, page=None, box=None,
        verified=None, reviewed=True,
    )  # fmt: skip
