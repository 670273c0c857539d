"""Choosing where traces look when the model cannot: which crops to ask about, and which to use.

A grid of overlapping crops comes first. Then smaller ones close in on the best of them. A model
says "yes" to half a number plate too, so the traces get new crops that are centred on the find.
A relation needs only the grid, and a count a grid that does not overlap.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, count, islice, pairwise, product
from typing import NamedTuple

from ..boxes import centre_of, enclosing, iou
from ..lookups import used_a_tool
from ..records import Box, Ledger, Look, Pool, Run, SearchPlan, Size, Trace

LOOK_SIDE = 512
"""The pixels to which a crop is scaled for a look."""
GRID_CELLS, CLOSER_STEPS = 12, 2
FEWER_CELLS, FEWER_STEPS = 4, 1
COUNTED_TILES, SEAM = 8, 0.08
"""A seam reaches so far into each of two tiles, as a share of their side."""
MOST_LOOKS = 2 * GRID_CELLS + 1
LEAST_CELL, CELLS_AT_ONCE = 320, 4
"""Enlarging fewer pixels than this shows nothing new."""
OVERLAP, SHRINK = 1.2, 0.7
FOUND = 2 / 3
"""Below this promise, no crop is trusted to hold the answer."""
SURELY_FOUND, UNSEEN = 0.97, 0.1
"""A cell above the first ends the grid. If all are below the second, a closer look is idle."""
SCOUTS = 2
"""So many traces show whether a model zooms by itself."""
SAMPLES_OF_ONE_VIEW, MOST_VIEWS = 3, 6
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
    for step, boxes in _steps(plan, size, looks):
        seen = [look["box"] for look in looks if look["step"] == step]
        if missing := [box for box in _distinct(boxes) if box not in seen]:
            return step, missing
    return 0, []


def _steps(plan: SearchPlan, size: Size, looks: list[Look]) -> Iterator[tuple[int, list[Box]]]:
    """Each is worked out only when all before it are finished."""
    kind = plan.get("kind", "one")
    if kind == "whole" or not plan["cells"]:
        return
    if kind == "count":
        yield 0, _tiles(plan, size)
        yield 1, [seam for _, _, seam in seams(looks)]
        return
    cells = [cell.box(size) for cell in _grid(plan, size)]
    if kind == "relation":
        yield 0, cells
        return
    cells.sort(key=lambda box: math.dist(centre_of(box), (size[0] / 2, size[1] / 2)))
    for first in range(0, len(cells), CELLS_AT_ONCE):
        yield 0, (some := cells[first : first + CELLS_AT_ONCE])
        if best_promise(look for look in looks if look["box"] in some) >= SURELY_FOUND:
            break
    if best_promise(looks) >= UNSEEN:
        for step in range(1, plan["steps"] + 1):
            yield step, [corner.box(size) for corner in _corners(_focus(plan, size, looks, step))]


def best_promise(looks: Iterable[Look]) -> float:
    return max((look["promise"] for look in looks), default=0.0)


def best_cell(looks: list[Look], thing: int) -> Look:
    own = (look for look in looks if look["step"] == 0 and look.get("thing", 0) == thing)
    return max(own, key=lambda look: look["promise"])


def has_found(plan: SearchPlan, looks: list[Look]) -> bool:
    """Of one thing, only a closer look counts. A search that says yes to all has found nothing."""
    if not looks or says_yes_to_all(looks):
        return False
    if plan.get("kind") == "relation":
        return all(best_cell(looks, thing)["promise"] >= FOUND for thing in (0, 1))
    return best_promise(look for look in looks if look["step"]) >= FOUND


def says_yes_to_all(looks: list[Look]) -> bool:
    cells = [look["promise"] for look in looks if look["step"] == 0 and "count" not in look]
    return len(cells) > 1 and min(cells) >= FOUND and max(cells) - min(cells) < 1e-3


def seams(looks: list[Look]) -> Iterator[tuple[Look, Look, Box]]:
    """Each two neighbouring tiles that both hold something, with a strip along their border."""
    tiles = [look for look in looks if look["step"] == 0 and look.get("count")]
    for one, other in product(tiles, tiles):
        left, top, right, bottom = one["box"]
        reach = math.ceil(SEAM * min(right - left, bottom - top))
        if other["box"][:2] == [right, top]:
            yield one, other, [right - reach, top, right + reach, bottom]
        elif other["box"][:2] == [left, bottom]:
            yield one, other, [left, bottom - reach, right, bottom + reach]


def first_crops(
    run: Run, looks: list[Look], pools: list[Pool], earlier: list[Trace], ledger: Ledger | None
) -> list[Box | None]:
    """A different box for each trace of a round. None is the whole picture.

    A model that sees only one view gets fewer traces when there is nothing new to show it.
    """
    plan, size = run["search"], run["images"][0]["size"]
    if plan.get("kind") == "count" or not has_found(plan, looks):
        samples = max(SAMPLES_OF_ONE_VIEW, len(run["options"]))
        traces = samples - len(earlier) if plan["sees_one_view"] else len(pools)
        return [None for _ in pools[: max(0, traces)]]
    if plan["sees_one_view"] and run["settings"]["adaptive"]:  # More framings add little.
        pools = pools[: max(0, MOST_VIEWS - len(earlier))]
    if plan.get("kind") == "relation":  # Both things, as they lie in the picture.
        both = _around(enclosing([best_cell(looks, thing)["box"] for thing in (0, 1)]), 1 / SHRINK)
        framings = islice(_framings(both, size, least=SHRINK), len(earlier), None)
        return [next(framings) for _ in pools]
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
    if boxes[1:] and not (earlier or plan.get("is_sure", True)):
        boxes[1] = None  # The question may be about more than the find.
    return boxes


def _shape(cells: int, size: Size) -> tuple[int, int]:
    """The columns and rows of at most so many cells, each near a square."""
    across = max(1, round(math.sqrt(cells * min(size) / max(size))))
    return (cells // across, across) if size[0] >= size[1] else (across, cells // across)


def _worth_cutting(cells: int, size: Size) -> int:
    return cells if math.prod(size) >= 8 * LEAST_CELL**2 else min(cells, FEWER_CELLS)


def _grid(plan: SearchPlan, size: Size) -> list[Square]:
    """A relation is read from the places of the cells, so even a small picture gets them all."""
    cells = plan["cells"] if plan.get("kind") == "relation" else _worth_cutting(plan["cells"], size)
    columns, rows = _shape(cells, size)
    width, height = size[0] / columns, size[1] / rows
    return [
        Square((column + 0.5) * width, (row + 0.5) * height, OVERLAP * max(width, height))
        for row, column in product(range(rows), range(columns))
    ]


def _tiles(plan: SearchPlan, size: Size) -> list[Box]:
    columns, rows = _shape(_worth_cutting(min(plan["cells"], COUNTED_TILES), size), size)
    xs = sorted({round(size[0] * at / columns) for at in range(columns + 1)})
    ys = sorted({round(size[1] * at / rows) for at in range(rows + 1)})
    return [[x1, y1, x2, y2] for y1, y2 in pairwise(ys) for x1, x2 in pairwise(xs)]


def _focus(plan: SearchPlan, size: Size, looks: list[Look], step: int) -> Square:
    """The best cell of the grid, moved towards the promise of each step before this one."""
    focus = Square(*centre_of(best_cell(looks, 0)["box"]), _grid(plan, size)[0].side)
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
