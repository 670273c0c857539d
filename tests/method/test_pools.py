import pytest

from ttsp.method.pools import assign_pools
from ttsp.settings import RunSettings


@pytest.mark.parametrize(
    ("ratio", "width", "fresh"), [(0.4, 8, 4), (0.28, 25, 7), (0, 4, 0), (1, 4, 4)]
)
def test_later_rounds_have_the_ceiling_of_fresh_traces(ratio, width, fresh):
    settings = RunSettings(fresh_ratio=ratio, width=width)
    assert assign_pools(1, settings) == ["fresh"] * width
    assert assign_pools(2, settings) == ["fresh"] * fresh + ["guided"] * (width - fresh)
