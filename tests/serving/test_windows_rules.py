"""Windows's rules on waits, open files and code pages, imposed here, which is no run on it."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest

from tests.commands import TTSP, wait_for
from ttsp import ask, delete_run, list_runs
from ttsp.concurrency import run_blocking
from ttsp.serving.engines.process import LIFELINE


def test_no_wait_is_one_that_windows_could_not_interrupt(monkeypatch):
    wait = threading.Condition.wait

    def bounded(condition, timeout=None):
        assert timeout is not None or threading.current_thread() is not threading.main_thread()
        return wait(condition, timeout)

    async def slow():
        time.sleep(0.3)
        return True

    run_blocking(slow())
    monkeypatch.setattr(threading.Condition, "wait", bounded)
    assert run_blocking(slow())


def test_a_ctrl_c_that_reaches_the_lifeline_leaves_no_engine():
    command = [sys.executable, LIFELINE, "scratch", "sleep", "600"]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as lifeline:
        own = psutil.Process(lifeline.pid)
        wait_for(lambda: own.children() and own.num_threads() == 3)
        (engine,) = own.children()
        time.sleep(0.1)
        lifeline.send_signal(signal.SIGINT)
        lifeline.wait(30)
    assert not engine.is_running()


@pytest.fixture
def open_files_stay(monkeypatch):
    def refusing(act):
        def guarded(path, *rest, **options):
            folder = f"/proc/self/fd/{fd}" if (fd := options.get("dir_fd")) else ""
            if os.path.realpath(Path(folder, path)) in [
                f.path for f in psutil.Process().open_files()
            ]:
                raise PermissionError(13, "The file is being used by another process")
            return act(path, *rest, **options)

        return guarded

    for name in ("unlink", "replace"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))


def test_no_open_file_is_deleted_or_renamed(small, question, evaluate, open_files_stay):
    delete_run(ask(**question, settings=small).run_id)
    assert list_runs() == [] and evaluate("--method", "sc")[0] == 0
    assert evaluate(data="out", out="again")[0] == 0 and Path("again/log-derived.jsonl").exists()


def test_help_can_be_piped_in_a_western_code_page():
    variables = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert b"--gate-ratio" in subprocess.check_output([*TTSP, "ask", "--help-all"], env=variables)
