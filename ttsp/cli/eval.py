"""`ttsp eval`."""

import argparse
import asyncio
import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from pydantic import ValidationError
from rich import box
from rich.table import Column, Table

from ..errors import EndpointError, InputError, describe_invalid
from ..evaluation.data.benchmarks import BENCHMARKS
from ..evaluation.data.dataset import Dataset
from ..evaluation.data.example import Example
from ..evaluation.data.locate import locate
from ..evaluation.methods import METHODS, SCORING
from ..evaluation.plan import DEFAULT_METHODS, Arm, plan_arms
from ..evaluation.results.export import SUMMARY_FILES, export, refuse_to_overwrite
from ..evaluation.results.judge import ask_judge
from ..evaluation.results.log import appending, log_files, read_logs
from ..evaluation.results.outcome import failure, judge
from ..evaluation.results.revote import DERIVED_LOG, derive
from ..evaluation.results.tables import caption, main_tables
from ..evaluation.runner import Evaluation, OnSample, open_evaluation
from ..own.variant import Variant
from ..records import RunResult
from ..serving.engines.local import for_local_engine, local_engine
from ..settings import Settings
from .flags import add_settings, positive, read_settings, shard
from .parser import CommandParser
from .progress import counting
from .terminal import literal, results, show, tell


def configure(parser: CommandParser) -> None:
    add = parser.add_argument
    data = (
        f"One of {', '.join(BENCHMARKS)}; or a CSV, TSV, JSONL, JSON, Parquet or .xlsx file; or "
        "an image folder; or the "
        "folders of earlier evaluations, to merge or vote again without a model."
    )
    methods = f"all, {', '.join(METHODS)}; repeatable. [{', '.join(DEFAULT_METHODS)}]"
    add("data", nargs="+", metavar="DATA", help=data)
    add("--out", type=Path, required=True, metavar="DIR", help="For the log and the summary.")
    add("--method", action="append", default=[], metavar="NAME", help=methods)
    add("--sweep", action="append", default=[], metavar="NAME=A,B", help="Such as width=4,8,16.")
    add("--benchmark", choices=BENCHMARKS, metavar="NAME", help="DATA is a local copy of this.")
    add("--limit", type=positive, metavar="N", help="Only the first N questions.")
    add("--shard", type=shard, default=(1, 1), metavar="I/N", help="Only part I of N, from 1.")
    add("--concurrency", type=positive, default=8, metavar="N", help="Questions at once. [8]")
    add("--max-error", type=_share, metavar="X", help="Find the --min-confidence that keeps to it.")
    add("--published-order", action="store_true", help="Do not shuffle V* Bench's options.")
    add("--encoding", help="Of a text file that is not Unicode, such as cp1252.")
    add("--judge", action="store_true", help="Have a model judge free answers marked wrong.")
    add("--judge-model", metavar="NAME", help="The judge, if it is not the model under test.")
    add("--judge-base-url", metavar="URL", help="Its endpoint. Its key is TTSP_JUDGE_API_KEY.")
    add_settings(parser)


def _share(text: str) -> float:
    if not 0.001 <= float(text) < 1:
        raise argparse.ArgumentTypeError("it must be from 0.001 to below 1, such as 0.1")
    return float(text)


def run(arguments: argparse.Namespace) -> int:
    settings, folders = read_settings(arguments), list(map(Path, arguments.data))
    arguments.judge |= bool(arguments.judge_model or arguments.judge_base_url)
    _judges_settings(arguments, settings)  # A slip in them must show before the tokens are spent.
    refuse_to_overwrite(arguments.out)
    # A benchmark's bare name never means a folder of that name. `./vstar` does.
    names_benchmark = len(folders) == 1 and arguments.data[0] in BENCHMARKS
    if not names_benchmark and all(map(log_files, folders)):
        _vote_again(folders, arguments, settings)
    elif len(folders) > 1:
        raise InputError("Give one data set, or only folders of earlier evaluations.")
    else:
        try:
            _sample(arguments, settings)
        except (EndpointError, KeyboardInterrupt):
            tell("What is done is saved. Run the same command to go on.")
            raise
    return _publish(arguments.out, arguments.max_error)


def _vote_again(folders: list[Path], arguments: argparse.Namespace, settings: Settings) -> None:
    if arguments.limit or arguments.shard != (1, 1):
        raise InputError("--limit and --shard choose rows of a data set, not of saved traces.")
    log = read_logs(*folders).require_header()
    arms = log.arms
    if arguments.method or arguments.sweep:
        methods = arguments.method or [arm.name for arm in log.arms]
        arms = plan_arms(methods, arguments.sweep, log.settings)
    # Variables that steer sampling are left over from other work; those that steer a vote apply.
    given = vars(arguments).keys() | (settings.model_fields_set & SCORING)
    changes = {name: value for name, value in settings.stored().items() if name in given}
    derive(log, folders, arguments.out, arms, changes)
    if arguments.judge:
        with appending(arguments.out / DERIVED_LOG) as append:
            _judge(arguments, settings, append)


def _sample(arguments: argparse.Namespace, settings: Settings) -> None:
    with suppress(InputError):  # An engine is missed only if there is something left to ask.
        settings = for_local_engine(settings)
    variant = Variant.of(settings)
    arms = plan_arms(arguments.method, arguments.sweep, settings, variant.names)
    benchmark, files = locate(arguments.data[0], arguments.benchmark, settings.home / "benchmarks")
    seed = None if arguments.published_order else settings.seed
    dataset = Dataset(files, benchmark, arguments.encoding, seed, arguments.limit, arguments.shard)
    with open_evaluation(dataset, arms, arguments.out, settings, variant) as evaluation:
        for doubt in evaluation.doubts:
            tell(f"Warning: {doubt}", "yellow")
        with local_engine(settings) if evaluation.pending else nullcontext(settings) as connected:
            if evaluation.pending:
                with _scoreboard(evaluation) as on_sample:
                    asyncio.run(evaluation.run(connected, arguments.concurrency, on_sample))
            if arguments.judge:
                _judge(arguments, connected, evaluation.append)


def _judges_settings(arguments: argparse.Namespace, settings: Settings) -> Settings:
    changes: dict[str, object] = {"model": arguments.judge_model or settings.model}
    if arguments.judge_base_url:  # One endpoint's key and fields are not for another.
        changes = {"base_url": arguments.judge_base_url, "model": arguments.judge_model}
        changes |= {"api_key": os.environ.get("TTSP_JUDGE_API_KEY"), "extra_body": {}}
    try:
        return settings.changed(**changes)
    except ValidationError as error:
        raise InputError(f"A setting of the judge is invalid. {describe_invalid(error)}") from None


def _judge(
    arguments: argparse.Namespace, settings: Settings, append: Callable[[bytes], None]
) -> None:
    prompts = Variant.of(settings).prompts
    with local_engine(_judges_settings(arguments, settings)) as connected, prompts.in_use():
        asyncio.run(ask_judge(read_logs(arguments.out), connected, append))


@contextmanager
def _scoreboard(evaluation: Evaluation) -> Iterator[OnSample]:
    """A progress bar with each method's running accuracy."""
    log, total = evaluation.log, len(evaluation.pending)
    marks: dict[str, list[bool]] = defaultdict(list)

    def on_sample(example: Example, arm: Arm, result: RunResult | None) -> None:
        outcome = failure(example, "")
        if result:
            outcome = judge(example, result, arm.method, arm.settings(log.settings), log.benchmark)
        if outcome.correct is not None:
            marks[arm.name].append(outcome.correct)
        text = "  ".join(f"{name} {sum(m) / len(m):.0%}" for name, m in sorted(marks.items()))
        advance(text)

    with counting(total, "runs") as advance:
        yield on_sample


def _publish(out: Path, max_error: float | None) -> int:
    """Summarise the folder's logs, and return 1 if any question is still failed."""
    judged, summary = export(out, max_error)
    show(caption(summary))
    for table in main_tables(summary):
        columns = (Column(heading, overflow="fold") for heading in table.headings)
        drawn = Table(*columns, title=table.title, title_justify="left", box=box.SIMPLE_HEAD)
        for row in table.rows:
            drawn.add_row(*map(literal, row))
        results.print(drawn)
    tell(f"Wrote {', '.join(SUMMARY_FILES)} in {out}. The other tables are in summary.md.")
    failed = [one for outcomes in judged.outcomes.values() for one in outcomes if one.error]
    if failed:
        count, cause = len({one.example["id"] for one in failed}), failed[0].error
        tell(f"Failed questions, counted as wrong: {count}. Run again to retry. {cause}", "red")
    return int(bool(failed))
