"""Updating a table with no model, and saving it again as a person would."""

import csv
import io
import itertools
import shutil
import subprocess
from pathlib import Path

import pytest

from ttsp import Settings
from ttsp.tables.layout import TableLayout
from ttsp.tables.reading import Extraction
from ttsp.tables.record import shapes_of, unread
from ttsp.tables.table import Table

ITEMS = {"type": "array", "items": {"properties": {"price": {}}}}
SCHEMA = {"properties": {"payee": {}, "total": {}, "code": {}, "day": {}, "lines": ITEMS}}
VALUE = {"payee": "Müller", "total": "12.50", "code": "007", "day": "2024-03-04"}


def read(name, digest="first", **changes):
    """As if the model had read that file, and was unsure of its total."""
    Path(name).touch()
    total = {"value": "12.50", "share": 0.4, "votes": {"12.50": 0.4, "72.50": 0.3}}
    total |= {"image": 0, "page": 1, "box": None, "verified": None}
    record = unread(Path(name), None) | {
        "digest": digest,
        "value": VALUE | {"lines": [{"price": 1.5}, {"price": 2.5}]} | changes,
        "fields": {"total": total},
        "doubts": ["total"],
        "readings": [{"run_id": digest, "model": "m", "shapes": shapes_of(SCHEMA), "pictures": {}}],
    }
    return Extraction(record, "read", None)


def update(*outcomes, out="t.csv", rows=None, is_a_shard=False):
    table = Table(Path(out), TableLayout(SCHEMA, rows, False), Settings())
    return [row.cells for row in table.update(list(outcomes), is_a_shard)[1].rows]


def resave(change, encoding="utf-8-sig", delimiter=","):
    rows = list(csv.DictReader(io.StringIO(Path("t.csv").read_text("utf-8-sig"))))
    change(rows)
    with Path("t.csv").open("w", encoding=encoding, errors="replace", newline="") as file:
        names = list({name: None for row in rows for name in row})
        writer = csv.DictWriter(file, names, delimiter=delimiter)
        writer.writeheader()
        writer.writerows(rows)


def update_for_ever(names, out, has_begun):
    """Each update gives every row another code, so a stale memory would invent corrections."""
    has_begun.set()
    for number in itertools.count():
        update(*(read(name, code=f"C{number}") for name in names), out=out)


def save_in_libreoffice(table, kind="xlsx"):
    """Which also works out a workbook's formulas."""
    if not shutil.which("soffice"):
        pytest.skip("LibreOffice is not installed.")
    profile = f"-env:UserInstallation={Path('profile').absolute().as_uri()}"
    # A CSV gets semicolons and Windows-1252, with numbers and dates as LibreOffice reads them.
    opening = ["--infilter=CSV:44,34,76"] if kind == "csv" else []
    form = "csv:Text - txt - csv (StarCalc):59,34,1" if kind == "csv" else "xlsx"
    saving = ["--convert-to", form, "--outdir", "saved"]
    subprocess.run(["soffice", profile, "--headless", *opening, *saving, table], check=True)
    Path("saved", table).replace(table)
