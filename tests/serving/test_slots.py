"""How often the real llama.cpp reads a first view. `benchmarks/reads.py` has the method."""

import pytest

from benchmarks.reads import BUDGETS, count_reads
from scripts.full_size import full_size_llama
from tests.serving.test_full_size import pytestmark  # noqa: F401


@pytest.mark.parametrize(("budget", "questions"), list(zip(BUDGETS, (1, 1, 2), strict=True)))
@pytest.mark.slow
def test_llama_cpp_reads_the_image_no_more_than_it_must(tmp_path, budget, questions):
    changes, most = BUDGETS[budget]
    with full_size_llama(tmp_path, "qwen3_vl") as engine:
        reads, requests = count_reads(engine, changes | {"width": 5}, questions=questions)
    assert reads == questions * most and requests > 30
