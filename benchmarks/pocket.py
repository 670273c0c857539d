"""`ttsp ask` on 20 unseen pocket scenes: python -m benchmarks.pocket vllm|llama.cpp [FLAG]...

It shows that the pieces work together on a real engine. It is not the method's accuracy.
"""

import json
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from scripts.cpu_server import POCKET_GGUF, POCKET_VIEW_TOKENS, CpuServer
from scripts.pocket.scenes import write_data_set

from .figure import Figure, print_table, sized
from .processes import TTSP


def measure(folder: Path, flags: list[object], program: Path = TTSP) -> list[Figure]:
    right, traces = 0, []
    for row in map(json.loads, write_data_set(folder, sized(20, 1)).read_text().splitlines()):
        command = [program, "ask", folder / row["image"], row["question"], "--json"]
        command += ["--home", folder, "--view-tokens", POCKET_VIEW_TOKENS, *flags]
        done = subprocess.run(list(map(str, command)), capture_output=True, check=False)
        result = json.loads(done.stdout)
        right += result["answer"] == row["answer"]
        traces += [trace["answer"] == row["answer"] for trace in result["traces"]]
    basis = f"a single trace is right {sum(traces) / len(traces):.0%} of the time"
    return [Figure("Pocket scenes answered, of 20", right, basis, at_least=18)]


if __name__ == "__main__":
    if sys.argv[1:2] not in (["vllm"], ["llama.cpp"]):
        sys.exit(__doc__)
    with TemporaryDirectory() as scratch, ExitStack() as stack:
        engine: list[object] = ["--model", POCKET_GGUF]  # Each command starts its own.
        if sys.argv[1] == "vllm":
            server = stack.enter_context(CpuServer(Path(scratch, "vllm.log")))
            engine = ["--base-url", server.base_url]
        sys.exit(print_table(measure(Path(scratch), [*engine, *sys.argv[2:]])))
