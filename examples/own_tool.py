"""A tool of your own beside the zoom. The model names a box, and the tool gets its pixels."""

from typing import Annotated

from langchain_core.tools import InjectedToolArg, tool
from offline import QUESTION, endpoint_and_image
from PIL.Image import Image

from ttsp import ask


@tool
def rotate(pixels: Annotated[Image, InjectedToolArg], degrees: int) -> Image:
    """Turn a region anticlockwise, to read what is printed sideways."""
    return pixels.rotate(degrees, expand=True)


with endpoint_and_image() as (settings, image):
    print(ask(image, QUESTION, settings=settings, tools=[rotate]).answer)
