"""The second reading on real invoices, by their text, and on real receipts, by OCR."""

import csv
import json
import random
import re
import subprocess
from datetime import date

import pytest
from rapidfuzz import fuzz

from tests.builders import trace, turn
from tests.media.viewing import add
from ttsp.answers.nested import dotted, leaves
from ttsp.answers.vote_keys import same_answer
from ttsp.boxes import contains_centre, enclosing
from ttsp.fields.second_reading import Reader
from ttsp.fields.vote import voted_fields

pytestmark = pytest.mark.ocr


def sightings(store, pictures, record, zooms=()):
    zoomed = turn()
    zoomed["calls"] = [{"crop": {"image": 0, "box": box, "label": name}} for name, box in zooms]
    traces = [trace("x", 0.0, form="object", value=record, turns=[zoomed])]
    reader = Reader({"images": pictures}, store)
    return reader.sightings(voted_fields(traces, 1.0)[1], traces)


def with_another_digit(value, rng):
    text = value if isinstance(value, str) else f"{value:.2f}".removesuffix(".00")
    if not (digits := [found.start() for found in re.finditer(r"\d", text)]):
        return None
    at = rng.choice(digits)
    changed = text[:at] + rng.choice(sorted(set("123456789") - {text[at]})) + text[at + 1 :]
    return changed if isinstance(value, str) else float(changed)


def changed_at(record, path, value):
    copy = holder = json.loads(json.dumps(record))
    for step in path[:-1]:
        holder = holder[step]
    holder[path[-1]] = value
    return copy


def poppler_text(path, sighting=None):
    """Another program's reading of the file, or of a box on it."""
    flags = []
    if sighting:
        (left, top, right, bottom), page = sighting.box, sighting.image + 1
        flags = ["-r", 300, "-f", page, "-l", page, "-x", left - 4, "-y", top - 4]
        flags += ["-W", right - left + 8, "-H", bottom - top + 8]
    return subprocess.check_output(["pdftotext", *map(str, flags), path, "-"], text=True)


def is_printed(value, text):
    """By a rule that shares nothing with the product's."""
    if not isinstance(value, str):
        cents = f"{value:.2f}"
        forms = [cents, cents.replace(".", ","), cents.removesuffix(".00")]
        return any(re.search(rf"(?<![\d.,]){re.escape(form)}(?![.,]?\d)", text) for form in forms)
    if re.fullmatch(r"\d{4}-\d\d-\d\d", value):
        day = date.fromisoformat(value)
        return bool(re.search(rf"(?<!\d)0?{day.day}\b.{{0,12}}{day.year}", text))
    if value in ("EUR", "USD") and re.search("[€$]", text):
        return True
    lines = (r"\s*".join(map(re.escape, line.replace(" ", ""))) for line in value.splitlines())
    return bool(value) and all(re.search(rf"(?i)(?<![a-z\d]){x}(?![a-z\d])", text) for x in lines)


def mutations(value, rng):
    """With one digit changed, cut short, and for a number with another sign or scale."""
    changed = [with_another_digit(value, rng)]
    if isinstance(value, str):
        changed.append(value[: rng.randrange(len(value) // 2, len(value))].strip())
        changed += [f"-{value}"] if re.fullmatch(r"\d+\.\d\d", value) else []
    elif value:
        changed += [-value, round(value * rng.choice([10, 0.1, 1000]), 4)]
    # 12.50 without its last zero, or a name without its full stop, is still the true value.
    plain = [(one, re.sub(r"(?<=\.\d)0$", "", str(value))) for one in changed]
    return [one for one, true in plain if one and not same_answer(str(one), true)]


def swaps(record, steps, value):
    """The record with a cell swapped for that of the next row in which it differs."""
    rows = record[steps[0]] if len(steps) == 3 else []
    for number, row in enumerate(rows):
        if number > steps[1] and row.get(steps[2]) not in (None, value):
            swapped = changed_at(record, steps, row[steps[2]])
            return [changed_at(swapped, (steps[0], number, steps[2]), value)]
    return []


def require_the_figures(true, mutated, least):
    missed = {name: seen for name, seen in true.items() if not seen}
    fooled = [name for name in mutated if mutated[name]]
    wrong = list(true.values()).count(False)
    print(
        f"{len(true) - len(missed)} of {len(true)}, {wrong} false; {len(fooled)} of {len(mutated)}"
    )
    print(missed, fooled)
    assert len(true) >= 120 and 1 - len(missed) / len(true) >= least and wrong <= 0.02 * len(true)
    assert len(mutated) >= 200 and len(fooled) <= 0.005 * len(mutated)


def test_real_invoices(store, data):
    """Every trace zooms on whole pages, so that no zoom points at a field."""
    rng, true, mutated = random.Random(0), {}, {}
    for path in sorted(data.glob("documents/invoices/*.pdf")):
        (record,) = json.loads(path.with_suffix(".json").read_text())
        pictures, text = add(store, path).pictures, poppler_text(path)
        zooms = [(", ".join(record), [0, 0, *pictures[0]["size"]])]
        seen = sightings(store, pictures, record, zooms)
        for steps, value in leaves(record):
            if not is_printed(value, text):
                continue
            name, own = (path.stem, dotted(steps), value), seen[dotted(steps)]
            is_there = own.verified and is_printed(value, poppler_text(path, own))
            true[name] = own.verified and (is_there or None)
            wrong = [changed_at(record, steps, other) for other in mutations(value, rng)]
            for changed in wrong + swaps(record, steps, value):
                misread = sightings(store, pictures, changed, zooms)[dotted(steps)]
                mutated[*name, dict(leaves(changed))[steps]] = misread.verified
    require_the_figures(true, mutated, least=0.9)


def true_box(value, lines):
    """Of the run of labelled lines that spells the value best."""
    runs = (lines[at : at + count] for count in range(1, 7) for at in range(len(lines)))

    def likeness(run):
        text = " ".join(words for words, _ in run)
        return 100 if len(run) == 1 and value in text else fuzz.ratio(value, text)

    return enclosing([box for _, box in max(runs, key=likeness)])


def as_a_zoom(box, size):
    """At least half of the receipt's width, and a few lines above and below."""
    across, down = max(30, (size[0] // 2 - box[2] + box[0]) // 2), size[0] // 12
    edges = [box[0] - across, box[1] - down, box[2] + across, box[3] + down]
    return [min(max(edge, 0), size[at % 2]) for at, edge in enumerate(edges)]


def test_real_receipts(store, data):
    rng, true, mutated = random.Random(0), {}, {}
    for path in sorted(data.glob("documents/receipts/*.jpg")):
        record = json.loads(path.with_suffix(".json").read_text())
        with path.with_suffix(".csv").open() as file:
            lines = [
                (",".join(row[8:]), [int(row[at]) for at in (0, 1, 4, 5)])
                for row in csv.reader(file, quoting=csv.QUOTE_NONE)
                if row
            ]
        pictures = add(store, path).pictures
        for name, value in record.items():
            zooms = [(name, as_a_zoom(true_box(value, lines), pictures[0]["size"]))]
            seen = sightings(store, pictures, {name: value}, zooms)[name]
            is_there = seen.verified and contains_centre(zooms[0][1], seen.box)
            true[path.stem, value] = seen.verified and (is_there or None)
            for wrong in mutations(value, rng):
                misread = sightings(store, pictures, {name: wrong}, zooms)[name]
                mutated[path.stem, value, wrong] = misread.verified
    require_the_figures(true, mutated, least=0.85)
