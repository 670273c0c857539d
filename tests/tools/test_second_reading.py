"""The second reading on real invoices, by their text, and on real receipts, by OCR."""

import csv
import json
import random
import re
import subprocess
from datetime import date
from statistics import fmean

from rapidfuzz import fuzz

from tests.builders import trace, turn
from tests.tools.viewing import add
from ttsp.method.answers.fields import dotted, leaves
from ttsp.method.boxes import contains_centre, enclosing
from ttsp.method.fields.ledger import voted_fields
from ttsp.tools.documents.second_reading import Reader


def sightings(store, pictures, record, zooms=()):
    zoomed = turn()
    zoomed["calls"] = [{"crop": {"image": 0, "box": box, "label": name}} for name, box in zooms]
    traces = [trace("x", 0.0, form="object", value=record, turns=[zoomed])]
    reader = Reader({"images": pictures}, store)
    return reader.sightings(voted_fields(traces, 1.0), traces)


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


def test_real_invoices(store, data):
    rng, verified, fooled = random.Random(0), {}, {}
    for path in sorted(data.glob("documents/invoices/*.pdf")):
        (record,) = json.loads(path.with_suffix(".json").read_text())
        pictures, text = add(store, path).pictures, poppler_text(path)
        seen = sightings(store, pictures, record)
        for steps, value in leaves(record):
            if not is_printed(value, text):
                continue
            name, own = (path.stem, dotted(steps), value), seen[dotted(steps)]
            verified[name] = bool(own.verified) and is_printed(value, poppler_text(path, own))
            if (wrong := with_another_digit(value, rng)) is not None:
                misread = sightings(store, pictures, changed_at(record, steps, wrong))
                fooled[*name, wrong] = bool(misread[dotted(steps)].verified)
    print(f"{sum(verified.values())} of {len(verified)}; {sum(fooled.values())} of {len(fooled)}")
    print([name for name in verified if not verified[name]], [n for n in fooled if fooled[n]])
    assert len(verified) > 120 and fmean(verified.values()) >= 0.9
    assert len(fooled) > 80 and fmean(fooled.values()) <= 0.02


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
    rng, verified, fooled = random.Random(0), {}, {}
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
            verified[path.stem, value] = bool(is_there)

            if (wrong := with_another_digit(value, rng)) is not None:
                misread = sightings(store, pictures, {name: wrong}, zooms)[name]
                fooled[path.stem, wrong] = bool(misread.verified)
    print(f"{sum(verified.values())} of {len(verified)}; {sum(fooled.values())} of {len(fooled)}")
    assert len(verified) == 120 and fmean(verified.values()) >= 0.85
    assert len(fooled) > 80 and fmean(fooled.values()) <= 0.02
