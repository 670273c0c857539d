"""What every trace is shown at first: which pictures, and how large."""

from contextlib import suppress
from functools import partial

from ..answers.json_text import as_json
from ..boxes import VisionProfile, shown_size
from ..concurrency import in_threads
from ..errors import InputError
from ..lookups import extent_of, shown_images, spot_on
from ..media.documents.first_look import (
    CAPTION_TOKENS,
    READABLE_AREA,
    choose_first_look,
    is_too_small,
)
from ..media.images.intake import Added, warnings_about
from ..media.images.store import ImageStore
from ..prompts.tokens import text_tokens
from ..records import FirstLook, Picture, Run, Shown, Source
from ..serving.client.probe import Target
from ..serving.profiles import vision_of
from ..text import as_ranges
from .outline import MOST_OUTLINE_TOKENS, outline_of

PAGES_RECOGNISED = 4
ROOM_BESIDE_IMAGES = 3072  # A small context must still hold the words and a few crops.


def with_first_views(run: Run, store: ImageStore, target: Target) -> Run:
    """It reads a document's words, so keep it off the event loop."""
    vision, context, pictures = vision_of(run), target.context_tokens, run["images"]
    share = max(min(context // 2, context - ROOM_BESIDE_IMAGES), context // 8)
    if any("page" in picture for picture in pictures):
        look = _first_look(run, store, target, share)
        run = {**run, "first_look": look}
        if look["outline"]:
            share -= text_tokens(look["outline"]) + CAPTION_TOKENS * len(look["shown"])
    shown, small = shown_images(run), _shown_as_scans(run)
    most = least = vision.area_within(max(1, share // len(shown)), target.view_tokens)
    if 0 < len(small) < len(shown):
        large = len(shown) - len(small)
        most = min(READABLE_AREA, vision.area_within(share // 2 // large, target.view_tokens))
        left = share - large * vision.tokens([most, 1])
        least = vision.area_within(max(1, left // len(small)), target.view_tokens)
    sized = [_within(p, vision, least if at in small else most) for at, p in enumerate(pictures)]
    return {**run, "images": sized}


def _shown_as_scans(run: Run) -> set[int]:
    shown = run["first_look"]["shown"] if "first_look" in run else []
    return {one["image"] for one in shown if one["why"] == "scan"}


async def turned_upright(run: Run, store: ImageStore) -> tuple[Run, list[str]]:
    """With a warning. OCR takes time, so it looks only at the first few pages of a scan."""
    shown = shown_images(run)
    if "first_look" in run:
        is_short = len(run["images"]) <= PAGES_RECOGNISED
        is_a_scan = is_short or not run["first_look"]["searchable"] or bool(_shown_as_scans(run))
    else:  # A picture from which words are asked. Any other may be a photograph.
        is_a_scan = run["asks_for"] in ("object", "text")

    def turn_of(at: int) -> int:
        with suppress(InputError):  # Drawing the page names what is wrong with it.
            return store.turn_of(run["images"][at], is_a_scan and at in shown[:PAGES_RECOGNISED])
        return 0

    turns = {
        at: turn for at, turn in zip(shown, await in_threads(turn_of, shown), strict=True) if turn
    }
    if not turns:
        return run, []
    pictures = run["images"].copy()
    for at, turn in turns.items():
        pictures[at] = {**pictures[at], "turn": turn}
    pages = as_ranges(pictures[at]["page"] for at in turns if "page" in pictures[at])
    warning = (
        f"The text of {f'page {pages}' if pages else 'the image'} is turned, so the model is "
        "shown it upright. Boxes are still in the original's pixels."
    )
    return {**run, "images": pictures}, [warning]


async def draw_first_views(run: Run, added: Added, store: ImageStore) -> list[str]:
    """Side by side. Returns the warnings about them."""

    def draw(picture: Picture) -> tuple[str, Source, list[str]]:
        name = added.unchecked.get(picture["digest"], "")
        notes = store.notes_on(picture, name=name) if name else []
        store.view(picture, extent_of(picture), picture["shown_size"])
        return name, picture, notes

    shown = [run["images"][image] for image in shown_images(run)]
    notes = await in_threads(draw, shown)
    return warnings_about(notes) + _about_the_choice(run, shown)


def _first_look(run: Run, store: ImageStore, target: Target, share: int) -> FirstLook:
    pictures, contents = run["images"], store.contents(run["images"])
    choose = partial(choose_first_look, pictures, contents, _query(run), vision_of(run))
    chosen, outline = choose(share, target.view_tokens), ""
    if len(chosen) < len(pictures):
        outline = outline_of(pictures, store, min(MOST_OUTLINE_TOKENS, share // 10))
        chosen = choose(share - text_tokens(outline), target.view_tokens)
    shown = [Shown(**spot_on(image, run), why=why) for image, why in chosen.items()]
    return FirstLook(shown=shown, outline=outline, searchable=bool(contents.with_text))


def _query(run: Run) -> str:
    """A follow-up in a chat may leave its subject to the question before it."""
    earlier = [turn["text"] for turn in run.get("earlier_turns", []) if turn["speaker"] == "user"]
    fields = list(run.get("answer_schema", {}).get("properties", {}))
    names = as_json(fields).replace("_", " ") if fields else ""
    return "\n".join([run["question"], names, *run["options"], *earlier[-1:]])


def _within(picture: Picture, vision: VisionProfile, area: int) -> Picture:
    size = shown_size(picture["shown_size"], vision, vision.min_image_area, area)
    return {**picture, "shown_size": size}


def _about_the_choice(run: Run, shown: list[Picture]) -> list[str]:
    reasons = {one["why"] for one in run["first_look"]["shown"]} if "first_look" in run else set()
    pages, warnings = [picture for picture in shown if "page" in picture], []
    if "scan" in reasons and (small := list(filter(is_too_small, pages))):
        width, height = small[0]["shown_size"]
        warnings.append(
            f"With no text layer to search, {len(small)} pages are shown at about {width}x{height} "
            "pixels, which is too small to read without a zoom. Choose fewer with --pages."
        )
    if len(shown) < len(run["images"]) and ("scan" in reasons or reasons <= {"opening", "all fit"}):
        cause = "lack a text layer" if "scan" in reasons else "have none of the question's words"
        warnings.append(
            f"The pages {cause}, and not all {len(run['images']):,} fit, so the first look has "
            f"only pages {as_ranges(p['page'] for p in pages)}. Choose others with --pages."
        )
    return warnings
