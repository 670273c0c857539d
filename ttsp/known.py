"""What a caller knows beforehand: where to look, what each picture is, and what was found."""

from collections.abc import Mapping, Sequence
from typing import Any

from .errors import InputError
from .records import Picture
from .text import storable

KEYS = ("image_region", "image_names", "prior_ledger")
LONGEST_NAME = 100
MOST_PRIOR_ENTRIES = 2000
_TIERS = ("confirmed", "conflicts")


def known_in(given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the three inputs that are given, checked as far as they can be without pictures."""
    checks = dict(zip(KEYS, (_as_region, _as_names, as_prior), strict=True))
    # A parent's state may hold an empty one in place of none.
    present = (key for key in KEYS if given.get(key) not in (None, [], (), {}, ""))
    return {key: checks[key](given[key]) for key in present}


def _as_region(region: Any) -> list[int]:
    edges = list(region) if isinstance(region, list | tuple) else []
    if len(edges) != 4 or not all(type(n) in (int, float) and abs(n) < 2**31 for n in edges):
        raise InputError("The region must be four numbers: x1, y1, x2, y2 in pixels.")
    left, top, right, bottom = map(round, edges)
    if left >= right or top >= bottom:
        raise InputError(f"The region {edges} is empty. Give x1, y1, x2, y2 in pixels.")
    return [left, top, right, bottom]


def _as_names(names: Any) -> list[str]:
    listed = [names] if isinstance(names, str) else names
    if not isinstance(listed, list | tuple) or not all(isinstance(name, str) for name in listed):
        raise InputError("The images' names must be a list of texts.")
    texts = [" ".join(storable(name).split()) for name in listed]
    if not all(0 < len(text) <= LONGEST_NAME for text in texts):
        raise InputError(f"An image's name must have from 1 to {LONGEST_NAME} characters.")
    if len(set(texts)) < len(texts):
        raise InputError("Two images have the same name.")
    return texts


def as_prior(given: Any) -> dict[str, Any]:
    """A ledger's two tiers. That of an earlier result also names the pictures of its boxes.

    A result hands on only what it confirmed, since its open conflicts were about its own question.
    It hands on nothing if a person has overruled it.
    """
    prior = given.to_dict() if hasattr(given, "to_dict") else given
    if isinstance(prior, Mapping) and "format_version" in prior:
        try:
            audited = prior["ledgers"] and prior.get("reviewed", "accepted") == "accepted"
            confirmed = prior["ledgers"][-1]["confirmed"] if audited else []
            images = [[picture["digest"], picture.get("page")] for picture in prior["images"]]
        except (LookupError, TypeError, AttributeError):
            raise InputError("The prior is not a whole result of TTSP.") from None
        prior = {"confirmed": confirmed, "images": images}
    if not isinstance(prior, Mapping) or not prior.keys() & set(_TIERS):
        raise InputError(
            'The prior must be an earlier result, or a ledger such as {"confirmed": [{"claims": '
            '["The seal is blue."]}]}.'
        )
    tiers = {tier: prior.get(tier) or [] for tier in _TIERS}
    for tier, entries in tiers.items():
        is_a_list = isinstance(entries, list) and all(isinstance(one, dict) for one in entries)
        if not is_a_list or len(entries) > MOST_PRIOR_ENTRIES:
            raise InputError(f"The prior's `{tier}` must be a short list of entries.")
    return tiers | ({"images": prior["images"]} if isinstance(prior.get("images"), list) else {})


def with_known(files: Sequence[list[Picture]], known: Mapping[str, Any]) -> list[Picture]:
    """Each file's pictures with its name, and the first of them all with the region."""
    names = known.get("image_names")
    if names and len(names) != len(files):
        raise InputError(
            f"There are {len(names)} names for {len(files)} images. Give one for each."
        )
    pictures: list[Picture] = [
        {**picture, "name": names[at]} if names else picture
        for at, own in enumerate(files)
        for picture in own
    ]
    if region := known.get("image_region"):
        pictures[0] = _with_region(pictures[0], region)
    return pictures


def _with_region(picture: Picture, region: list[int]) -> Picture:
    """A region that only reaches over the picture's edge is cut there."""
    width, height = picture["size"]
    left, top = max(region[0], 0), max(region[1], 0)
    right, bottom = min(region[2], width), min(region[3], height)
    if left >= right or top >= bottom:
        raise InputError(f"The region {region} is outside the {width}x{height} image.")
    return {
        **picture,
        "region": [left, top, right, bottom],
        "shown_size": [right - left, bottom - top],
    }
