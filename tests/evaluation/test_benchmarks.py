"""Each benchmark's own shape."""

import json
from collections import Counter
from pathlib import Path

import pyarrow
import pyarrow.parquet
import pytest

from tests.evaluation.files import INLINE, examples, png, tsv
from ttsp.evaluation.data.benchmarks import BENCHMARKS
from ttsp.evaluation.data.dataset import Dataset
from ttsp.evaluation.data.example import to_example
from ttsp.evaluation.data.locate import locate
from ttsp.evaluation.results.scoring import is_correct


def test_vstar_is_downloaded_and_shuffled_by_seed(monkeypatch):
    folder = Path("hub/direct_attributes")
    folder.mkdir(parents=True)
    for number in range(12):
        (folder / f"{number}.jpg").write_bytes(png())
        record = {"question": "Q", "options": ["true", "x", "y", "z"], "bbox": [[10, 20, 5, 5]]}
        (folder / f"{number}.json").write_text(json.dumps(record))
    asked = []
    monkeypatch.setattr(
        "huggingface_hub.snapshot_download", lambda name, **_: asked.append(name) or "hub"
    )
    shuffled = examples("vstar", shuffle_seed=0)
    assert asked == ["craigwu/vstar_bench"] and shuffled == examples(
        "hub", None, "vstar", shuffle_seed=0
    )
    assert shuffled != examples("vstar", shuffle_seed=1)
    assert all(e["options"]["ABCD".index(e["truth"])] == "true" for e in shuffled)
    assert len({e["truth"] for e in shuffled}) > 2 and {e["truth"] for e in examples("vstar")} == {
        "A"
    }
    assert (shuffled[0]["boxes"], shuffled[0]["categories"]) == ([[10, 20, 15, 25]], ["Attribute"])


BLOCK = "\n".join(f"{letter}. {letter.lower() * 2}" for letter in "ABCDEF")
FORMAT = "Answer with the option's letter from the given choices directly."


@pytest.mark.parametrize(
    ("benchmark", "row", "expected"),
    [
        (
            "vstar",
            {"text": f"Q\n(A) x\n(B) y\n{FORMAT}", "label": "B", "category": "relative_position"},
            {"question": "Q", "options": ["x", "y"], "truth": "B", "categories": ["Spatial"]},
        ),
        (
            "hrbench-8k",
            {
                "question": "Q",
                "A": "x",
                "B": "y",
                "answer": "A",
                "category": "'cross'",
                "cycle_category": 0,
            },
            {"categories": ["FCP"], "rotation": "0"},
        ),
        (
            "treebench",
            {
                "question": "Q",
                "multi-choice options": BLOCK,
                "A": "aa B. bb",
                "B": "cc",
                "answer": "F",
                "category": "Perception/OCR",
                "target_instances": "[[1, 2, 1300, 4]]",
            },
            {
                "truth": "F",
                "categories": ["Perception", "Perception/OCR"],
                "boxes": [[1, 2, 1300, 4]],
            },
        ),
        (
            "mme-realworld-lite",
            {
                "question": "Q",
                "multi-choice options": "['(A) x', \"(B) it's\"]",
                "answer": "B",
                "category": "Reasoning/Autonomous_Driving",
            },
            {"options": ["x", "it's"], "categories": ["Reasoning", "Reasoning/AD"]},
        ),
        (
            "visualprobe",
            {"problem": "<image>\nQ", "solution": "red", "data_source": "visual_probe_hard"},
            {"question": "Q", "truth": "red", "categories": ["Hard"]},
        ),
        (
            "mmstar",
            {"question": "Q\nOptions: A: x, or w, B: y, C: nan, D: nan", "answer": "B"},
            {"question": "Q", "options": ["x, or w", "y"]},
        ),
        (
            "mmstar",
            {"question": "Is (A) tall?\nChoices:\n(A) x\n(B) y", "answer": "A"},
            {"question": "Is (A) tall?", "options": ["x", "y"]},
        ),
        (
            "mmbench",
            {"index": 2_000_241, "question": "Q", "A": "x", "B": "y", "answer": "A"},
            {"group": "241"},
        ),
        (
            "mmbench",
            {"hint": "nan", "question": "Q", "A": "x", "B": "y", "C": "nan", "answer": "A"},
            {"question": "Q", "options": ["x", "y"]},
        ),
        ("mathvista", {"question": "Q", "choices": "['C', 'A']", "answer": "A"}, {"truth": "B"}),
        (
            "mathvista",
            {"question": "Q", "choices": "['C', 'A']", "answer": "A", "answer_option": "B"},
            {"truth": "B"},
        ),
    ],
)
def test_each_benchmarks_own_shape(benchmark, row, expected):
    (example,) = examples("a.tsv", tsv(row | {"image": INLINE}), benchmark)
    assert {name: example[name] for name in expected} == expected


def test_hub_parquet_and_visualprobes_extra_folder():
    row = {
        "id": "7",
        "question": "Q",
        "image": "gone.jpg",
        "decoded_image": {"bytes": png(), "path": None},
    }
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist([row]), "testmini-0.parquet")
    Path("a.png").write_bytes(png())
    (from_parquet,) = examples(".", None, "mathvision")
    (from_json,) = examples(
        "val.json", json.dumps([{"problem": "Q", "images": ["VisualProbe_Easy/a.png"]}])
    )
    assert from_parquet["id"] == "7" and from_parquet["images"] == from_json["images"]


def test_hr_bench_keeps_apart_two_questions_with_the_same_words():
    row = {"question": "Q", "A": "x", "B": "y", "image": INLINE}
    rows = [row | {"index": n, "cycle_category": n % 2} for n in range(4)]
    groups = [e["group"] for e in examples("a.tsv", tsv(*rows), "hrbench-4k")]
    assert groups[0] == groups[1] != groups[2] == groups[3]


def test_shards_divide_the_questions_and_keep_copies_together():
    rows = [
        {"index": n + copy, "question": "Q", "image": INLINE}
        for copy in (0, 10**6)
        for n in range(3)
    ]
    shards = [examples("a.tsv", tsv(*rows), "mmbench", shard=(part, 2)) for part in (1, 2)]
    assert [[e["group"] for e in shard] for shard in shards] == [["0", "2", "0", "2"], ["1", "1"]]


@pytest.mark.parametrize(
    ("name", "rows"), [("mathvision", 304), ("logicvista", 11), ("mathvista", 1000)]
)
def test_real_rows_are_read_and_their_own_answers_score_right(data, name, rows):
    _, files = locate(str(data / "benchmarks" / name), name, Path())
    found = [to_example(row, key, BENCHMARKS[name], 0) for key, row in Dataset(files).named_rows()]
    assert len(found) == rows and all(
        e["categories"] and "<image" not in e["question"] for e in found
    )
    marks = Counter(is_correct(e, e["truth"], BENCHMARKS[name]) for e in found)
    assert marks == {True: rows}
    if name == "mathvista":
        assert sum(bool(e["options"]) for e in found) == 540 and found[2]["truth"] == "C"
        assert sum(e["decimals"] is not None for e in found) == 40
