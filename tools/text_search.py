"""The second tool, for documents that have a text layer. It finds words, and draws nothing."""

from typing import Annotated, Any

from langchain_core.tools import InjectedToolArg, tool
from pydantic import Field

from ..records import Hit

LONGEST_QUERY = 300


@tool
def text_search_tool(
    query: Annotated[str, Field(description="A few words, as the document would print them.")],
    run: Annotated[Any, InjectedToolArg],
    store: Annotated[Any, InjectedToolArg],
) -> list[Hit]:
    """Find words on any page, shown or not: returns the best places, with their boxes."""
    contents = store.contents(run["images"])
    hits: list[Hit] = contents.search(query[:LONGEST_QUERY], lambda p: store.text_layer(p).words)
    return hits
