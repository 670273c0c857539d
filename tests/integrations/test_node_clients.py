"""Node's stock clients at their defaults, on questions that outlast their real time-outs."""

import json
import shutil
import subprocess
import time
from pathlib import Path

from tests.bodies import is_audit, is_probe
from tests.commands import TTSP
from tests.conftest import variable_or_skip
from tests.integrations.proxies import proxy
from ttsp.simulator.config import Config
from ttsp.simulator.server import Simulator


def slow_model(seconds):
    simulator = Simulator(Config(keeps_requests=True))
    simulator.before_reply = lambda body: is_audit(body) and time.sleep(seconds)
    return simulator


def test_both_get_their_answer_from_one_run(small, question, scene, home):
    Path("node_modules").symlink_to(Path(variable_or_skip("TTSP_TEST_NODE"), "node_modules"))
    shutil.copy(Path(__file__).with_name("node") / "ask.mjs", ".")

    def node(kind, *arguments):
        command = ["node", "ask.mjs", kind, question["image"], *arguments]
        return subprocess.Popen(command, stdout=subprocess.PIPE)

    with (
        slow_model(90) as for_mcp,
        slow_model(330) as for_http,
        proxy(small.changed(base_url=for_http.base_url)) as client,
    ):
        flags = ["--base-url", for_mcp.base_url, "--rounds", "2", "--home", home]
        callers = [node("mcp", *TTSP, "mcp", *flags), node("openai", str(client.base_url))]
        over_mcp, over_http = (json.loads(caller.communicate()[0]) for caller in callers)
    assert over_mcp == {"answer": scene.colour, "timeouts": 1}
    assert over_http == {"answer": scene.colour}
    assert [sum(map(is_probe, model.requests)) for model in (for_mcp, for_http)] == [1, 1]
