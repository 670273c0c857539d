"""The adaptive budget against the fixed one. Neither accuracy is the method's.

python -m benchmarks.adaptive simulator|pocket [SCENES] [FIRST_SEED]

TTSP_PRESET=quick measures that preset.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from scripts.cpu_server import CpuServer
from scripts.pocket.scenes import write_data_set
from ttsp.simulator.config import Config
from ttsp.simulator.scenes import write_scenes

from .figure import Figure, print_table, sized
from .processes import evaluate, simulator_process

SCENES = sized(500, 2)


def compare(data: Path, base_url: str) -> list[Figure]:
    fixed, adaptive = (
        evaluate(data, data.with_name(name), base_url, flag).overall
        for name, flag in (("fixed", "--no-adaptive"), ("adaptive", "--adaptive"))
    )
    tokens = adaptive["generated_tokens"], fixed["generated_tokens"]
    accuracies = fixed["accuracy"], adaptive["accuracy"]
    return [
        Figure(
            "Tokens, adaptive ÷ fixed",
            tokens[0] / tokens[1],
            "{:,.0f}, {:,.0f}".format(*tokens),
            at_most=0.5,
        ),
        Figure(
            "Points of accuracy lost",
            accuracies[0] - accuracies[1],
            "{:.1f}%, {:.1f}%".format(*accuracies),
            at_most=1,
        ),
    ]


def main(model: str, count: int = SCENES, first_seed: int = 1000) -> int:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if model == "pocket":
            with CpuServer(folder / "vllm.log") as server:
                return print_table(compare(write_data_set(folder, count), server.base_url))
        with simulator_process(Config()) as base_url:
            return print_table(compare(write_scenes(folder, count, first_seed), base_url))


if __name__ == "__main__":
    if sys.argv[1:2] not in (["simulator"], ["pocket"]):
        sys.exit(__doc__)
    sys.exit(main(sys.argv[1], *map(int, sys.argv[2:])))
