"""The `<image 1>` markers by which data sets place images in a text. Ours all come first."""

import re

_MARKER = re.compile(r"<image ?(\d*)>")
_ON_ITS_OWN_LINE = re.compile(r"^(?:[ \t]*<image ?\d*>)+[ \t]*$", re.MULTILINE)
_BESIDE_THE_SENTENCES = re.compile(r"^<image ?\d*>(?= ?[^\sa-z])|(?<=[.?!:]) ?<image ?\d*>$")


def without_markers(question: str) -> str:
    """A marker that only places an image goes. One that a sentence refers to becomes words."""
    text = _ON_ITS_OWN_LINE.sub("", question).strip()
    if len(_MARKER.findall(text)) == 1:
        text = _BESIDE_THE_SENTENCES.sub("", text).strip()
    return spell_markers(text)


def spell_markers(text: str) -> str:
    # Not "image 1", which the crop tool counts from 0.
    return _MARKER.sub(lambda marker: f"picture {marker[1]}" if marker[1] else "the picture", text)
