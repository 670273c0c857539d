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
from ..own.variant import Variant
from ..records import RunResult
from ..settings import Settings
from .data.benchmarks import benchmark_named
from .data.dataset import Dataset, doubts_about, form_for, load
from .data.example import Example
from .methods import ttsp
from .plan import Arm
from .results.log import Log, appending, asked_in, encode, read_logs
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
        key = {
            "id": example["id"],
            "about": asked_in(example),
            "sampling": arm.sampling(self.log.settings),
        }
        form: dict[str, object] = {"answer_as": form_for(self.log.header["benchmark"], settings)}
        if self.log.header["benchmark"] and "may_decline" not in settings.model_fields_set:
            form["may_decline"] = False  # The paper's benchmarks are asked as the paper asks them.
        changes = form | arm.change | arm.method.sampler.fixes
        variant = Variant(self.variant.model) if arm.method.sampler.is_the_papers else self.variant
        resources = Resources(settings, self.images, variant=variant).overridden(changes)
        try:
            with variant.prompts.in_use():
                if (shallower := self._shallower(example, arm)) is not None:
                    result = await ttsp.deepen(shallower, resources)
                else:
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

    def _shallower(self, example: Example, arm: Arm) -> RunResult | None:
        """The deepest run that the log has of the same question, if it ran its full course."""
        result = self.log.result(example["id"], *reversed(arm.by_depth(self.log.settings).values()))
        return result if result and result["stop_reason"] == "budget" else None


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
    if settings.review or settings.review_answer:
        raise InputError("An evaluation cannot stop for review.")
    if out.is_file():
        raise InputError(f"{out} is a file, and --out names a folder.")
    benchmark = benchmark_named(dataset.benchmark)
    require_scorer(benchmark)
    earlier = read_logs(out)
    settings = _sampling_as_in(earlier, settings)
    header = {
        "benchmark": dataset.benchmark,
        "shuffled": benchmark.truth_is_first and dataset.shuffle_seed is not None,
        "voted_again_with": None,
        "extra_body": settings.extra_body,
        "settings": settings.stored(),
    }
    if variant.names:
        header["given"] = variant.names
    earlier.agree_on_header(header)  # Before the images, which can take minutes.
    images = Folder(out / "images")
    loaded = load(dataset, images, settings, also=earlier.questions)
    shard, shards = dataset.shard
    path = out / ("log.jsonl" if shards == 1 else f"log-{shard}-of-{shards}.jsonl")
    with appending(path) as append:
        log = read_logs(out)
        had_header = bool(log.header)
        rows = [*loaded.examples, *loaded.past_the_limit]
        new = [example for example in rows if log.questions.get(example["id"]) != example]
        log.agree_on_header(header)
        # If nothing is left to do, the server is never asked.
        if settings.model and not variant.model:
            log.agree_on_model(settings.model)
        if dataset.shard == (1, 1):  # A shard may well share no image with the others.
            log.agree_on_data(rows)
        has_lost_rows = log.questions.keys() - loaded.all_ids
        log.questions |= {example["id"]: example for example in new}
        lines = [] if had_header and path.stat().st_size else [encode("header", header=header)]
        if has_lost_rows:
            ids = [name for name in log.questions if name in loaded.all_ids]
            lines.append(encode("size", rows=len(loaded.all_ids), ids=ids))
        elif log.rows_in_data != len(loaded.all_ids):
            lines.append(encode("size", rows=len(loaded.all_ids)))
        lines += [encode("arm", arm=arm) for arm in arms if arm not in log.arms]
        lines += [encode("question", question=example) for example in new]
        pending = _still_to_sample(loaded.examples, arms, log)
        if not pending:
            append(b"".join(lines))
        doubts = [] if dataset.benchmark else doubts_about(loaded.examples)
        yield Evaluation(log, arms, images, append, b"".join(lines), pending, doubts, variant)


def _still_to_sample(
    examples: list[Example], arms: list[Arm], log: Log
) -> list[tuple[Example, Arm]]:
    """Of a sweep of depth only the deepest run, and of rows that ask the same only the first."""
    base, chosen = log.settings, dict[str, Arm]()
    for arm in sorted(arms, key=lambda arm: -arm.settings(base).rounds):
        if not chosen.keys() & arm.samplings(base):
            chosen[arm.sampling(base)] = arm
    needs = {arm: arm.samplings(base) for arm in chosen.values()}
    distinct = {asked_in(example): example for example in reversed(examples)}
    return [
        (example, arm)
        for example in examples
        for arm, samplings in needs.items()
        if distinct[asked_in(example)] is example and not log.sampled(example, samplings)
    ]
