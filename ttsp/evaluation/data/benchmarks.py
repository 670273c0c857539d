"""The paper's benchmarks: where each lives, and how it differs from a plain table."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from .formats.row import CATEGORY, DataRow, as_list, as_text

VLMEVALKIT = "https://opencompass.openxlab.space/utils"
MMBENCH_COPIES_APART = 1_000_000


def own_categories(row: DataRow) -> list[str]:
    listed = as_list(row.get(*CATEGORY))
    names = [row.text(*CATEGORY)] if listed is None else list(map(as_text, listed))
    return list(dict.fromkeys(filter(None, names)))


def _renamed(**names: str) -> Callable[[DataRow], list[str]]:
    return lambda row: [names.get(name.strip("'\""), name) for name in own_categories(row)]


def _group_and_name(row: DataRow) -> list[str]:
    path = row.text("category")
    return list(dict.fromkeys(filter(None, [path.partition("/")[0], path])))


def _mme_domain(row: DataRow) -> list[str]:
    path = (
        f"{row.text('task')}/{row.text('subtask')}" if row.get("subtask") else row.text("category")
    )
    if "/" not in path and (kind := re.match("(?i)perception|reason", row.text("question_id"))):
        path = f"{'Reasoning' if kind[0].lower() == 'reason' else 'Perception'}/{path}"
    group, _, domain = path.partition("/")
    short = {"ocr": "OCR", "remote": "RS", "diagram": "DT", "monitor": "MO", "autonomous": "AD"}
    domain = next((code for word, code in short.items() if word in domain.lower()), domain)
    return [group, f"{group}/{domain}"] if domain else [group]


def _probe_split(row: DataRow) -> list[str]:
    hints = f"{row.get('data_source')} {row.get('images', 'image')!s:.200} {row.file.parent.name}"
    return [split.title() for split in re.findall("(?i)easy|medium|hard", hints)[:1]]


def _mathvista_task(row: DataRow) -> list[str]:
    return [task] if (task := (row.get("metadata") or {}).get("task") or row.text("task")) else []


def _mmbench_question(row: DataRow) -> str:
    index = row.text("index")
    return row.text("g_index") or (
        str(int(index) % MMBENCH_COPIES_APART) if index.isdigit() else ""
    )


@dataclass(frozen=True)
class Benchmark:
    sources: tuple[str, ...] = ()
    """Hub data sets, or the URL of one file."""
    files: tuple[str, ...] = ()
    """Patterns of the data files in a download or a local folder. The first that matches wins."""
    downloads: tuple[str, ...] | None = None
    """What to take from the hub. None takes all."""
    categories: Callable[[DataRow], list[str]] = own_categories
    rule: Literal["text", "letters", "math"] = "text"
    """How an answer is matched when there are no options."""
    copies: Literal["none", "rotations", "circular"] = "none"
    """Whether a question comes once per order of its options, and how the copies are scored."""
    copy_of: Callable[[DataRow], str] = lambda row: ""
    empty_cell: str = ""
    """What its files write for nothing."""
    inline_options: bool = False
    options_cell_first: bool = False
    """Its letter columns merge some options, and its own script reads the one cell."""
    repeats_ids: bool = False
    answer_is_text: bool = False
    truth_is_first: bool = False
    boxes_by_size: bool = False
    instruction: str = ""


def _hr_bench(size: str) -> Benchmark:
    name = f"hr_bench_{size}.tsv"
    return Benchmark(
        ("DreamMr/HR-Bench",),
        (name, f"**/hr*bench_{size}*.parquet"),
        (name,),
        _renamed(single="FSP", cross="FCP"),
        copies="rotations",
    )


BENCHMARKS = {
    "vstar": Benchmark(
        ("craigwu/vstar_bench",),
        ("[dr]*_*/*.json", "test_questions.jsonl", "**/test*.parquet", "VStarBench.tsv"),
        ("direct_attributes/*", "relative_position/*"),
        _renamed(direct_attributes="Attribute", relative_position="Spatial"),
        inline_options=True,
        truth_is_first=True,
        boxes_by_size=True,
    ),
    "hrbench-4k": _hr_bench("4k"),
    "hrbench-8k": _hr_bench("8k"),
    "treebench": Benchmark(
        ("HaochenWang/TreeBench",),
        ("TreeBench.tsv",),
        ("TreeBench.tsv",),
        _group_and_name,
        options_cell_first=True,
        inline_options=True,
    ),
    "mme-realworld-lite": Benchmark(
        ("yifanzhang114/MME-RealWorld-Base64",),
        ("mme_realworld_lite.tsv", "**/train*.parquet"),
        ("mme_realworld_lite.tsv",),
        _mme_domain,
        repeats_ids=True,
    ),
    "visualprobe": Benchmark(
        tuple(f"Mini-o3/VisualProbe_{split}" for split in ("Easy", "Medium", "Hard")),
        ("**/val.json",),
        categories=_probe_split,
    ),
    "mmstar": Benchmark(
        ("Lin-Chen/MMStar",), ("**/*.parquet", "MMStar.tsv"), ("*.parquet",), inline_options=True
    ),
    "mmbench": Benchmark(
        (f"{VLMEVALKIT}/benchmarks/MMBench/MMBench_DEV_EN.tsv",),
        ("MMBench_DEV_EN.tsv", "MMBench_DEV_EN_V11.tsv", "en/dev*.parquet"),
        copies="circular",
        copy_of=_mmbench_question,
        empty_cell="nan",
    ),
    "mathvision": Benchmark(
        ("MathLLMs/MathVision",),
        ("**/testmini*.parquet", "**/testmini.jsonl", "MathVision_MINI.tsv"),
        ("*testmini*.parquet",),
        rule="math",
    ),
    "logicvista": Benchmark(
        ("lscpku/LogicVista",),
        ("**/dataset.json", "**/*.parquet", "LogicVista.tsv"),
        ("*.parquet",),
        rule="letters",
        instruction="Answer with the right choice's label, or the labels if several are right.",
    ),
    "mathvista": Benchmark(
        ("AI4Math/MathVista",),
        ("**/testmini*.parquet", "**/testmini.json", "MathVista_MINI.tsv"),
        ("*testmini*.parquet",),
        _mathvista_task,
        rule="math",
        answer_is_text=True,
    ),
}


def benchmark_named(name: str | None) -> Benchmark:
    """A user's own file is a benchmark with nothing to declare."""
    return BENCHMARKS[name] if name else Benchmark()
