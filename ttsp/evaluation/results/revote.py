"""Merging saved evaluations, and voting on their traces again, without a model call."""

import shutil
from collections.abc import Set
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..methods import VERDICT
from ..plan import Arm
from .log import Log, appending, encode, log_files, read_logs

DERIVED_LOG = "log-derived.jsonl"


def derive(
    log: Log, folders: list[Path], out: Path, arms: list[Arm], changes: dict[str, Any]
) -> None:
    """Write the folders' `log` to `out` as one file, to be scored under `changes`."""
    sources = {folder.resolve() for folder in folders}
    if out.resolve() in sources or not _can_replace(out, log):
        raise InputError(f"{out} already holds an evaluation. Use another --out.")
    sampled = log.settings.stored()
    changes = (log.header["voted_again_with"] or {}) | changes
    changes = {name: value for name, value in changes.items() if value != sampled[name]}
    for arm in arms:
        _refuse_new_sampling(arm, log, changes)
    draft = (out / DERIVED_LOG).with_suffix(".part")
    with appending(draft, afresh=True) as append:
        append(encode("header", header=log.header | {"voted_again_with": changes or None}))
        append(encode("size", rows=log.rows_in_data))
        append(b"".join(encode("arm", arm=arm) for arm in arms))
        append(b"".join(encode("question", question=q) for q in log.questions.values()))
        for (about, sampling), error in log.errors.items():
            if (about, sampling) not in log.samples:
                append(encode("sample", about=about, sampling=sampling, error=error))
        if log.judge:
            append(encode("judge", model=log.judge))
        for (about, answer), correct in log.verdicts.items():
            append(encode("verdict", about=about, answer=answer, correct=correct, model=log.judge))
        for key in log.samples:
            append(encode("sample", **log.line(*key)))
        (out / "images").mkdir(exist_ok=True)
        for image in [image for folder in folders for image in folder.glob("images/*")]:
            _link_or_copy(image, out / "images" / image.name)
    draft.replace(out / DERIVED_LOG)  # Once it is closed, as Windows demands.


def _can_replace(out: Path, log: Log) -> bool:
    """Only a derived log, all of whose traces `log` has: its own sources may be gone."""
    if any(path.name != DERIVED_LOG for path in log_files(out)):
        return False
    old = read_logs(out)
    return all(key in log.samples and old.line(*key) == log.line(*key) for key in old.samples)


def _refuse_new_sampling(arm: Arm, log: Log, changes: dict[str, Any]) -> None:
    sampler, base = arm.method.sampler, log.settings
    rounds = arm.change.get("rounds", changes.get("rounds"))
    if not set(arm.samplings(base, rounds)) & {known.sampling(base) for known in log.arms}:
        raise InputError(
            f"{arm.name} {arm.variant}".strip() + " needs traces that were not sampled. "
            "Run the first command again with it added; what is done is not repeated."
        )
    # An adaptive run stopped by its votes, so even γ decided which traces exist.
    free: Set[str] = VERDICT if arm.settings(base).adaptive else sampler.ignores
    if len(arm.by_depth(base)) > 1:
        free = {*free, "rounds"}
    if needs := sorted(changes.keys() - free):
        raise InputError(
            f"Changing {needs[0]} would change which traces {arm.name} samples, so saved ones "
            "cannot stand for them. Run a new evaluation."
        )


def _link_or_copy(source: Path, target: Path) -> None:
    if not target.exists():
        try:
            target.hardlink_to(source)
        except OSError:
            shutil.copyfile(source, target)
