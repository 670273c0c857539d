"""The images that a run's page embeds, each once and all within a budget of bytes."""

from dataclasses import dataclass

from PIL import Image

from ..method.records import Box, Crop, RunResult, crops_of
from ..tools.images.annotate import shrunk
from ..tools.images.store import ImageStore, data_url

OVERVIEW_SIDE, CROP_SIDE, SMALLEST_SIDE = 2200, 560, 32
OVERVIEWS_SHARE = 0.45


@dataclass(frozen=True)
class Embedded:
    url: str
    size: tuple[int, int]


def crop_name(crop: Crop) -> str:
    return "crop-" + "-".join(map(str, [crop["image"], *crop["box"]]))


def embed_pictures(result: RunResult, store: ImageStore, budget: int) -> dict[str, Embedded]:
    crops = {crop_name(c): c for trace in result["traces"] for c in crops_of(trace["turns"])}
    per_overview = budget * OVERVIEWS_SHARE / len(result["images"])
    per_crop = budget * (1 - OVERVIEWS_SHARE) / max(1, len(crops))
    pictures = {}
    for index, picture in enumerate(result["images"]):
        original, whole = store.pixels(picture["digest"]), [0, 0, *picture["size"]]
        pictures[f"image-{index}"] = _fitted(original, whole, OVERVIEW_SIDE, per_overview)
        for name, crop in crops.items():
            if crop["image"] == index:
                pictures[name] = _fitted(original, crop["box"], CROP_SIDE, per_crop)
        store.release(picture["digest"])
    return pictures


def _fitted(original: Image.Image, box: Box, side: int, max_bytes: float) -> Embedded:
    view = shrunk(original, box, side)
    while len(url := data_url(view, "JPEG", quality=84, subsampling=0)) > max_bytes:
        if max(view.size) <= SMALLEST_SIDE:
            break
        view = shrunk(view, [0, 0, *view.size], int(max(view.size) * 0.75))
    return Embedded(url, view.size)
