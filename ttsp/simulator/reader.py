"""A simulated trace under a schema. It is told the true record, and misreads each field alone."""

import json
import random
from typing import Any

from ..answers.nested import Path, dotted
from .config import Config
from .perceiver import SEARCHING, SURE, UNSURE, Utterance
from .prompt import Prompt


def read_fields(prompt: Prompt, config: Config, rng: random.Random) -> Utterance:
    (schema,) = prompt.records("properties")[:1] or [{"properties": {}}]
    disputed = prompt.records("readings")
    if prompt.may_zoom and not prompt.zooms:
        names = [entry["field"] for entry in disputed] or schema["properties"]
        whole = [0, 0, *prompt.extent]
        box = next((entry["bbox_2d"] for entry in disputed if "bbox_2d" in entry), whole)
        zoom = {"bbox_2d": box, "label": ", ".join(names), "img_idx": 0}
        return Utterance("The print is small, so I will zoom in.", SEARCHING, zoom)
    confirmed = {e["field"]: e["value"] for e in prompt.records("value") if "field" in e}

    def read(value: Any, path: Path) -> Any:
        if isinstance(value, dict):
            return {key: read(part, (*path, key)) for key, part in value.items()}
        if isinstance(value, list):
            return [read(row, (*path, number)) for number, row in enumerate(value)]
        if dotted(path) in confirmed:  # Also a value that was confirmed by mistake.
            return confirmed[dotted(path)]
        return _misread(value, rng) if rng.random() < config.misreading else value

    colour = prompt.views[0].colour
    seen = {name: colour if "colo" in name else None for name in schema["properties"]}
    record = read(config.record, ()) if config.record else seen
    # Its doubt says nothing of its slips, so the gate cannot help it.
    return Utterance(f"\\boxed{{{json.dumps(record)}}}", rng.uniform(SURE, UNSURE))


def _misread(value: Any, rng: random.Random) -> Any:
    """The last character turns into one of two others, so that traces can share a slip."""
    step = rng.choice([1, 2])
    if isinstance(value, str) and value:
        last = value[-1]
        return value[:-1] + (str((int(last) + step) % 9 + 1) if last.isdigit() else "qx"[step - 1])
    return value + step if type(value) in (int, float) else value
