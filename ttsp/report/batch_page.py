"""A batch's doubts as one self-contained page, worst first."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass

from PIL import Image

from ..answers.json_text import as_json
from ..errors import TTSPError
from ..records import FieldResult
from .embedding import Embedded, within
from .page import render_page

CROP_SIDE = 560
PICTURE_BYTES, MOST_CROPS = 12_000_000, 1_500


@dataclass(frozen=True)
class Doubt:
    file: str
    row: int
    """As a spreadsheet counts it."""
    name: str
    field: FieldResult | None
    why: str
    crop: Callable[[], Image.Image] | None

    @property
    def trust(self) -> tuple[int, float]:
        """Least for what was not read at all, and then for what is not on the page."""
        if self.field is None:
            return 0, 0
        return 1 if self.field["verified"] is False else 2, self.field["share"]


def batch_page(table: str, summary: str, models: list[str], doubts: Iterable[Doubt]) -> str:
    ranked = sorted(doubts, key=lambda doubt: doubt.trust)
    cropped = [(at, doubt.crop) for at, doubt in enumerate(ranked) if doubt.crop][:MOST_CROPS]
    crops: dict[int, Embedded] = {}
    for at, crop in cropped:
        with suppress(TTSPError):  # A run that has been pruned has no pictures left.
            crops[at] = within(crop(), PICTURE_BYTES / len(cropped))
    values = {"table": table, "summary": summary, "doubts": ranked, "crops": crops}
    return render_page("batch", min(models, default=None), as_json=as_json, **values)
