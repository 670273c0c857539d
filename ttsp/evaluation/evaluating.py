"""`ttsp eval` from Python."""

import logging
from collections.abc import Sequence
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Unpack

from ..concurrency import run_blocking
from ..errors import InputError
from ..own.variant import OwnParts, Variant
from ..settings import Settings
from .data.dataset import Dataset
from .data.locate import locate
from .plan import plan_arms
from .results.export import as_markdown, export, refuse_to_overwrite
from .results.tables import summary_tables
from .runner import open_evaluation


class Summary(dict[str, Any]):
    """What `summary.json` holds. It prints as its main table."""

    def __str__(self) -> str:
        return as_markdown(self, summary_tables(self)[:1])


def evaluate(
    data: str | PathLike[str],
    out: str | PathLike[str],
    settings: Settings | None = None,
    *,
    methods: Sequence[str] = (),
    sweeps: Sequence[str] = (),
    limit: int | None = None,
    concurrency: int = 8,
    max_error: float | None = None,
    **own: Unpack[OwnParts],
) -> Summary:
    """Score TTSP and its baselines. Calling it again goes on from what `out` holds.

    With your own prompts, tools, signal or auditor, `ttsp` is your variant, and `ttsp-paper` is
    the paper's method on the same model.

    Args:
        data: A benchmark's name, or a file or folder of questions.
        out: The folder for the log and the summary.
        settings: The budget and the endpoint. By default they come from `TTSP_*` variables.
        methods: The methods to compare. By default they are ttsp, sc and base.
        sweeps: Settings to vary, each written like "width=4,8,16".
        limit: Ask only so many questions.
        concurrency: How many questions are asked at once.
        max_error: The summary names the `min_confidence` that keeps trusted answers within this.
        own: Your `model`, `auditor`, `tools` and `signal`, as for `build_graph`.
    """
    if concurrency < 1 or (limit is not None and limit < 1):
        raise InputError("`concurrency` and `limit` must be at least 1.")
    if max_error is not None and not 0.001 <= max_error < 1:
        raise InputError("`max_error` must be from 0.001 to below 1, such as 0.1.")
    settings, folder = settings or Settings(), Path(out)
    variant = Variant.of(settings, **own)
    refuse_to_overwrite(folder)
    methods, sweeps = ([one] if isinstance(one, str) else one for one in (methods, sweeps))
    arms = plan_arms(methods, sweeps, settings, variant.names)
    benchmark, files = locate(fspath(data), None, settings.home / "benchmarks")
    dataset = Dataset(files, benchmark, None, settings.seed, limit, (1, 1))
    with open_evaluation(dataset, arms, folder, settings, variant) as evaluation:
        for doubt in evaluation.doubts:
            logging.getLogger("ttsp").warning(doubt)
        if evaluation.pending:
            run_blocking(evaluation.run(settings, concurrency, lambda *sample: None))
    _, summary = export(folder, max_error)
    return Summary(summary)
