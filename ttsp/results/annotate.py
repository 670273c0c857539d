"""A picture of the input with the confirmed evidence outlined."""

from collections.abc import Iterable

from PIL import Image, ImageDraw, ImageFont

from ..boxes import sides_of
from ..lookups import shown_images
from ..media.images.store import ImageStore
from ..records import Box, Entry, Picture, RunResult
from .presenter import evidence_of

LONGEST_SIDE = 1600
MOST_PANELS = 4
OUTLINE = (0, 230, 140)


def evidence_crop(store: ImageStore, picture: Picture, box: Box, side: int) -> Image.Image:
    """A box with a little of its surroundings, enlarged to be read."""
    margin = max(sides_of(box)) // 10
    around = [
        min(max(edge + (margin if at > 1 else -margin), 0), picture["size"][at % 2])
        for at, edge in enumerate(box)
    ]
    return store.fitted(picture, around, side, side)


def worth_showing(result: RunResult, looked_at: Iterable[int] = ()) -> list[int]:
    """Every image, but of a long document only the pages that matter."""
    pictures = result["images"]
    if len(pictures) <= MOST_PANELS or not any("page" in picture for picture in pictures):
        return list(range(len(pictures)))
    cited = (entry["image"] for entry in [*answer_outline(result), *evidence_of(result)])
    return sorted({*looked_at, *cited}) or shown_images(result)[:1]


def answer_outline(result: RunResult) -> list[Entry]:
    """An answer that is a box, or a small square around one that is a point."""
    if not (place := result.get("place")):
        return []
    box = result["value"]
    if result["form"] == "point":
        (x, y), half = box, max(2, max(result["images"][place["image"]]["size"]) // 200)
        box = [x - half, y - half, x + half, y + half]
    image = place["image"]
    return [
        Entry(id="answer", claims=[], region="", image=image, box=box, traces=[], rule="retain")
    ]


def annotate(result: RunResult, store: ImageStore) -> Image.Image:
    """The input images one below another. Each outline carries its entry's id."""
    panels = []
    for index in worth_showing(result):
        entries = [*evidence_of(result), *answer_outline(result)]
        boxes = [(one["id"], one["box"]) for one in entries if one["image"] == index and one["box"]]
        panels.append(outlined(store, result["images"][index], boxes, LONGEST_SIDE))
        store.release([result["images"][index]])
    sheet = Image.new("RGB", (max(p.width for p in panels), sum(p.height for p in panels)), "white")
    for index, panel in enumerate(panels):
        sheet.paste(panel, (0, sum(above.height for above in panels[:index])))
    return sheet


def outlined(
    store: ImageStore, picture: Picture, boxes: Iterable[tuple[str, Box]], side: int
) -> Image.Image:
    """The whole picture, with each box and its label."""
    panel = store.fitted(picture, [0, 0, *picture["size"]], side)
    scale = panel.width / picture["size"][0]
    for label, box in boxes:
        _outline(panel, [edge * scale for edge in box], label)
    return panel


def _outline(panel: Image.Image, box: list[float], label: str) -> None:
    draw, font = ImageDraw.Draw(panel), ImageFont.load_default(20)
    left, top, right, bottom = box
    draw.rectangle((left - 2, top - 2, right + 2, bottom + 2), outline="black", width=7)
    draw.rectangle(box, outline=OUTLINE, width=3)
    width = draw.textlength(label, font) + 10
    x, y = max(0, min(left - 2, panel.width - width)), top - 28 if top >= 28 else bottom + 2
    draw.rectangle((x, y, x + width, y + 26), fill="black")
    draw.text((x + 5, y + 1), label, fill=OUTLINE, font=font)
