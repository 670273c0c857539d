"""Filling the prompt files, so that users' and the model's text stays text."""

import json
import re
from pathlib import Path

from jinja2 import DictLoader, Environment, StrictUndefined

from ..method.boxes import VisionProfile
from ..method.options import LETTERS
from ..method.records import Run, shown_images

# The start of <|im_end|>, <tool_call>, <function=zoom> or SmolVLM's <image>.
_CONTROL_TOKEN = re.compile(
    r"""
    < (?= \| [^<>\s]* \|> | __media
        | /? (?: tool_call | tool_response | tools | think ) >
        | /? (?: function | parameter ) [=>]
        | (?: image | end_of_utterance | fake_token_around_image | global-img | row_\d_col_\d ) > )
    """,
    re.VERBOSE,
)


def harmless(text: object) -> str:
    """Break up control tokens, which the server would otherwise read as such in any message."""
    return _CONTROL_TOKEN.sub("< ", str(text))


# Read at import: `langgraph dev` forbids file access on the event loop.
_environment = Environment(
    loader=DictLoader(
        {
            path.name: path.read_text("utf-8")
            for path in Path(__file__).parent.glob("templates/*.jinja")
        }
    ),
    undefined=StrictUndefined,
    finalize=harmless,
    trim_blocks=True,
    lstrip_blocks=True,
)
_environment.filters["json"] = lambda value: json.dumps(value, ensure_ascii=False)
_environment.globals["lettered"] = lambda options: zip(LETTERS, options, strict=False)


def render(name: str, **values: object) -> str:
    return _environment.get_template(f"{name}.jinja").render(values).strip()


def system_text(run: Run, vision: VisionProfile) -> str:
    parts = [render("system", vision=vision)]
    if "first_look" in run:
        parts.append(render("document", look=run["first_look"]))
    return "\n\n".join(parts)


def captions(run: Run) -> list[str]:
    """A model cannot count its way through a document, so each page is told its `img_idx`."""
    shown = {index: run["images"][index] for index in shown_images(run)}
    has_pages = any("page" in picture for picture in shown.values())
    return [
        render("caption", index=index, file=p.get("file"), page=p.get("page")) if has_pages else ""
        for index, p in shown.items()
    ]
