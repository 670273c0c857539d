"""Choosing where traces look when the model cannot: which crops to ask about, and which to use.

A grid of overlapping crops comes first. Then smaller ones close in on the best of them. A model
says "yes" to half a number plate too, so the traces see the find at several scales.
A relation needs only the grid, and a count a grid that does not overlap.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, count, islice, pairwise, product
from typing import NamedTuple

from ..boxes import centre_of, enclosing, iou, sides_of
from ..lookups import extent_of
from ..records import Box, Ledger, Look, Pool, Run, SearchPlan, Size, Trace

LOOK_SIDE = 512
"""The pixels to which a crop is scaled for a look."""
GRID_CELLS, CLOSER_STEPS = 12, 2
FEWER_CELLS, FEWER_STEPS = 4, 1
COUNTED_TILES = 8
MOST_LOOKS = 2 * GRID_CELLS + 1
LEAST_CELL, CELLS_AT_ONCE = 320, 4
"""Enlarging fewer pixels than this shows nothing new."""
OVERLAP, SHRINK = 1.2, 0.7
FOUND = 2 / 3
"""Below this promise, no crop is trusted to hold the answer."""
SURELY_FOUND, UNSEEN = 0.97, 0.1
"""A cell above the first ends the grid. If all are below the second, a closer look is idle."""
DOUBTED = 0.5
"""What is left of the confidence where a search was skipped, or learnt nothing."""
SCALES = (0.7, 1.4, 1, 0.5, 2)
"""The first crops of a find, in sides of a cell. The wide ones hold all of a large thing."""
MOST_VIEWS = 1 + len(SCALES)
GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class Square(NamedTuple):
    x: float
    y: float
    side: float

    def box(self, extent: Box) -> Box:
        """It is moved, and then cut, to lie inside `extent`."""
        size = sides_of(extent)
        width, height = (max(1, min(round(self.side), bound)) for bound in size)
        left = round(min(max(self.x - width / 2, extent[0]), extent[2] - width))
        top = round(min(max(self.y - height / 2, extent[1]), extent[3] - height))
        return [left, top, left + width, top + height]


def next_looks(plan: SearchPlan, extent: Box, looks: list[Look]) -> tuple[int, list[Box]]:
    """The first step that is not finished, and the crops that it lacks. None are left at last."""
    for step, boxes in _steps(plan, extent, looks):
        seen = [look["box"] for look in looks if look["step"] == step]
        if missing := [box for box in _distinct(boxes) if box not in seen]:
            return step, missing
    return 0, []


def _steps(plan: SearchPlan, extent: Box, looks: list[Look]) -> Iterator[tuple[int, list[Box]]]:
    """Each is worked out only when all before it are finished."""
    kind = plan.get("kind", "one")
    if kind == "whole" or not plan["cells"]:
        return
    if kind == "count":
        yield 0, _tiles(plan, extent)
        return
    cells = [cell.box(extent) for cell in _grid(plan, extent)]
    if kind == "relation":
        yield 0, cells
        return
    cells.sort(key=lambda box: math.dist(centre_of(box), centre_of(extent)))
    for first in range(0, len(cells), CELLS_AT_ONCE):
        yield 0, (some := cells[first : first + CELLS_AT_ONCE])
        if best_promise(look for look in looks if look["box"] in some) >= SURELY_FOUND:
            break
    if best_promise(looks) >= UNSEEN:
        for step in range(1, plan["steps"] + 1):
            yield (
                step,
                [corner.box(extent) for corner in _corners(_focus(plan, extent, looks, step))],
            )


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


def sureness_of_search(run: Run, looks: list[Look]) -> float:
    """The probability that the traces saw what the question is about. With no search it is 1."""
    if "search" not in run:
        return 1.0
    plan = run["search"]
    if not looks:
        return 1.0 if plan["cells"] else DOUBTED
    answered = sum("fault" not in look for look in looks) / len(looks)
    if plan.get("kind") == "count":
        return answered
    if not has_found(plan, looks):
        return answered * DOUBTED
    if plan.get("kind") == "relation":
        return answered * min(best_cell(looks, thing)["promise"] for thing in (0, 1))
    return answered * best_promise(look for look in looks if look["step"])


def first_crops(
    run: Run, looks: list[Look], pools: list[Pool], earlier: list[Trace], ledger: Ledger | None
) -> list[Box | None] | None:
    """A view for each trace of a round, or None if the search has found nothing to show.

    The run's first view is None, which is the whole picture.
    """
    plan, extent = run["search"], extent_of(run["images"][0])
    if plan.get("kind") == "count" or not has_found(plan, looks):
        return None
    if plan["sees_one_view"] and run["settings"]["adaptive"]:  # More framings add little.
        pools = pools[: max(0, MOST_VIEWS - len(earlier))]
    boxes: list[Box | None] = [] if earlier else [None]
    if plan.get("kind") == "relation":  # Both things, as they lie in the picture.
        both = _around(enclosing([best_cell(looks, thing)["box"] for thing in (0, 1)]), 1 / SHRINK)
        framings = islice(_framings(both, extent, least=SHRINK), len(earlier), None)
        return boxes + [next(framings) for _ in pools[len(boxes) :]]
    cell = _grid(plan, extent)[0].side
    find = _focus(plan, extent, looks, plan["steps"] + 1)
    at_each_scale = [find._replace(side=cell * scale).box(extent) for scale in SCALES]
    disputes = [entry["box"] for entry in ledger["conflicts"] if entry["box"]] if ledger else []
    used = [box for trace in earlier for box in trace["boxes"]]
    for slot in range(len(boxes), len(pools)):
        between = _framings(
            find._replace(side=cell * max(SCALES)), extent, min(SCALES) / max(SCALES)
        )
        choices = chain(_unseen_finds(looks, used) if earlier else [], at_each_scale, between)
        if pools[slot] == "guided" and disputes:
            dispute = _around(disputes[slot % len(disputes)], margin=1 / SHRINK)
            choices = chain(_framings(dispute, extent, least=SHRINK))
        new = (box for box in islice(choices, len(used) + MOST_LOOKS) if box not in used)
        boxes.append(box := next(new, None))  # A picture of a few pixels has few framings.
        used += [box] if box else []
    return boxes


def parts_of(plan: SearchPlan, extent: Box) -> list[Box]:
    """A few overlapping crops that cover the picture."""
    cells = _grid({**plan, "cells": FEWER_CELLS}, extent)
    return _distinct([cell.box(extent) for cell in cells])


def _shape(cells: int, size: Size) -> tuple[int, int]:
    """The columns and rows of at most so many cells, each near a square."""
    across = max(1, round(math.sqrt(cells * min(size) / max(size))))
    return (cells // across, across) if size[0] >= size[1] else (across, cells // across)


def _worth_cutting(cells: int, size: Size) -> int:
    return cells if math.prod(size) >= 8 * LEAST_CELL**2 else min(cells, FEWER_CELLS)


def _grid(plan: SearchPlan, extent: Box) -> list[Square]:
    """A relation is read from the places of the cells, so even a small picture gets them all."""
    size = sides_of(extent)
    cells = plan["cells"] if plan.get("kind") == "relation" else _worth_cutting(plan["cells"], size)
    columns, rows = _shape(cells, size)
    width, height = size[0] / columns, size[1] / rows
    return [
        Square(
            extent[0] + (column + 0.5) * width,
            extent[1] + (row + 0.5) * height,
            OVERLAP * max(width, height),
        )
        for row, column in product(range(rows), range(columns))
    ]


def _tiles(plan: SearchPlan, extent: Box) -> list[Box]:
    size = sides_of(extent)
    columns, rows = _shape(_worth_cutting(min(plan["cells"], COUNTED_TILES), size), size)
    xs = sorted({extent[0] + round(size[0] * at / columns) for at in range(columns + 1)})
    ys = sorted({extent[1] + round(size[1] * at / rows) for at in range(rows + 1)})
    return [[x1, y1, x2, y2] for y1, y2 in pairwise(ys) for x1, x2 in pairwise(xs)]


def _focus(plan: SearchPlan, extent: Box, looks: list[Look], step: int) -> Square:
    """The best cell of the grid, moved towards the promise of each step before this one."""
    focus = Square(*centre_of(best_cell(looks, 0)["box"]), _grid(plan, extent)[0].side)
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
    return Square(*centre_of(box), margin * max(sides_of(box)))


def _framings(square: Square, extent: Box, least: float) -> Iterator[Box]:
    """From `least` of its side to all of it. By the golden ratio, any first few are well spread."""
    for number in count():
        scale = least ** ((0.5 + number * GOLDEN_RATIO) % 1)
        yield square._replace(side=square.side * scale).box(extent)


def _unseen_finds(looks: list[Look], used: list[Box]) -> list[Box]:
    """Promising cells that no trace has touched, the best first."""
    ranked = sorted(looks, key=lambda look: -look["promise"])
    found = (look["box"] for look in ranked if look["promise"] >= FOUND)
    return [box for box in found if not any(iou(box, other) for other in used)]


def _distinct(boxes: Sequence[Box]) -> list[Box]:
    return [box for at, box in enumerate(boxes) if box not in boxes[:at]]
