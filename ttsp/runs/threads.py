"""Finding the runs in the threads of a LangGraph server, or in a state that was saved from one."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from typing import Any, cast
from urllib.parse import parse_qs, urlsplit

from ..compatibility import check_format
from ..errors import EndpointError, InputError
from ..media.images.store import ImageStore
from ..media.thread_files import PicturesOfThread
from ..nodes.state import RunState, result_of
from ..records import RunResult
from ..settings import Settings
from .stores import open_store

DEV_SERVER = "http://127.0.0.1:2024"
THREAD_ID = re.compile(r"[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}")
MOST_CHECKPOINTS, THREADS_AT_A_TIME = 1000, 100


@dataclass(frozen=True)
class Thread:
    id: str
    results: list[RunResult]
    """Those that wait for a person, and then the others from the latest back."""
    waiting: set[str]

    def images(self, settings: Settings) -> ImageStore:
        """A caller can edit a thread's state, so only its own pictures are shown."""
        return ImageStore(PicturesOfThread(settings.home, self.id), settings, scope=self.id)


def names_a_thread(target: str, settings: Settings) -> bool:
    is_an_id = THREAD_ID.fullmatch(target) and target not in open_store(settings).run_ids()
    return bool("://" in target or is_an_id)


def results_in(data: Any) -> list[RunResult]:
    """Each run in `data` at any depth, the last first. An unfinished one gives what it has."""
    found: dict[str, RunResult] = {}
    _collect(data, found)
    return list(found.values())


def _collect(data: Any, found: dict[str, RunResult]) -> None:
    if isinstance(data, dict) and {"format_version", "traces", "votes"} <= data.keys():
        found.setdefault(str(data.get("run_id")), cast(RunResult, data))
    elif isinstance(data, dict) and {"run", "ledgers", "traces"} <= data.keys():
        check_format(data["run"].get("format_version"), "The thread")
        if (run_id := data["run"]["run_id"]) not in found:
            unfinished = cast(RunState, data | {"stop_reason": None})
            found[run_id] = data.get("result") or result_of(unfinished)
    elif isinstance(data, dict | list):
        for part in reversed(data.values() if isinstance(data, dict) else data):
            _collect(part, found)


def read_thread(link: str) -> Thread:
    """`link` is a thread's id, SERVER/threads/ID, or the address of the thread in Studio."""
    server, thread = _server_and_thread(link)
    if thread is None:
        raise InputError(f"{link} names no thread. Give its id, or SERVER/threads/ID.")
    with _client(server, f"thread {thread}") as client:
        found = _read(client, thread)
    if not found.results:
        raise InputError(f"No run of TTSP has reached the model in thread {thread}.")
    return found


def read_threads(link: str) -> Iterator[Thread]:
    """The thread that `link` names, or else every thread of that server."""
    server, thread = _server_and_thread(link)
    if thread:
        yield read_thread(link)
        return
    with _client(server, "threads") as client:
        for offset in count(0, THREADS_AT_A_TIME):
            page = client.threads.search(limit=THREADS_AT_A_TIME, offset=offset)
            yield from (_read(client, one["thread_id"]) for one in page)
            if len(page) < THREADS_AT_A_TIME:
                return


def _server_and_thread(link: str) -> tuple[str, str | None]:
    query = parse_qs(urlsplit(link).query)
    thread = THREAD_ID.search(query.get("threadId", [link])[0])
    server = DEV_SERVER if "://" not in link else link.partition("/threads")[0]
    return query.get("baseUrl", [server])[0], thread[0] if thread else None


@contextmanager
def _client(server: str, wanted: str) -> Iterator[Any]:
    from httpx import HTTPError
    from langgraph_sdk import get_sync_client

    try:
        with get_sync_client(url=server, api_key=os.environ.get("LANGGRAPH_API_KEY")) as client:
            yield client
    except HTTPError as error:
        raise EndpointError(
            f"The LangGraph server at {server} gives no {wanted}: {error}\n"
            "Name another as SERVER/threads/ID. If it needs a key, set LANGGRAPH_API_KEY."
        ) from None


def _read(client: Any, thread: str) -> Thread:
    """A parent that keeps no `result` has it in a subgraph's checkpoint."""
    latest = client.threads.get_state(thread, subgraphs=True)
    found: dict[str, RunResult] = {}
    for task in (task for task in latest["tasks"] if task["interrupts"]):
        _collect(task["state"] or latest["values"], found)
    asking = [one["value"] for task in latest["tasks"] for one in task["interrupts"]]
    named = {value.get("run_id") for value in asking if isinstance(value, dict)} - {None}
    waiting = {run_id for run_id in found if run_id in named or not named}
    _collect([latest["values"], latest["tasks"]], found)
    history = client.threads.get_history(thread, limit=MOST_CHECKPOINTS)
    for state in history:
        for place in filter(None, (task["checkpoint"] for task in state["tasks"])):
            _collect(client.threads.get_state(thread, checkpoint=place)["values"], found)
        _collect(state["values"], found)
    if len(history) == MOST_CHECKPOINTS:
        logging.getLogger("ttsp").warning(
            f"Only the last {MOST_CHECKPOINTS:,} checkpoints of thread {thread} were read."
        )
    return Thread(
        thread, [found[one] for one in sorted(found, key=lambda one: one not in waiting)], waiting
    )
