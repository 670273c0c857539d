"""Where a run's traces start: on the whole picture, as in the paper, or at a search's crops."""

from ...search.views import weighs_views
from ...settings import RunSettings
from ..state import RunState
from .base import Starts
from .search import OneViewSearch, Search


def starts_of(state: RunState, settings: RunSettings) -> Starts:
    """The model's profile has chosen whether the run has a search."""
    if "search" not in state["run"]:
        return Starts(state, settings)
    return (OneViewSearch if weighs_views(state["run"]) else Search)(state, settings)
