"""The real `langgraph dev` server, with a simulator behind it."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
from langgraph_sdk import get_sync_client

from tests.commands import ROOT, wait_for
from ttsp import Settings
from ttsp.serving.engines.process import free_port
from ttsp.simulator.config import Config
from ttsp.simulator.server import Simulator

KEY = "operator-secret"
QUESTION = {"image": "scene.png", "question": "What colour is the seal?"}
PARENT = """
from typing import TypedDict

from langgraph.graph import START, StateGraph

from ttsp import build_graph

State = TypedDict("State", {"image": str, "question": str, "answer": str})
graph = StateGraph(State).add_node("look", build_graph()).add_edge(START, "look").compile()
"""


@pytest.fixture(scope="module")
def studio(tmp_path_factory, scene):
    folder, port = tmp_path_factory.mktemp("studio"), free_port()
    allowed, log = folder / "allowed", folder / "log"
    allowed.mkdir()
    for path in (allowed / "scene.png", folder / "private.png"):
        scene.image.save(path)
    scene.image.rotate(180).save(allowed / "other.png")
    (allowed / "link.png").symlink_to(folder / "private.png")
    shutil.copytree(ROOT / "examples", allowed / "examples")
    config = json.loads((ROOT / "langgraph.json").read_text())
    config["graphs"]["parent"] = "./parent.py:graph"
    (folder / "langgraph.json").write_text(json.dumps(config))
    (folder / "parent.py").write_text(PARENT)
    with Simulator(Config(api_key=KEY, keeps_requests=True)) as simulator, log.open("w") as output:
        settings = {"base_url": simulator.base_url, "api_key": KEY, "rounds": 2, "width": 4}
        variables = {f"TTSP_{name.upper()}": str(value) for name, value in settings.items()}
        variables |= {"TTSP_HOME": str(folder / "home"), "TTSP_ALLOWED_FOLDER": str(allowed)}
        variables |= {"LANGGRAPH_CLI_NO_ANALYTICS": "1", "LANGGRAPH_NO_VERSION_CHECK": "true"}
        command = [Path(sys.executable).with_name("langgraph"), "dev", "--port", str(port)]
        server = subprocess.Popen(
            [*command, "--no-browser", "--no-reload"],
            cwd=folder,
            env=os.environ | variables,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )

        def is_up():
            assert server.poll() is None, log.read_text()
            with suppress(httpx.HTTPError):
                return httpx.get(f"http://127.0.0.1:{port}/ok").is_success

        try:
            wait_for(is_up)
            client = get_sync_client(url=f"http://127.0.0.1:{port}", api_key=None)
            yield SimpleNamespace(
                client=client,
                url=f"http://127.0.0.1:{port}",
                folder=folder,
                log=log,
                settings=Settings(**settings),
                requests=simulator.requests,
                faults=simulator.config.faults,
            )
        finally:
            os.killpg(server.pid, signal.SIGKILL)


def new_thread(studio):
    return studio.client.threads.create()["thread_id"]
