"""PDFium's worker processes: their limits, and that nothing waits for them or is left of them."""

import asyncio
import os
import signal
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil
import pytest

from benchmarks.heavy import dense_sheets
from tests.pdfs import lines, pdf
from ttsp import InputError, aask, ask
from ttsp.media.documents import workers

LETTER = pdf(lines("Total 12"))


@cache
def heavy():
    return dense_sheets(64, 500_000)


@pytest.fixture
def once(settings):
    return settings.changed(rounds=1, width=1)


def at_work(parent=None):
    """The workers that hold a heavy page."""
    found = []
    for child in psutil.Process(parent).children():
        with suppress(psutil.Error):
            if "pdfium_worker" in " ".join(child.cmdline()) and child.memory_info().rss > 10**8:
                found.append(child)
    return found


async def until(condition):
    async with asyncio.timeout(60):
        while not (value := condition()):
            await asyncio.sleep(0.02)
    return value


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize(
    ("limit", "value", "cause"),
    [("MOST_SECONDS", 0.5, "takes over 0.5 s"), ("MOST_BYTES", 2**27, "needs over 0.125 GB")],
)
def test_a_page_past_a_limit_fails_its_own_question_alone(once, monkeypatch, limit, value, cause):
    sheet = dense_sheets(1, 3_000_000)
    with monkeypatch.context() as patch, pytest.raises(InputError, match=f"page 1, {cause}"):
        patch.setattr(workers, limit, value)
        ask(sheet, "What?", settings=once)
    assert ask(LETTER, "What?", settings=once).answer


def test_others_are_answered_beside_heavy_callers_whose_cancel_ends_the_drawing(once, question):
    async def scenario():
        callers = [
            asyncio.create_task(aask(heavy() + b" " * n, "What?", settings=once)) for n in range(3)
        ]
        await until(lambda: len(at_work()) >= 3)
        light = await asyncio.gather(
            aask(LETTER, "What?", settings=once), aask(**question, settings=once)
        )
        assert all(result.traces for result in light) and not any(c.done() for c in callers)
        drawing = at_work()
        for caller in callers:
            caller.cancel()
        await until(lambda: all(map(is_gone, drawing)))

    asyncio.run(scenario())


def test_a_crash_of_the_reader_is_named(once):
    async def scenario():
        caller = asyncio.create_task(aask(heavy(), "What?", settings=once))
        for worker in await until(at_work):
            worker.kill()
        await caller

    with pytest.raises(InputError, match="made the PDF reader crash"):
        asyncio.run(scenario())


@pytest.mark.slow
def test_one_of_two_callers_of_a_file_may_leave(once):
    async def scenario():
        sheets = dense_sheets(9, 100_000)
        first, second = (asyncio.create_task(aask(sheets, "?", settings=once)) for _ in range(2))
        await asyncio.sleep(0.4)
        first.cancel()
        return await second

    assert len(asyncio.run(scenario()).images) == 9


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_no_worker_outlives_a_script_that_has_no_main_guard(simulator, ending):
    Path("heavy.pdf").write_bytes(heavy())
    Path("script.py").write_text("import ttsp\nttsp.ask('heavy.pdf', 'What?')")
    variables = os.environ | {"TTSP_BASE_URL": simulator.base_url}
    with subprocess.Popen([sys.executable, "script.py"], env=variables) as script:
        asyncio.run(until(lambda: at_work(script.pid)))
        children = psutil.Process(script.pid).children()
        script.send_signal(ending)
        assert script.wait(20) == -ending
    asyncio.run(until(lambda: all(map(is_gone, children))))


def test_idle_workers_end(once, monkeypatch):
    monkeypatch.setattr(workers, "IDLE_SECONDS", 0.2)
    monkeypatch.setattr(workers, "_pools", {})
    before = set(psutil.Process().children())
    ask(LETTER, "What?", settings=once)
    asyncio.run(until(lambda: set(psutil.Process().children()) <= before))
    assert ask(LETTER, "Again?", settings=once).answer
