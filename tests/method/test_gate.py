import pytest

from tests.builders import trace, turn
from ttsp.method.gate import gate_round, retained_count
from ttsp.settings import RunSettings


@pytest.mark.parametrize(
    ("ratio", "width", "kept"), [(0.4, 8, 5), (0.7, 10, 3), (0, 8, 8), (0.99, 8, 1), (1 / 3, 3, 2)]
)
def test_the_gates_ceiling_is_exact(ratio, width, kept):
    assert retained_count(RunSettings(gate_ratio=ratio, width=width)) == kept


def test_the_gate_keeps_the_best_and_never_an_invalid_trace():
    traces = [trace("A", name=f"t{n}", turns=[turn([h])]) for n, h in enumerate([0.3, 0.1, 0.3])]
    traces.append(trace(None, name="loop", status="truncated", turns=[turn([0.0])]))
    gated = gate_round(traces, RunSettings(width=4, gate_ratio=0.5))
    assert [t["score"] for t in gated] == [-0.3, -0.1, -0.3, None]
    assert [t["retained"] for t in gated] == [True, True, False, False]
