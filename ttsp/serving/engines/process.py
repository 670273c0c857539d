"""An engine's process: its command, starting it, and ending it."""

import logging
import os
import random
import re
import shlex
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from ...errors import ANOTHER_HOME, EndpointError, StoreError

HOST = "127.0.0.1"
FIRST_PORT, PORTS = 12_000, 20_000
LARGEST_LOG = 2**24
LIFELINE = Path(__file__).with_name("lifeline.py")
_OUT_OF_MEMORY = re.compile(
    "out ?of ?memory|available KV cache|No available memory|not enough GPU memory"
    "|Free memory on device|failed to allocate|bad_alloc",
    re.IGNORECASE,
)

notices = logging.getLogger("ttsp")


@dataclass(frozen=True)
class Launch:
    name: str
    arguments: list[str]
    port: int
    memory_advice: str
    variables: dict[str, str] = field(default_factory=dict)
    secrets: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        assignments = [f"{name}={shlex.quote(value)}" for name, value in self.variables.items()]
        return " ".join([*assignments, shlex.join(self.arguments)])


@dataclass(frozen=True)
class Engine:
    """One that is up."""

    launch: Launch
    process: subprocess.Popen[bytes]
    log: Path

    def wait(self) -> int:
        """In short steps, since on Windows Ctrl-C cannot end a wait."""
        while (code := self.process.poll()) is None:
            time.sleep(0.2)
        return code

    def death(self) -> EndpointError | None:
        return None if self.process.poll() is None else self.failure("during the run")

    def failure(self, when: str) -> EndpointError:
        text = self.log.read_text(errors="replace")
        lines = text.splitlines()
        # A worker's error comes first, far above those of the processes that it brought down.
        errors = [x for x in lines if re.search(r"\wError: |\d E ", x) and "WARNING" not in x]
        excerpt = "\n".join(dict.fromkeys(errors[:1] + lines[-5:]))
        message = f"{self.launch.name} stopped {when}. Its log, {self.log}, says:\n{excerpt}"
        if self.process.returncode == -9:  # Its lifeline went with it, and so could not say.
            message += "\nIt was killed."
        elif _OUT_OF_MEMORY.search(excerpt):
            message += f"\nIt ran out of memory. {self.launch.memory_advice}"
        elif re.search("corrupted or incomplete|invalid magic|failed to read", text):
            message += "\nA model file is damaged or incomplete. Fetch it again."
        return EndpointError(message)


def free_port() -> int:
    """Below the ports that the system hands out, one of which could go while an engine loads."""
    for port in random.SystemRandom().sample(range(FIRST_PORT, FIRST_PORT + PORTS), 100):
        with socket.socket() as listener, suppress(OSError):
            listener.bind((HOST, port))
            return port
    raise EndpointError(f"No port on {HOST} can be listened on.")


def wait_until_healthy(port: int, is_alive: Callable[[], bool]) -> bool:
    """There is no deadline, because a large model takes minutes to load."""
    while is_alive():
        connection = HTTPConnection(HOST, port, timeout=10)
        with closing(connection), suppress(OSError, HTTPException):
            connection.request("GET", "/health")
            if connection.getresponse().status == 200:
                return True
        time.sleep(0.1)
    return False


@contextmanager
def running(
    launch: Launch,
    scratch: Path,
    log: Path,
    echo: bool = False,
    meanwhile: Callable[[], object] = lambda: None,
) -> Iterator[Engine]:
    """Run the engine for the length of the block. `scratch` is removed when it ends."""
    try:
        scratch.mkdir(parents=True, exist_ok=True)
        log.write_bytes(b"")
        output = log.open("ab")
    except OSError as error:
        raise StoreError(f"Cannot write {log}: {error.strerror}. {ANOTHER_HOME}") from None
    with output:
        process = subprocess.Popen(
            [sys.executable, "-I", LIFELINE, scratch, *launch.arguments],
            env=os.environ | launch.variables | launch.secrets,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=subprocess.STDOUT,
            # So that Ctrl-C reaches only us. Windows ignores `start_new_session`.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
    engine = Engine(launch, process, log)
    threading.Thread(target=_follow_log, args=[engine, echo], daemon=True).start()
    try:
        meanwhile()
        if not wait_until_healthy(launch.port, lambda: process.poll() is None):
            raise engine.failure("while starting")
        yield engine
    finally:
        if os.name == "posix":  # A forked child of ours may hold the pipe open.
            process.terminate()
        process.communicate()
        shutil.rmtree(scratch, ignore_errors=True)  # The lifeline may have been killed.


def _follow_log(engine: Engine, echo: bool) -> None:
    """An engine logs every request, so a long-lived one's log is begun afresh now and then."""
    with suppress(OSError, ValueError), engine.log.open(errors="replace") as log:
        while engine.process.poll() is None:
            if (news := log.read()) and echo:
                print(news, end="", file=sys.stderr, flush=True)
            if log.tell() > LARGEST_LOG:
                os.truncate(engine.log, log.seek(0))
            time.sleep(0.2)
