"""What a search looks for. The model says so, and what it says is checked against the question."""

import re
from typing import get_args

from ..records import Intent, SearchKind, SearchPlan

SURE = 0.5
"""The least probability of a plan's first word at which the plan is trusted."""
MOST_THINGS = {"one": 1, "relation": 2, "count": 1, "whole": 0}
# relation: egg box; yoghurt cup
_PLAN = re.compile(r"\W* (?P<kind> \w+ ) [*\s]* :? (?P<things> .* )", re.VERBOSE)


def read_plan(
    plan: SearchPlan, reply: str, sureness: float, question: str, intent: Intent, is_forced: bool
) -> SearchPlan:
    """An unsure plan keeps the whole picture in view, unless the user has asked for a search."""
    written = _PLAN.match(reply.casefold())
    kinds: tuple[SearchKind, ...] = get_args(SearchKind)
    kind = next((kind for kind in kinds if written and written["kind"] == kind), None)
    names = (name.strip(" .*") for name in written["things"].split(";")) if written else ()
    # A small model may repeat an example, or translate badly.
    things = [name for name in dict.fromkeys(names) if name and name in question.casefold()]
    is_sure = kind is not None and sureness >= SURE
    if "count" in intent and kind != "count":  # The question's words are a second opinion.
        kind = kind if is_sure else "count"
        is_sure = False
    if kind is None or (kind != "count" and len(things) < MOST_THINGS[kind]):
        kind, things, is_sure = "one", [], False
    if is_forced and kind == "whole":
        kind, is_sure = "one", False
    elif not (is_sure or is_forced or (kind == "count" and "count" in intent)):
        kind = "whole"
    return {**plan, "kind": kind, "things": things[: MOST_THINGS[kind]], "is_sure": is_sure}
