"""What a search looks for. The model says so, and what it says is checked against the question."""

import re
from typing import get_args

from ..answers.intent import intent_of
from ..answers.options import options_of
from ..records import Run, SearchKind, SearchPlan

SURE = 0.5
"""The least probability of a plan's first word at which the plan is trusted."""
MOST_THINGS = {"one": 1, "relation": 2, "count": 1, "whole": 0}
# relation: egg box; yoghurt cup
_PLAN = re.compile(r"\W* (?P<kind> \w+ ) [*\s]* :? (?P<things> .* )", re.VERBOSE)
# How many paper cups are there? Any further word might ask for something that tiles cannot add up.
_PLAIN_COUNT = re.compile(
    r"how [ ] many (?: [ ] [\w-]+ ){1,2} [ ] are [ ] there (?: [ ]in[ ]the[ ] \w+ )? \??",
    re.VERBOSE,
)


def read_plan(run: Run, reply: str, sureness: float) -> SearchPlan:
    """An unsure plan keeps to the whole picture, unless the user has asked for a search."""
    plan, question = run["search"], run["question"].casefold()
    written = _PLAN.match(reply.casefold())
    kinds: tuple[SearchKind, ...] = get_args(SearchKind)
    kind = next((kind for kind in kinds if written and written["kind"] == kind), None)
    names = (name.strip(" .*") for name in written["things"].split(";")) if written else ()
    # A small model may repeat an example, or translate badly.
    things = [name for name in dict.fromkeys(names) if name and name in question]
    if kind is None or (kind != "count" and len(things) < MOST_THINGS[kind]):
        kind, things, sureness = "one", [], 0
    is_sure, is_forced = sureness >= SURE, run["settings"]["aim"] == "search"
    if kind == "count" or "count" in intent_of(run):  # A crop would hold only some of the things.
        can_be_summed = _PLAIN_COUNT.fullmatch(question) and not options_of(run)
        is_summed = can_be_summed and plan["sees_one_view"] and (kind == "count" or not is_sure)
        kind = "count" if is_summed else "whole"
    elif is_forced and kind == "whole":
        kind, is_sure = "one", False
    elif not (is_sure or is_forced):
        kind = "whole"
    return {**plan, "kind": kind, "things": things[: MOST_THINGS[kind]], "is_sure": is_sure}
