"""Every warning that a result can carry: a stable code, and the words that are made from it."""

from collections.abc import Iterable
from typing import Any

from ..records import Caveat, RunResult

WORDS = {
    "image": "{cause}",
    "server": "{cause}",
    "model_fallback": "{cause}",
    "concession": "The {who} {concessions}.",
    "settings_ignored": (
        "TTSP does not read settings under `configurable`, so it passed over {names}. {advice}"
    ),
    "parts_unused": (
        "{model} is too small for tools and long prompts, so it is not given {parts}. Its prompts "
        "are plain_task.jinja and look.jinja."
    ),
    "traces_failed": "Round {round}: {count} of its traces failed. {cause}",
    "traces_identical": (
        "Round 1: all traces are identical. Check the temperature, and that the server honours "
        "sampling parameters."
    ),
    "tool_failed": "The tool {name} failed on all {count} of its calls. {cause}",
    "fallback_answered": "{model} failed, so {count} of {turns} turns are by {others}.",
    "audit_failed": "Round {round}: {cause}",
    "advice_failed": "A call for advice failed. {cause}",
    "no_zoom": (
        "No trace zoomed, so the answer rests on the first view alone. `ttsp doctor` checks "
        "whether this model and server can zoom."
    ),
    "search_skipped": "There is no search, because {cause}.",
    "search_shortened": (
        "One crop costs {tokens:,} tokens on this server, so a search takes fewer looks. {advice}"
    ),
    "plan_unsure": "The model could not say what to look for, so {outcome}.",
    "looks_failed": "{count} of the search's {looks} looks have no answer. {cause}",
    "search_undecided": "The model said yes to every crop alike, so the search learnt nothing.",
    "not_found": "The search did not find {things}, so {outcome}.",
    "views_disagree": "The whole picture gives {whole}, and the search gives {search}.",
    "time_limit": "The time limit ended the run, so the answer rests on the {traces} finished.",
    "token_limit": "The token limit ended the run, so the answer rests on the {traces} finished.",
    "settings_changed": "From round {round} on, {changes}. Earlier traces are as they were.",
    "low_turnout": "Only {voters} of {traces} traces gave an answer, and the vote is theirs alone.",
    "scattered_vote": (
        "The vote is scattered: the leader has only {share:.0%} of it. If the traces say the same "
        "in other words, set --answer-as."
    ),
    "no_ocr": (
        "Some values could not be checked against the page. Install TTSP's `ocr` extra for that."
    ),
    "attachment_left_out": "{cause}",
}
OF_THE_OUTCOME = {
    "tool_failed",
    "fallback_answered",
    "no_zoom",
    "not_found",
    "views_disagree",
    "time_limit",
    "token_limit",
    "low_turnout",
    "scattered_vote",
}
"""These are worked out anew for each result, and so may not hold for a longer run."""
UNCODED = "other"
"""The code of a warning that was stored before version 5."""


def caveat(code: str, **facts: Any) -> Caveat:
    return Caveat(code=code, text=WORDS[code].format(**facts))


def caveats(code: str, causes: Iterable[str]) -> list[Caveat]:
    return [caveat(code, cause=cause) for cause in causes]


def warning_codes(result: RunResult) -> list[str]:
    return result.get("warning_codes", [UNCODED] * len(result["warnings"]))


def with_caveats(result: RunResult, added: Iterable[Caveat | str]) -> RunResult:
    """Each text stands once."""
    codes = dict(zip(result["warnings"], warning_codes(result), strict=True))
    for one in added:
        coded = Caveat(code=UNCODED, text=one) if isinstance(one, str) else one
        codes.setdefault(coded["text"], coded["code"])
    return {**result, "warnings": list(codes), "warning_codes": list(codes.values())}
