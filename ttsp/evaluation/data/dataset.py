"""Reading and checking a data set before any token is spent.

Rows stream twice: once for their text, and once for the images of the chosen ones, which go to
disk. Only the text stays in memory.
"""

from collections import Counter
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from ...answers.options import typed_options
from ...errors import InputError
from ...media.files import Folder
from ...settings import Settings
from .benchmarks import benchmark_named
from .example import Example, to_example
from .formats import read_rows
from .formats.row import ID, DataRow, as_id
from .images import borrowed_from, keep_images

FAULTS_SHOWN = 10
REPEATED = " #"


@dataclass(frozen=True)
class Dataset:
    files: list[Path]
    benchmark: str | None = None
    encoding: str | None = None
    shuffle_seed: int | None = None
    limit: int | None = None
    shard: tuple[int, int] = (1, 1)

    def named_rows(self) -> Iterator[tuple[str, DataRow]]:
        seen, repeats_ids = Counter[str](), benchmark_named(self.benchmark).repeats_ids
        for number, row in enumerate(read_rows(self.files, self.encoding), 1):
            # In VLMEvalKit's files only `index` is sure to be unique.
            own = row.get("index", *ID) if row.file.suffix.lower() == ".tsv" else row.get(*ID)
            name = str(number) if own is None else as_id(own)
            seen[name] += repeats_ids
            yield name + (f"{REPEATED}{seen[name]}" if seen[name] > 1 else ""), row

    def rows_named(self, names: set[str]) -> Iterator[tuple[str, DataRow]]:
        """The first row of each name. It reads no further than it must."""
        wanted = set(names)
        for name, row in self.named_rows():
            if not wanted:
                return
            if name in wanted:
                wanted.remove(name)
                yield name, row


@dataclass(frozen=True)
class Loaded:
    examples: list[Example]
    all_ids: set[str]
    past_the_limit: list[Example]
    """The rows that were asked for by name. Under the same id, a row may now ask something else."""


def form_for(benchmark: str | None, settings: Settings) -> str:
    """A named benchmark keeps the prompt and the vote for a short answer, unless told otherwise."""
    return "short" if benchmark and settings.answer_as == "auto" else settings.answer_as


def load(dataset: Dataset, images: Folder, settings: Settings, also: Container[str] = ()) -> Loaded:
    """Raises one InputError that names the bad rows among those chosen."""
    benchmark = benchmark_named(dataset.benchmark)
    answer_as = form_for(dataset.benchmark, settings)
    chosen: dict[str, Example] = {}
    places: dict[str, str] = {}
    lenders: dict[str, str | None] = {}
    by_index: dict[str | None, str] = {}
    groups: dict[str, int] = {}
    rotations: Counter[tuple[str, str]] = Counter()
    spellings: dict[str, str] = {}
    faults: list[str] = []

    shard, shards = dataset.shard

    def number_of(group: str) -> int:
        return groups.setdefault(group, len(groups))

    def is_chosen(group: str) -> bool:
        number = number_of(group)
        return (dataset.limit is None or number < dataset.limit) and number % shards == shard - 1

    for name, row in dataset.named_rows():
        try:
            if row.fault:
                raise InputError(row.fault)
            if name in places:
                raise InputError(f"its id {name[:60]} is also that of {places[name]}")
            places[name], lenders[name] = row.where, borrowed_from(row)
            if (index := row.get("index")) is not None:
                by_index.setdefault(as_id(index), name)
            example = to_example(row, name, benchmark, dataset.shuffle_seed, answer_as)
        except InputError as error:
            if is_chosen(name):
                faults.append(f"{row.where}: {error}")
        else:
            categories = (spellings.setdefault(c.casefold(), c) for c in example["categories"])
            example["categories"] = list(dict.fromkeys(categories))
            if benchmark.repeats_ids and REPEATED in name:
                example.setdefault("defect", "the id is also an earlier row's")
            if example["rotation"]:  # A rotation that comes again asks the same of another image.
                rotations[copy := (example["group"], example["rotation"])] += 1
                example["group"] += f" {rotations[copy]}"
            is_of_this_shard = number_of(example["group"]) % shards == shard - 1
            if is_chosen(example["group"]) or (name in also and is_of_this_shard):
                chosen[name] = example

    owners = {name: by_index.get(lenders[name], name) for name in chosen}
    digests = {}
    for name, row in dataset.rows_named(set(owners.values())):
        try:
            digests[name] = keep_images(row, images, settings)
        except InputError as error:
            faults.append(f"{row.where}: {error}")
    if faults:
        raise InputError(_describe(faults))
    if not places:
        raise InputError(f"{dataset.files[0].name} has no rows.")
    for name, example in chosen.items():
        example["images"] = digests[owners[name]]
    examples = [example for example in chosen.values() if is_chosen(example["group"])]
    others = [example for example in chosen.values() if not is_chosen(example["group"])]
    return Loaded(examples, set(places), others)


def defects_of(examples: Iterable[Example]) -> dict[str, int]:
    return dict(Counter(example["defect"] for example in examples if "defect" in example))


def doubts_about(examples: list[Example]) -> list[str]:
    """The signs that a column was not recognised."""
    if examples and all(example["truth"] is None for example in examples):
        return ["No row has an answer, so none is scored. Answers go in the column `answer`."]
    return [
        f"The answer of row {example['id']} is a letter, but the row has no options. Options go "
        "in the column `options`, or in A, B, …"
        for example in examples
        if not (example["options"] or typed_options(example["question"]))
        and example["truth"] in list("ABCDE")
    ][:1]


def _describe(faults: list[str]) -> str:
    lines = [f"  {fault.rstrip('.')}." for fault in faults[:FAULTS_SHOWN]]
    if len(faults) > FAULTS_SHOWN:
        lines.append(f"  And {len(faults) - FAULTS_SHOWN} more.")
    return "\n".join(["Nothing was asked, because these rows are bad:", *lines])
