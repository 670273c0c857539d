"""The index of a thread's runs."""

from collections.abc import Collection, Mapping

from ..records import RunResult
from ..results.presenter import describe_verdict, headline
from .page import render_page


def thread_page(thread: str, pages: Mapping[str, RunResult], waiting: Collection[str]) -> str:
    """`pages` has each run under the link to its own page."""
    values = {"thread": thread, "pages": pages, "waiting": waiting}
    model = min(result["model"] for result in pages.values())
    return render_page("thread", model, headline=headline, verdict=describe_verdict, **values)
