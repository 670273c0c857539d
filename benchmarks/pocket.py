"""`ttsp ask` with the paper's defaults on 20 unseen pocket scenes: python -m benchmarks.pocket

It shows that the pieces work together on real vLLM. It is not the method's accuracy.
"""

import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from scripts.cpu_server import CpuServer
from scripts.pocket.scenes import write_data_set

from .figure import Figure, print_table
from .processes import TTSP


def measure(folder: Path, base_url: str) -> list[Figure]:
    right, traces = 0, []
    for row in map(json.loads, write_data_set(folder, 20).read_text().splitlines()):
        command = [TTSP, "ask", folder / row["image"], row["question"], "--json"]
        command += ["--base-url", base_url, "--home", folder]
        result = json.loads(subprocess.run(command, capture_output=True, check=False).stdout)
        right += result["answer"] == row["answer"]
        traces += [trace["answer"] == row["answer"] for trace in result["traces"]]
    basis = f"a single trace is right {sum(traces) / len(traces):.0%} of the time"
    return [Figure("Pocket scenes answered, of 20", right, basis, at_least=18)]


if __name__ == "__main__":
    with TemporaryDirectory() as scratch, CpuServer(Path(scratch, "vllm.log")) as server:
        sys.exit(print_table(measure(Path(scratch), server.base_url)))
