import subprocess
import sys

import pytest

from tests.commands import ROOT

EXAMPLES = sorted(set((ROOT / "examples").glob("*.py")) - {ROOT / "examples/offline.py"})


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
@pytest.mark.slow
def test_each_example_finds_the_seal(example, scene):
    printed = subprocess.check_output([sys.executable, example], text=True)
    assert "simulated" in printed and scene.colour in printed
