"""Every row of the real benchmark files. They come without images, so each gets the same one."""

import re
from collections import Counter
from functools import cache
from pathlib import Path

import pytest

from ttsp import Settings
from ttsp.evaluation.data import dataset
from ttsp.evaluation.data.dataset import Dataset, defects_of, load
from ttsp.media.files import Folder

FILES = {
    "vstar": ("vstar/rows.jsonl", {2: 84, 4: 107}, {}),
    "hrbench-4k": ("hrbench-4k/rows.jsonl", {4: 800}, {}),
    "treebench": ("treebench/rows.jsonl", None, {"two options have the same letter": 1}),
    "mme-realworld-lite": (
        "mme-realworld-lite/rows.jsonl",
        {5: 1917, 6: 2},
        {"two options have the same letter": 2, "the id is also an earlier row's": 137},
    ),
    "visualprobe": ("visualprobe-hard/rows.jsonl", {0: 106}, {}),
    "mmstar": ("mmstar/val.tsv", None, {"the true option's text is lost": 2}),
    "mmbench": ("mmbench/dev.tsv", None, {}),
}
ROWS = dict(zip(FILES, (191, 800, 405, 1919, 106, 1500, 4377), strict=True))


@pytest.fixture(scope="module")
def rows_of(data):
    @cache
    def read(name):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(dataset, "keep_images", lambda *unused: ["image"])
            source = Dataset([data / "benchmarks" / FILES[name][0]], name)
            return {e["id"]: e for e in load(source, Folder(Path()), Settings()).examples}

    return read


@pytest.mark.parametrize("name", FILES)
def test_every_row_loads_with_clean_options_and_a_truth(rows_of, name):
    examples, (_, sizes, defects) = rows_of(name).values(), FILES[name]
    assert len(examples) == ROWS[name] and all(example["truth"] for example in examples)
    counts = Counter(len(example["options"]) for example in examples)
    assert counts == sizes if sizes else min(counts) >= 2
    assert defects_of(examples) == defects
    labelled = r"^\([A-F]\)\S|^A[.:] |\s[B-D]\. [A-Z][a-z]+ [a-z]"
    assert [o for e in examples for o in e["options"] if re.search(labelled, o)] == []


@pytest.mark.parametrize(
    ("name", "row", "count", "truth"),
    [
        ("mmstar", "268", 4, "nan"),
        ("mmstar", "1286", 4, "Mountain lion"),
        ("mmstar", "1296", 4, "(B)"),
        ("treebench", "252", 4, "Bluish-green patina"),
        ("treebench", "287", 4, "Natural stones"),
        ("treebench", "307", 4, "Its mouth is firmly closed."),
        ("treebench", "310", 4, "It is partially open at the bottom."),
        ("treebench", "315", 3, "Most shades are fully open"),
        ("treebench", "330", 4, "He is sitting with his knees bent."),
        ("hrbench-4k", "1", 4, "27B"),
        ("mme-realworld-lite", "reasoning/ocr_cc/scene/0049", 5, "VANQUISH VOLANTE."),
        (
            "mme-realworld-lite",
            "Reasoning/Autonomous_Driving/Prediction_Intention_Ego/0045",
            6,
            "All the above answers are wrong.",
        ),
    ],
)
def test_the_awkward_rows(rows_of, name, row, count, truth):
    example = rows_of(name)[row]
    assert (len(example["options"]), example["options"]["ABCDEF".index(example["truth"])]) == (
        count,
        truth,
    )


def test_copies_of_a_question_are_found(rows_of):
    for name, questions in {"hrbench-4k": 200, "mmbench": 1176}.items():
        assert len({example["group"] for example in rows_of(name).values()}) == questions
