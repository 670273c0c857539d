"""What the agent tool and MCP both offer: a name, a description, and `plans.pdf#page=3`."""

import re
from typing import Any

from ..errors import InputError
from ..settings import page_ranges

HINT = "End it with #page=3 or #page=1,4-6 for only those pages of a document."


def split_pages(image: Any) -> tuple[Any, dict[str, str]]:
    """The image or images without that ending, and the setting that it stands for."""
    if isinstance(image, list | tuple):
        parts = list(map(split_pages, image))
        pages = ",".join(setting["pages"] for _, setting in parts if setting)
        return [one for one, _ in parts], {"pages": pages} if pages else {}
    ending = re.search(r"#pages?=([\d,-]+)\Z", image[-300:]) if isinstance(image, str) else None
    if ending is None:
        return image, {}
    try:
        page_ranges(ending[1])
    except ValueError as error:
        raise InputError(f"{ending[0]} names no pages: {error}.") from None
    return image.removesuffix(ending[0]), {"pages": ending[1]}


TOOL_NAME = "inspect_image"

TOOL_DESCRIPTION = (
    "Answer a question that depends on small details of a large image or a PDF, by zooming in on "
    "it many times. Returns the answer, the vote behind it, and the evidence with its pixel boxes."
)
