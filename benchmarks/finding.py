"""Finding the page in the real documents of TTSP_TEST_DATA, and how soon the first request goes."""

import asyncio
import json
import os
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

import pypdfium2

from ttsp import Settings, ask
from ttsp.media.documents.first_look import by_promise
from ttsp.media.files import Folder
from ttsp.media.images.intake import add_images
from ttsp.media.images.store import ImageStore
from ttsp.serving.models import served
from ttsp.simulator.config import Config

from .figure import Figure, sized
from .processes import simulator_process

LONGEST = "mmdetection-readthedocs-io-en-v2.18.0.pdf"
Sample = dict[str, Any]


def answerable(folder: Path, store: ImageStore) -> Iterator[tuple[Sample, Any, Any]]:
    """Each question that has evidence in a file with a text layer, with its pages and words."""
    files = {}
    for sample in json.loads((folder / "samples.json").read_text()):
        if (name := sample["doc_id"]) not in files:
            pictures = asyncio.run(add_images(store, folder / name, "finding")).pictures
            files[name] = pictures, store.contents(pictures)
            store.release(pictures, "finding")
        sample["pages"] = set(json.loads(sample["evidence_pages"]))
        if sample["pages"] and sample["answer"] != "Not answerable" and files[name][1].with_text:
            yield sample, *files[name]


def evidence_ranks(folder: Path, store: ImageStore) -> list[int]:
    """For each question, how many pages come before the first one that has evidence."""
    ranks = []
    for sample, pictures, contents in answerable(folder, store):
        order = by_promise(pictures, contents, sample["question"], "opening")
        ranks.append(min(at for at, image in enumerate(order) if image + 1 in sample["pages"]))
    return ranks


def measure(scratch: Path) -> Iterator[Figure]:
    folder = Path(os.environ["TTSP_TEST_DATA"], "documents/long")
    store = ImageStore(Folder(scratch / "finding"), Settings())
    ranks = evidence_ranks(folder, store)
    for most, target in ((8, 0.61), (16, 0.8)):
        share = sum(rank < most for rank in ranks) / len(ranks)
        yield Figure(f"Evidence in the best {most} pages", share, f"{len(ranks)} questions", target)
    samples = [sample for sample, _, _ in answerable(folder, store)][: sized(None, 1)]
    with simulator_process(Config()) as base_url:
        for preset in sized(("quick", "paper"), ("quick",)):
            settings = Settings(base_url=base_url, preset=preset, rounds=1, width=1, max_turns=1)
            yield _readiness(folder / LONGEST, settings)
            looks = [ask(folder / s["doc_id"], s["question"], None, settings) for s in samples]
            shown = [{one["page"] for one in look.first_look["shown"]} for look in looks]
            hits = [bool(s["pages"] & pages) for s, pages in zip(samples, shown, strict=True)]
            basis = f"{median(map(len, shown)):g} pages shown, at the median"
            yield Figure(
                f"Evidence in the first look, {preset}", sum(hits) / len(hits), basis, 0.61
            )


def _readiness(file: Path, settings: Settings) -> Figure:
    sent, probe, pairs = [], served.probe, []

    def timed_probe(*arguments: Any, **options: Any) -> Any:
        sent.append(time.perf_counter())
        return probe(*arguments, **options)

    for attempt in range(sized(5, 1)):
        began = time.perf_counter()
        for page in pypdfium2.PdfDocument(file):
            page.get_textpage().get_text_range()
        read = time.perf_counter()
        with patch.object(served, "probe", timed_probe):
            unseen = file.read_bytes() + b"\n" * attempt
            ask(unseen, "How do I train on a custom dataset?", settings=settings)
        pairs.append((sent[-1] - read, read - began))
    ready, text = map(median, zip(*pairs, strict=True))
    name = f"Ready to ask about 468 pages ÷ reading their text, {settings.preset}"
    return Figure(name, ready / text, f"{ready:.2f} s, {text:.2f} s", at_most=2)
