"""A picture of the input with the confirmed evidence outlined."""

from PIL import Image, ImageDraw, ImageFont

from ...method.readout import confirmed_evidence
from ...method.records import Box, RunResult
from .store import ImageStore, cut

LONGEST_SIDE = 1600
OUTLINE = (0, 230, 140)


def shrunk(image: Image.Image, box: Box, longest_side: int) -> Image.Image:
    """`box` of the image, no longer than `longest_side`."""
    sides = (box[2] - box[0], box[3] - box[1])
    scale = min(1, longest_side / max(sides))
    return cut(image, box, [max(1, round(side * scale)) for side in sides])


def annotate(result: RunResult, store: ImageStore) -> Image.Image:
    """The input images one below another. Each outline carries its entry's id."""
    panels = []
    for index, picture in enumerate(result["images"]):
        panel = shrunk(store.pixels(picture["digest"]), [0, 0, *picture["size"]], LONGEST_SIDE)
        store.release(picture["digest"])
        scale = panel.width / picture["size"][0]
        for entry in confirmed_evidence(result):
            if entry["image"] == index and entry["box"]:
                _outline(panel, [edge * scale for edge in entry["box"]], entry["id"])
        panels.append(panel)
    sheet = Image.new("RGB", (max(p.width for p in panels), sum(p.height for p in panels)), "white")
    for index, panel in enumerate(panels):
        sheet.paste(panel, (0, sum(above.height for above in panels[:index])))
    return sheet


def _outline(panel: Image.Image, box: list[float], label: str) -> None:
    draw, font = ImageDraw.Draw(panel), ImageFont.load_default(20)
    left, top, right, bottom = box
    draw.rectangle((left - 2, top - 2, right + 2, bottom + 2), outline="black", width=7)
    draw.rectangle(box, outline=OUTLINE, width=3)
    width = draw.textlength(label, font) + 10
    x, y = max(0, min(left - 2, panel.width - width)), top - 28 if top >= 28 else bottom + 2
    draw.rectangle((x, y, x + width, y + 26), fill="black")
    draw.text((x + 5, y + 1), label, fill=OUTLINE, font=font)
