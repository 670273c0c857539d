"""An evaluation's log, reduced to its figures."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import fmean
from typing import Any

from ...answers.options import typed_options
from ...lookups import answered
from ...method.gate import score_of
from ...records import FORMAT_VERSION
from ..data.benchmarks import Benchmark
from ..data.dataset import defects_of
from ..methods import ttsp
from ..plan import Arm
from .calibration import trust
from .log import Log, asked_in, labelled_in
from .metrics import (
    accuracy,
    mean_measures,
    paired_difference,
    question_scores,
    selective_accuracy,
    selective_field_accuracy,
    trusted_accuracy,
    wilson_interval,
)
from .outcome import Outcome, failure, judge
from .paper import paper_figure
from .scoring import mark, require_scorer

OVERALL = "Overall"
Record = dict[str, Any]


@dataclass
class Judged:
    log: Log
    outcomes: dict[Arm, list[Outcome]]
    trace_scores: dict[str, list[float]] = field(default_factory=lambda: {"right": [], "wrong": []})

    @property
    def featured(self) -> Arm | None:
        """The arm whose traces the report shows: in a sweep, the one at the base settings."""
        arms, base = [arm for arm in self.outcomes if arm.name == "ttsp"], self.log.settings
        return min(arms, key=lambda arm: arm.sampling(base) != "ttsp", default=None)

    @cached_property
    def concessions(self) -> list[str]:
        outcomes = (outcome for outcomes in self.outcomes.values() for outcome in outcomes)
        return sorted({text for outcome in outcomes for text in outcome.concessions})

    def reference(self, arm: Arm, method: str = "sc") -> list[Outcome]:
        """Another method's outcomes at the same point of a sweep."""
        if arm.name == method:
            return []
        return self.outcomes.get(Arm(method, arm.swept, arm.value), [])


def judge_log(log: Log) -> Judged:
    """One question's traces are in memory at a time."""
    judged, sampled_with = Judged(log, {arm: [] for arm in log.arms}), log.require_header().settings
    require_scorer(log.benchmark)
    settings = {arm: arm.settings(log.voting_settings) for arm in log.arms}
    samplings = {arm: tuple(arm.samplings(sampled_with, settings[arm].rounds)) for arm in log.arms}
    featured = judged.featured
    for name, example in log.questions.items():
        results = {own: log.result(name, *own) for own in set(samplings.values())}
        for arm, outcomes in judged.outcomes.items():
            if (result := results[samplings[arm]]) is None:
                errors = (log.errors.get((asked_in(example), one)) for one in samplings[arm])
                error = next(filter(None, errors), "It has not been run.")
                outcomes.append(failure(example, error))
                continue
            result = ttsp.first_rounds(result, settings[arm].rounds)
            outcomes.append(judge(example, result, arm.method, settings[arm], log.benchmark))
            for trace in answered(result["traces"]) if arm == featured else []:
                right, _ = mark(example, trace["answer"], result, log.benchmark)
                if right is not None:
                    judged.trace_scores["right" if right else "wrong"].append(score_of(trace))
    return judged


def summarise(judged: Judged, max_error: float | None = None) -> Record:
    log = judged.log
    categories = sorted({name for one in log.questions.values() for name in one["categories"]})
    return {
        "format_version": FORMAT_VERSION,
        "benchmark": log.header["benchmark"],
        "shuffled": log.header["shuffled"] if log.benchmark.truth_is_first else None,
        "model": log.model,
        "settings": log.voting_settings.stored(),
        "concessions": judged.concessions,
        "given": log.header.get("given", {}),
        "judge": log.judge,
        "defects": defects_of(log.questions.values()),
        "rows": len(log.questions),
        "rows_in_data": log.rows_in_data,
        "rows_without_answer": sum(example["truth"] is None for example in log.questions.values()),
        "results": [
            _line(judged, arm, name, max_error) for arm in log.arms for name in [None, *categories]
        ],
    }


def _line(judged: Judged, arm: Arm, category: str | None, max_error: float | None) -> Record:
    def within(outcomes: list[Outcome]) -> list[Outcome]:
        return [o for o in outcomes if category is None or category in o.example["categories"]]

    log, benchmark, outcomes = judged.log, judged.log.benchmark, within(judged.outcomes[arm])
    scores = question_scores(outcomes, benchmark)
    gaps: Record = {}
    for key, method in (("versus_sc", "sc"), ("versus_paper", "ttsp-paper")):
        theirs = question_scores(within(judged.reference(arm, method)), benchmark)
        gaps[key], gaps[f"{key}_interval"] = paired_difference(scores, theirs)
    done = [outcome for outcome in outcomes if outcome.error is None]
    chosen = log.voting_settings.changed(**arm.change)
    name = category or OVERALL
    papers = paper_figure(log.header["benchmark"], log.model, arm.name, name, chosen)
    if log.header.get("given", {}).keys() - {"model"}:  # The paper has no figure for a variant.
        papers = None
    return {
        "method": arm.name,
        "variant": arm.variant,
        "category": name,
        "is_overall": category is None,
        "scored": len(scores),
        "failed": len(outcomes) - len(done),
        "failed_traces": sum(outcome.failed_traces for outcome in done),
        **_accuracy("accuracy", outcomes, benchmark),
        **(_with_judge(outcomes, log, category is None) if log.judge else {}),
        **gaps,
        **(trust(outcomes, chosen.min_confidence, max_error) if category is None else {}),
        "paper_accuracy": None if judged.concessions else papers,
        "generated_tokens": _mean(outcome.generated_tokens for outcome in done),
        "prompt_tokens": _mean(outcome.prompt_tokens for outcome in done),
        "measures": mean_measures(outcomes),
        "by_confidence": trusted_accuracy(outcomes) if category is None else [],
        "selective": selective_accuracy(outcomes) if category is None else [],
        "selective_fields": selective_field_accuracy(outcomes) if category is None else [],
        "rounds": [_round(done, n) for n in sorted({n for o in done for n in o.rounds})],
    }


def for_the_judge(outcome: Outcome) -> tuple[str, str] | None:
    """The question and the answer, if it is a free one that the rule marks wrong."""
    example = outcome.example
    is_free = not (example["options"] or typed_options(example["question"]))
    if is_free and outcome.answer and outcome.correct is False:
        return labelled_in(example), outcome.answer
    return None


def _accuracy(name: str, outcomes: list[Outcome], benchmark: Benchmark) -> Record:
    percent, count = accuracy(outcomes, benchmark), len(question_scores(outcomes, benchmark))
    interval = None if percent is None else wilson_interval(percent, count)
    return {name: percent, f"{name}_interval": interval}


def _with_judge(outcomes: list[Outcome], log: Log, is_overall: bool) -> Record:
    verdicts, cases = log.verdicts, list(map(for_the_judge, outcomes))
    marked = [
        replace(outcome, correct=True, leader_is_right=True)
        if case and verdicts.get(case)
        else outcome
        for outcome, case in zip(outcomes, cases, strict=True)
    ]
    return {
        **_accuracy("judged_accuracy", marked, log.benchmark),
        "judged_by_confidence": trusted_accuracy(marked) if is_overall else [],
        "judged_selective": selective_accuracy(marked) if is_overall else [],
        "unjudged": sum(case is not None and case not in verdicts for case in cases),
    }


def _round(outcomes: list[Outcome], number: int) -> Record:
    stats = [outcome.rounds[number] for outcome in outcomes if number in outcome.rounds]
    return {
        "round": number,
        "crops": _mean(s.crops for s in stats),
        "trace_tokens": _mean(s.trace_tokens for s in stats),
        "miou": _mean(100 * s.miou for s in stats if s.miou is not None),
    }


def _mean(values: Iterable[float]) -> float | None:
    listed = list(values)
    return fmean(listed) if listed else None
