"""A row's true boxes."""

import math

from ...errors import InputError
from .formats.row import BOXES, DataRow, as_list


def read_boxes(row: DataRow, by_size: bool) -> list[list[float]]:
    """x1, y1, x2, y2 in pixels. With `by_size`, the file gives x, y, width and height."""
    cell = row.get(*BOXES)
    listed = [] if cell is None else as_list(cell)
    try:
        if listed is None:
            raise ValueError
        nested = listed if all(isinstance(box, list | tuple) for box in listed) else [listed]
        boxes = [[float(edge) for edge in box] for box in nested]
        boxes = [[x, y, a + x * by_size, b + y * by_size] for x, y, a, b in boxes]
        if not all(math.isfinite(sum(b)) and b[0] <= b[2] and b[1] <= b[3] for b in boxes):
            raise ValueError
        if boxes and max(map(max, boxes)) <= 1:  # Shares of the image's size.
            raise ValueError
    except (ValueError, TypeError, OverflowError):
        raise InputError("its boxes must be a list of [x1, y1, x2, y2] in pixels") from None
    return boxes
