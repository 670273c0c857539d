"""Running an evaluation, or what is left of one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..concurrency import together
from ..errors import EndpointError, InputError, TTSPError
from ..media.files import Folder
from ..method.signals import BrokenSignal
from ..nodes.resources import Resources
from ..nodes.variant import Variant
from ..records import RunResult
from ..settings import Settings
from .data.benchmarks import benchmark_named
from .data.dataset import Dataset, doubts_about, form_for, load
from .data.example import Example
from .plan import Arm
from .results.log import Log, appending, encode, read_logs
from .results.scoring import require_scorer

OnSample = Callable[[Example, Arm, RunResult | None], object]


@dataclass(frozen=True)
class Evaluation:
    log: Log
    arms: list[Arm]
    images: Folder
    append: Callable[[bytes], None]
    plan: bytes
    """The lines that say what is to be done. A run that is refused must not write them."""
    pending: list[tuple[Example, Arm]]
    doubts: list[str]
    variant: Variant

    async def run(self, settings: Settings, concurrency: int, on_sample: OnSample) -> None:
        """An outage or a broken signal ends it. Other failures are recorded for their question."""
        settings = _sampling_as_in(self.log, settings)
        target = await Resources(settings, variant=self.variant).model.identify(settings, True)
        self.log.agree_on_model(target.model)
        needy = [arm.name for arm in self.arms if arm.method.needs_logprobs]
        if needy and not target.top_logprobs:
            raise InputError(f"{needy[0]} votes by logprobs, and this server gives none.")
        self.append(self.plan)
        queue = iter(self.pending)

        async def worker() -> None:
            for example, arm in queue:
                on_sample(example, arm, await self._sample(example, arm, settings))

        await together(worker() for _ in range(concurrency))

    async def _sample(self, example: Example, arm: Arm, settings: Settings) -> RunResult | None:
        key = {"id": example["id"], "sampling": arm.sampling(self.log.settings)}
        form = {"answer_as": form_for(self.log.header["benchmark"], settings)}
        changes = form | arm.change | arm.method.sampler.fixes
        variant = Variant(self.variant.model) if arm.method.sampler.is_the_papers else self.variant
        resources = Resources(settings, self.images, variant=variant).overridden(changes)
        try:
            with variant.prompts.in_use():
                result = await arm.method.sampler.sample(example, resources)
            failed = [trace["reason"] for trace in result["traces"] if trace["status"] == "failed"]
            if not result["traces"]:
                raise TTSPError(result["reason"])
            if 2 * len(failed) >= len(result["traces"]):
                raise TTSPError(
                    f"{len(failed)} of {len(result['traces'])} traces failed. {failed[0]}"
                )
        except TTSPError as error:
            self.append(encode("sample", **key, error=str(error)))
            if isinstance(error, EndpointError | BrokenSignal):
                raise
            return None
        self.append(encode("sample", **key, model=result["model"], result=result))
        return result


def _sampling_as_in(log: Log, settings: Settings) -> Settings:
    """A `quick` log of format 1 or 2 has neither top-p nor top-k, and goes on without."""
    was = log.settings if log.header else settings
    if (was.preset, was.top_p, was.top_k) != ("quick", 1, 0):
        return settings
    unset = {"top_p", "top_k"} - settings.model_fields_set
    return settings.changed(**{name: getattr(was, name) for name in unset})


@contextmanager
def open_evaluation(
    dataset: Dataset, arms: list[Arm], out: Path, settings: Settings, variant: Variant
) -> Iterator[Evaluation]:
    """Check the data against the folder's logs, record the plan, and find what is left to do."""
    if settings.review:
        raise InputError("An evaluation cannot stop for review.")
    if out.is_file():
        raise InputError(f"{out} is a file, and --out names a folder.")
    benchmark = benchmark_named(dataset.benchmark)
    require_scorer(benchmark)
    settings = _sampling_as_in(read_logs(out), settings)
    header = {
        "benchmark": dataset.benchmark,
        "shuffled": benchmark.truth_is_first and dataset.shuffle_seed is not None,
        "voted_again_with": None,
        "extra_body": settings.extra_body,
        "settings": settings.stored(),
    }
    if variant.names:
        header["given"] = variant.names
    read_logs(out).agree_on_header(header)  # Before the images, which can take minutes.
    images = Folder(out / "images")
    loaded = load(dataset, images, settings)
    shard, shards = dataset.shard
    path = out / ("log.jsonl" if shards == 1 else f"log-{shard}-of-{shards}.jsonl")
    with appending(path) as append:
        log = read_logs(out)
        had_header = bool(log.header)
        new = [example for example in loaded.examples if example["id"] not in log.questions]
        log.agree_on_header(header)
        # If nothing is left to do, the server is never asked.
        if settings.model and not variant.model:
            log.agree_on_model(settings.model)
        log.agree_on_ids(loaded.all_ids)
        for example in loaded.examples:
            log.agree_on_question(example)
        lines = [] if had_header and path.stat().st_size else [encode("header", header=header)]
        if log.rows_in_data != len(loaded.all_ids):
            lines.append(encode("size", rows=len(loaded.all_ids)))
        lines += [encode("arm", arm=arm) for arm in arms if arm not in log.arms]
        lines += [encode("question", question=example) for example in new]
        samplings = {arm.sampling(log.settings): arm for arm in reversed(arms)}
        pending = [
            (example, arm)
            for example in loaded.examples
            for name, arm in reversed(samplings.items())
            if (example["id"], name) not in log.samples
        ]
        if not pending:
            append(b"".join(lines))
        doubts = [] if dataset.benchmark else doubts_about(loaded.examples)
        yield Evaluation(log, arms, images, append, b"".join(lines), pending, doubts, variant)
