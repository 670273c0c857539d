"""The whole job on real files: extract, correct in LibreOffice, add a file and a field."""

import csv
import shutil
from pathlib import Path

import pytest
from openpyxl import load_workbook

from tests.tables.sheets import save_in_libreoffice
from ttsp.cli.main import main

RECORD = {"payee": "Müller", "total": "12.50", "code": "007", "day": "2024-03-14", "tax": "1.00"}


def type_into(table, kind):
    if kind == "csv":
        text = Path(table).read_text("utf-8").replace(",12.50,", ",72.50,", 1)
        Path(table).write_text(text.replace("corrected\n", "corrected,mine\n", 1), "utf-8")
    else:
        book = load_workbook(table)
        book["Values"]["C2"], book["Values"]["F1"] = 72.5, "mine"
        book.save(table)


def rows_of(table, kind):
    if kind == "csv":
        return list(csv.DictReader(Path(table).read_text("utf-8-sig").splitlines()))
    heading, *lines = load_workbook(table)["Values"].values
    return [dict(zip(heading, line, strict=True)) for line in lines]


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_corrections_outlive_libreoffice_a_new_file_and_a_new_field(simulator, data, capsys, kind):
    simulator.config.record, table = RECORD, f"t.{kind}"
    invoices = sorted(data.glob("documents/invoices/*.pdf"))
    Path("in").mkdir()
    for file in (invoices[0], min(data.glob("documents/receipts/*.jpg"))):
        shutil.copy(file, "in")
    command = ["extract", "in", "--out", table, "--base-url", simulator.base_url]
    command += ["--rounds", "1", "--width", "1", "--view-tokens", "256", "--report", "check.html"]
    command += [f"--field={name}" for name in RECORD if name != "tax"]
    assert main(command) == 0
    type_into(table, kind)
    save_in_libreoffice(table, kind)
    shutil.copy(invoices[1], "in")
    assert main([*command, "--field", "tax"]) == 0
    assert "3 read, 0 reused, 1 corrected" in capsys.readouterr().out
    rows = rows_of(table, kind)
    assert [float(row["total"]) for row in rows] == [72.5, 12.5, 12.5] and "mine" in rows[0]
    assert {(row["payee"], row["code"], float(row["tax"])) for row in rows} == {
        ("Müller", "007", 1)
    }
    page = Path("check.html").read_text("utf-8")
    assert invoices[1].name in page and "data:image/jpeg" in page
