"""The images that a run's page embeds, each once and all within a budget of bytes."""

from dataclasses import dataclass

from PIL import Image

from ..lookups import crops_of, pictures_of
from ..media.images.store import ImageStore
from ..media.previews import jpeg_within
from ..records import Box, Crop, RunResult
from ..results.annotate import evidence_crop, worth_showing
from ..results.presenter import evidence_of

OVERVIEW_SIDE, CROP_SIDE = 2200, 560
EVIDENCE_SIDE = 720
OVERVIEWS_SHARE, EVIDENCE_SHARE = 0.42, 0.13


@dataclass(frozen=True)
class Embedded:
    url: str
    size: tuple[int, int]


def crop_name(crop: Crop) -> str:
    return "crop-" + "-".join(map(str, [crop["image"], *crop["box"]]))


def cited_crops(result: RunResult) -> dict[str, tuple[int, Box]]:
    """The image and the box of each field, or else of each piece of evidence, by its name."""
    if "answer_schema" in result:
        fields = enumerate(result.get("fields", {}).values())
        return {f"field-{n}": (f["image"] or 0, f["box"]) for n, f in fields if f["box"]}
    entries = enumerate(evidence_of(result))
    return {f"evidence-{n}": (e["image"], e["box"]) for n, e in entries if e["box"]}


def embed_pictures(result: RunResult, store: ImageStore, budget: int) -> dict[str, Embedded]:
    crops = {crop_name(c): c for trace in result["traces"] for c in crops_of(trace["turns"])}
    cited = cited_crops(result)
    looked_at = [crop["image"] for crop in crops.values()] + [image for image, _ in cited.values()]
    shown = worth_showing(result, looked_at)
    per_overview = budget * OVERVIEWS_SHARE / len(shown)
    calls = (call for t in result["traces"] for turn in t["turns"] for call in turn["calls"])
    from_tools = {picture["digest"]: picture for call in calls for picture in pictures_of(call)}
    per_crop = budget * (1 - OVERVIEWS_SHARE - EVIDENCE_SHARE) / max(1, len(crops | from_tools))
    pictures = {
        f"tool-{digest}": within(store.fitted(own, [0, 0, *own["size"]], CROP_SIDE), per_crop)
        for digest, own in from_tools.items()
    }
    for index in shown:
        picture = result["images"][index]
        overview = store.fitted(picture, [0, 0, *picture["size"]], OVERVIEW_SIDE)
        pictures[f"image-{index}"] = within(overview, per_overview)
        for name, crop in crops.items():
            if crop["image"] == index:
                pictures[name] = within(store.fitted(picture, crop["box"], CROP_SIDE), per_crop)
        for name, (image, box) in cited.items():
            if image == index:
                view = evidence_crop(store, picture, box, EVIDENCE_SIDE)
                pictures[name] = within(view, budget * EVIDENCE_SHARE / len(cited))
        store.release([picture])
    return pictures


def within(view: Image.Image, max_bytes: float) -> Embedded:
    url, view = jpeg_within(view, max_bytes)
    return Embedded(url, view.size)
