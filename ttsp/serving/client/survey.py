"""Measuring, by the server's own count of tokens, what images cost and whether tools are shown."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import cache
from math import isqrt

from PIL import Image

from ...boxes import ImageCost, VisionProfile
from ...concurrency import in_thread
from ...media.images.store import data_url
from ...search.crops import LOOK_SIDE
from ...tools.zoom import ZOOM_SCHEMA
from .negotiation import Payload

ONE_TILE = {"mm_processor_kwargs": {"do_image_splitting": False}}
"""Asks vLLM not to enlarge an image and cut it into tiles."""

CountTokens = Callable[[Payload], Awaitable[int]]
"""A prompt's length, or 0 if the server refuses it or does not say."""


@dataclass(frozen=True)
class Survey:
    """What could not be measured keeps its default."""

    image_cost: ImageCost | None = None
    look_tokens: int = 0
    """What one crop of a search costs."""
    takes_one_tile: bool = False
    shows_tools: bool = True


async def survey(count: CountTokens, vision: VisionProfile, try_one_tile: bool) -> Survey:
    bare = await count(_showing(None))
    if not bare:
        return Survey()

    async def image_tokens(side: int, **fields: object) -> int:
        return max(0, await count(await in_thread(_showing, side) | fields) - bare)

    # A chat template that knows no tools leaves them out, and the server answers HTTP 200.
    with_tool = await count(_showing(None) | {"tools": [ZOOM_SCHEMA], "tool_choice": "auto"})
    side = isqrt(vision.max_area)
    small, large = await image_tokens(LOOK_SIDE), await image_tokens(side)
    one_tile = await image_tokens(LOOK_SIDE, **ONE_TILE) if try_one_tile else 0
    cost = ImageCost.through((LOOK_SIDE**2, small), (side**2, large)) if small and large else None
    return Survey(cost, one_tile or small, bool(one_tile), shows_tools=with_tool != bare)


def _showing(side: int | None) -> Payload:
    images = [{"type": "image_url", "image_url": {"url": _grey_square(side)}}] if side else []
    words = {"type": "text", "text": "Reply with one word."}
    return {"messages": [{"role": "user", "content": [*images, words]}]}


@cache
def _grey_square(side: int) -> str:
    return data_url(Image.new("RGB", (side, side), "grey"), "JPEG")
