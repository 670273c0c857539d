"""A result as an MCP host can take it. Some refuse a reply of more than 25,000 tokens."""

import json
from typing import Any

from ..records import RunResult
from ..results.presenter import as_summary, as_text, describe_verdict
from ..text import excerpt

MOST_CHARACTERS = 30_000
"""JSON that is full of numbers has about 2.5 characters to a token, and the crops count too."""


def fitted_reply(result: RunResult) -> tuple[str, dict[str, Any]]:
    """The text and the structured part. The value and its doubts are the last to go."""
    text, summary = as_text(result), as_summary(result)
    if _fits(text, summary):
        return text, summary
    doubts, fields = result.get("doubts", []), result.get("fields", {})
    names = ("run_id", "reason", "form", "doubts", "warnings", "confidence", "needs_review")
    summary = {name: summary[name] for name in names}
    value = result.get("partial", result.get("value"))
    doubtful = {name: fields[name] for name in doubts if name in fields}
    for left_out, parts in [
        ("the votes, the evidence and the details of the sure fields", {"fields": doubtful}),
        ("the votes, the evidence and the details of each field", {}),
    ]:
        text = _brief(json.dumps(value, ensure_ascii=False), result, left_out)
        shorter = summary | {"value": value, "left_out": left_out} | parts
        if _fits(text, shorter):
            return text, shorter
    left_out = "the end of the answer and all details; ask about fewer pages or fields"
    start = excerpt(json.dumps(value, ensure_ascii=False), MOST_CHARACTERS // 4)
    return _brief(start, result, left_out), {
        name: summary[name] for name in ("run_id", "confidence", "needs_review")
    } | {"left_out": left_out}


def _brief(answer: str, result: RunResult, left_out: str) -> str:
    to_check = excerpt(", ".join(result.get("doubts", [])), 2_000) or "nothing"
    verdict = describe_verdict(result)
    return (
        f"{answer}\n\n{verdict}\nTo check: {to_check}.\n"
        f"Left out, to fit the host's limit: {left_out}."
    )


def _fits(text: str, summary: dict[str, Any]) -> bool:
    """The text is sent twice. Counting bytes allows for scripts that take more tokens."""
    sent = json.dumps([text, text, summary], ensure_ascii=False)
    return len(sent.encode(errors="replace")) <= MOST_CHARACTERS
