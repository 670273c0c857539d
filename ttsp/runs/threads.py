"""Finding a run in a thread of a LangGraph server, or in a state that was saved from one."""

import os
import re
from collections.abc import Iterator
from typing import Any, cast
from urllib.parse import parse_qs, urlsplit

from ..errors import EndpointError, InputError
from ..nodes.state import RunState, result_of
from ..records import RunResult, check_format

DEV_SERVER = "http://127.0.0.1:2024"
THREAD_ID = re.compile(r"[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}")
RECENT_CHECKPOINTS = 50


def result_in(data: Any) -> RunResult | None:
    """The last result in `data` at any depth, or as much of one as an unfinished run has."""
    if isinstance(data, dict) and {"format_version", "traces", "votes"} <= data.keys():
        return cast(RunResult, data)
    if isinstance(data, dict) and {"run", "ledgers", "traces"} <= data.keys():
        check_format(data["run"].get("format_version"), "The thread")
        return data.get("result") or result_of(cast(RunState, data | {"stop_reason": None}))
    parts = (
        list(data.values()) if isinstance(data, dict) else data if isinstance(data, list) else []
    )
    return next(filter(None, map(result_in, reversed(parts))), None)


def result_of_thread(link: str) -> RunResult:
    """`link` is a thread's id, SERVER/threads/ID, or the address of the thread in Studio."""
    from httpx import HTTPError

    query = parse_qs(urlsplit(link).query)
    thread = THREAD_ID.search(query.get("threadId", [link])[0])
    if thread is None:
        raise InputError(f"{link} names no thread. Give its id, or SERVER/threads/ID.")
    server = DEV_SERVER if "://" not in link else link.partition("/threads/")[0]
    server = query.get("baseUrl", [server])[0]
    try:
        result = next(filter(None, map(result_in, _states(server, thread[0]))), None)
    except HTTPError as error:
        raise EndpointError(
            f"The LangGraph server at {server} gives no thread {thread[0]}: {error}\n"
            "Name another as SERVER/threads/ID. If it needs a key, set LANGGRAPH_API_KEY."
        ) from None
    if result is None:
        raise InputError(f"No run of TTSP has reached the model in thread {thread[0]}.")
    return result


def _states(server: str, thread: str) -> Iterator[Any]:
    """The latest first. A parent that keeps no `result` has it in a subgraph's checkpoint."""
    from langgraph_sdk import get_sync_client

    with get_sync_client(url=server, api_key=os.environ.get("LANGGRAPH_API_KEY")) as client:
        latest = client.threads.get_state(thread, subgraphs=True)
        yield [latest["values"], latest["tasks"]]
        for state in client.threads.get_history(thread, limit=RECENT_CHECKPOINTS):
            for task in state["tasks"]:
                if task["checkpoint"]:
                    yield client.threads.get_state(thread, checkpoint=task["checkpoint"])["values"]
