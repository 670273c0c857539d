"""Finding each item of an earlier reading in a new one, by its content and never by its place."""

from collections import defaultdict
from dataclasses import dataclass

Content = tuple[str, ...]


@dataclass(eq=False)
class EarlierItem:
    read: Content
    """What the model read."""
    corrected: Content
    """The same with the person's corrections, which a new reading may have caught up with."""
    is_typed_in: bool = False
    is_deleted: bool = False
    is_adrift: bool = False
    """An earlier reading has already lacked it."""


def match_items(earlier: list[EarlierItem], today: list[Content]) -> dict[EarlierItem, int]:
    """Each earlier item's place today. One with a person's work is left out unless it is sure."""
    free: dict[Content, list[int]] = defaultdict(list)
    for place, content in enumerate(today):
        free[content].append(place)
    places: dict[EarlierItem, int] = {}

    def pair(items: list[EarlierItem], as_corrected: bool) -> None:
        alike: dict[Content, list[EarlierItem]] = defaultdict(list)
        for item in items:
            if item not in places:
                alike[item.corrected if as_corrected else item.read].append(item)
        for content, group in alike.items():
            sure = _sure_among(group, len(free[content]))
            places.update(zip(sure, free[content], strict=False))
            del free[content][: len(sure)]

    pair([item for item in earlier if not item.is_adrift], as_corrected=False)
    pair([item for item in earlier if item.is_adrift], as_corrected=False)
    pair([item for item in earlier if item.is_typed_in], as_corrected=True)
    # A row that nobody has touched loses nothing by showing another item.
    untouched = [i for i in earlier if not (i in places or i.is_typed_in or i.is_deleted)]
    left = sorted(place for own in free.values() for place in own)
    return places | dict(zip(untouched, left, strict=False))


def _sure_among(alike: list[EarlierItem], today: int) -> list[EarlierItem]:
    """Equal items are told apart by their order, and only while their number is the same."""
    shown = [item for item in alike if not item.is_deleted]
    if today == len(alike):
        return alike
    return shown if today == len(shown) else [item for item in shown if not item.is_typed_in]
