"""Two CPU replicas behind vllm-router, one of which is killed in the middle of a run.

pip install vllm-router && python -m benchmarks.replicas
"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from scripts.cpu_server import CpuServer
from scripts.pocket.scenes import FIRST_UNSEEN_SEED, QUESTION, draw_scene
from ttsp import Event, Settings, ask
from ttsp.concurrency import run_blocking
from ttsp.serving.client.endpoint import endpoint_for
from ttsp.serving.engines.process import free_port, wait_until_healthy

from .figure import Figure, print_table, sized

ROUTER = Path(sys.executable).with_name("vllm-router")


def measure(base_url: str, replicas: list[CpuServer], folder: Path) -> list[Figure]:
    scene, budget = draw_scene(FIRST_UNSEEN_SEED), sized({}, {"rounds": 2, "width": 2})
    settings = Settings(base_url=base_url, home=folder, **budget)
    unbroken = ask(scene.image, QUESTION, settings=settings)
    served = [replica.metric("request_success_total") for replica in replicas]
    assert min(served) > 0, "the router used only one replica"

    def kill_during_round_2(event: Event) -> None:
        if (event["type"], event["round"]) == ("trace_finished", 2):
            replicas[0].kill()

    broken = ask(scene.image, QUESTION, settings=settings, on_event=kill_during_round_2)
    pairs = zip(unbroken.traces, broken.traces, strict=True)
    same = sum(all(a[key] == b[key] for key in ("status", "answer", "boxes")) for a, b in pairs)
    server = run_blocking(run_blocking(endpoint_for(settings)).describe(settings))
    basis = (
        f"answers {unbroken.answer}, {broken.answer}; requests to each replica {served}; "
        f"plugin route: {server.has_plugin}; images by uuid: {server.caches_images}"
    )
    return [Figure("Traces equal to an unbroken run's, of 32", same, basis, at_least=32)]


def main(folder: Path) -> int:
    port, log = free_port(), folder / "router.log"
    with CpuServer(folder / "a.log") as a, CpuServer(folder / "b.log") as b, log.open("wb") as out:
        command = [ROUTER, "--worker-urls", a.root, b.root, "--policy", "round_robin"]
        command += ["--host", "127.0.0.1", "--port", str(port)]
        command += ["--prometheus-host", "127.0.0.1", "--prometheus-port", str(free_port())]
        router = subprocess.Popen(command, stdout=out, stderr=out)
        try:
            if not wait_until_healthy(port, lambda: router.poll() is None):
                sys.exit(log.read_text())
            return print_table(measure(f"http://127.0.0.1:{port}/v1", [a, b], folder))
        finally:
            router.kill()


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
