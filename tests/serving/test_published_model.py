"""SmolVLM-500M with its real weights. The plate is one that the search was developed on."""

import json
import os
from pathlib import Path

import pytest

from tests.commands import spawn
from tests.conftest import variable_or_skip
from ttsp.boxes import contains_centre


@pytest.fixture
def model():
    return Path(variable_or_skip("TTSP_TEST_SMOLVLM"))


def test_ask_reads_a_plate_through_a_search_with_evidence_on_it(model, data):
    rows = map(json.loads, (data / "questions/plates/questions.jsonl").read_text().splitlines())
    row = next(row for row in rows if row["image"] == "images/099.jpg")
    image = data / "questions/plates" / row["image"]
    process = spawn("ask", image, row["question"], "--model", model, "--json", env=os.environ)
    printed, progress = process.communicate()
    assert process.returncode == 0, progress
    result = json.loads(printed)
    assert result["answer"] == row["answer"] and result["backbone"] == "smolvlm"
    assert contains_centre(result["evidence"][0]["box"], row["boxes"][0])
    # A look is a tile and its overview, where the model's own scale would make it 17 tiles.
    assert len(result["looks"]) == 20
    assert max(look["usage"]["prompt_tokens"] for look in result["looks"]) < 200
    assert "4 slots of 8,192 tokens" in progress
