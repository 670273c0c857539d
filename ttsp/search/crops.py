"""Choosing where traces look when the model cannot: which crops to ask about, and which to use.

A grid of overlapping crops comes first. Then smaller ones close in on the best of them. A model
says "yes" to half a number plate too, so the traces get new crops that are centred on the find.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import chain, count, islice, product
from typing import NamedTuple

from ..boxes import centre_of, iou
from ..lookups import used_a_tool
from ..records import Box, Ledger, Look, Pool, Run, SearchPlan, Size, Trace

LOOK_SIDE = 512
"""The pixels to which a crop is scaled for a look."""
GRID_CELLS, CLOSER_STEPS = 12, 2
FEWER_CELLS, FEWER_STEPS = 4, 1
MOST_LOOKS = GRID_CELLS + 4 * CLOSER_STEPS
OVERLAP, SHRINK = 1.2, 0.7
FOUND = 2 / 3
"""Below this promise, no crop is trusted to hold the answer."""
SCOUTS = 2
"""So many traces show whether a model zooms by itself."""
SAMPLES_OF_ONE_VIEW = 3
GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class Square(NamedTuple):
    x: float
    y: float
    side: float

    def box(self, size: Size) -> Box:
        """It is moved, and then cut, to lie inside a picture of this size."""
        width, height = (max(1, min(round(self.side), bound)) for bound in size)
        left = round(min(max(self.x - width / 2, 0), size[0] - width))
        top = round(min(max(self.y - height / 2, 0), size[1] - height))
        return [left, top, left + width, top + height]


def is_scouting(run: Run, traces: list[Trace]) -> bool:
    """The first traces have yet to show whether the model zooms."""
    if "search" not in run or not run["search"]["waits_for_model"]:
        return False
    finished = [trace for trace in traces[:SCOUTS] if trace["status"] != "timed_out"]
    return len(finished) < SCOUTS and not any(map(used_a_tool, finished))


def is_searching(run: Run, traces: list[Trace]) -> bool:
    """Whether a search chooses the first crop of the traces that are still to come."""
    if "search" not in run or is_scouting(run, traces):
        return False
    return not (run["search"]["waits_for_model"] and any(map(used_a_tool, traces[:SCOUTS])))


def next_looks(plan: SearchPlan, size: Size, looks: list[Look]) -> tuple[int, list[Box]]:
    """The first step that is not finished, and the crops that it lacks. None are left at last."""
    for step in range(plan["steps"] + 1 if plan["cells"] else 0):
        squares = _corners(_focus(plan, size, looks, step)) if step else _grid(plan, size)
        seen = [look["box"] for look in looks if look["step"] == step]
        boxes = _distinct([square.box(size) for square in squares])
        if missing := [box for box in boxes if box not in seen]:
            return step, missing
    return 0, []


def first_crops(
    run: Run, looks: list[Look], pools: list[Pool], earlier: list[Trace], ledger: Ledger | None
) -> list[Box | None]:
    """A different box for each trace of a round. None is the whole picture.

    A model that sees only one view gets fewer traces when there is nothing new to show it.
    """
    plan, size = run["search"], run["images"][0]["size"]
    if not any(look["step"] and look["promise"] >= FOUND for look in looks):
        traces = SAMPLES_OF_ONE_VIEW - len(earlier) if plan["sees_one_view"] else len(pools)
        return [None for _ in pools[: max(0, traces)]]
    find = _focus(plan, size, looks, plan["steps"] + 1)._replace(side=_grid(plan, size)[0].side)
    disputes = [entry["box"] for entry in ledger["conflicts"] if entry["box"]] if ledger else []
    used = [box for trace in earlier for box in trace["boxes"]]
    boxes: list[Box | None] = []
    for slot, pool in enumerate(pools):
        choices = _framings(find, size, least=0.5)
        if pool == "guided" and disputes:
            dispute = _around(disputes[slot % len(disputes)], margin=1 / SHRINK)
            choices = _framings(dispute, size, least=SHRINK)
        elif earlier:
            choices = chain(_unseen_finds(looks, used), choices)
        new = (box for box in islice(choices, len(used) + MOST_LOOKS) if box not in used)
        boxes.append(box := next(new, None))  # A picture of a few pixels has few framings.
        used += [box] if box else []
    return boxes


def _grid(plan: SearchPlan, size: Size) -> list[Square]:
    long, short = max(size), min(size)
    across = max(1, round(math.sqrt(plan["cells"] * short / long)))
    along = plan["cells"] // across
    columns, rows = (along, across) if size[0] >= size[1] else (across, along)
    width, height = size[0] / columns, size[1] / rows
    return [
        Square((column + 0.5) * width, (row + 0.5) * height, OVERLAP * max(width, height))
        for row, column in product(range(rows), range(columns))
    ]


def _focus(plan: SearchPlan, size: Size, looks: list[Look], step: int) -> Square:
    """The best cell of the grid, moved towards the promise of each step before this one."""
    best = max((look for look in looks if look["step"] == 0), key=lambda look: look["promise"])
    focus = Square(*centre_of(best["box"]), _grid(plan, size)[0].side)
    for earlier in range(1, step):
        weighed = [(look["promise"] ** 2, look["box"]) for look in looks if look["step"] == earlier]
        if total := math.fsum(weight for weight, _ in weighed):
            x = math.fsum(weight * centre_of(box)[0] for weight, box in weighed) / total
            y = math.fsum(weight * centre_of(box)[1] for weight, box in weighed) / total
            focus = Square(x, y, focus.side)
        focus = focus._replace(side=focus.side * SHRINK)
    return focus


def _corners(focus: Square) -> list[Square]:
    """They reach a little beyond it, for a thing that its edge has cut."""
    shifts = (-focus.side / 4, focus.side / 4)
    return [Square(focus.x + x, focus.y + y, focus.side * SHRINK) for y in shifts for x in shifts]


def _around(box: Box, margin: float) -> Square:
    return Square(*centre_of(box), margin * max(box[2] - box[0], box[3] - box[1]))


def _framings(square: Square, size: Size, least: float) -> Iterator[Box]:
    """From `least` of its side to all of it. By the golden ratio, any first few are well spread."""
    for number in count():
        scale = least ** ((0.5 + number * GOLDEN_RATIO) % 1)
        yield square._replace(side=square.side * scale).box(size)


def _unseen_finds(looks: list[Look], used: list[Box]) -> list[Box]:
    """Promising cells that no trace has touched, the best first."""
    ranked = sorted(looks, key=lambda look: -look["promise"])
    found = (look["box"] for look in ranked if look["promise"] >= FOUND)
    return [box for box in found if not any(iou(box, other) for other in used)]


def _distinct(boxes: Sequence[Box]) -> list[Box]:
    return [box for at, box in enumerate(boxes) if box not in boxes[:at]]
