import subprocess
import sys

import pytest

from tests.commands import ROOT

# test_studio.py runs review_loop.py, which needs a server.
OTHERS = {"offline", "review_loop"}
EXAMPLES = sorted(path for path in ROOT.glob("examples/*.py") if path.stem not in OTHERS)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
@pytest.mark.slow
def test_each_example_finds_the_seal(example, scene):
    printed = subprocess.check_output([sys.executable, example], text=True)
    assert "simulated" in printed and scene.colour in printed
