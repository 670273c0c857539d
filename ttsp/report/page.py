"""Filling a page's template. Everything is escaped, and the page may load nothing."""

import base64
import hashlib
from collections.abc import Collection, Mapping
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ..records import RunResult
from ..results.presenter import describe_verdict, headline

_HERE = Path(__file__).parent
_environment = Environment(
    loader=FileSystemLoader(_HERE),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render_page(template: str, model: str | None, **values: object) -> str:
    script = (_HERE / "page.js").read_text("utf-8")
    return _environment.get_template(f"{template}.jinja").render(
        style=(_HERE / "page.css").read_text("utf-8"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        caveat=_caveat(model or ""),
        **values,
    )


def _caveat(model: str) -> str | None:
    if model.startswith("simulated"):
        return "Simulated model. This page shows how TTSP works, not how accurate it is."
    if model.startswith("pocket"):
        return "Pocket test model. Nothing here measures the method's accuracy."
    return None


def link_beside(page: Path, kind: str, name: str) -> str:
    """An id is a user's text, which is not fit to be a file's name."""
    return f"{page.stem}-{kind}/{hashlib.sha256(name.encode()).hexdigest()[:12]}.html"


# The index of a thread's runs.
def thread_page(thread: str, pages: Mapping[str, RunResult], waiting: Collection[str]) -> str:
    """`pages` has each run under the link to its own page."""
    values = {"thread": thread, "pages": pages, "waiting": waiting}
    model = min(result["model"] for result in pages.values())
    return render_page("thread", model, headline=headline, verdict=describe_verdict, **values)
