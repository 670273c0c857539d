"""A writer of the table is killed at random moments, and a person corrects a row after each."""

import multiprocessing
import random
import time

import pytest
from openpyxl import load_workbook

from tests.tables.sheets import read, resave, update, update_for_ever

NAMES = [f"{number}.pdf" for number in range(12)]


def correct_total(out, row):
    if out == "t.csv":
        resave(lambda rows: rows[row].update(total="72.50"))
    else:
        book = load_workbook(out)
        book["Values"].cell(row + 2, 3, 72.5)
        book.save(out)


@pytest.mark.parametrize("out", ["t.csv", "t.xlsx"])
@pytest.mark.slow
def test_no_kill_loses_a_correction_or_invents_one(out):
    chance, processes = random.Random(0), multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["ttsp.tables.table", "openpyxl"])
    update(*map(read, NAMES), out=out)
    for row in range(len(NAMES) - 1):
        correct_total(out, row)
        has_begun = processes.Event()
        writer = processes.Process(target=update_for_ever, args=(NAMES, out, has_begun))
        writer.start()
        assert has_begun.wait(120)
        time.sleep(chance.uniform(0, 0.15))
        assert writer.is_alive()
        writer.kill()
        writer.join()
    rows = update(*map(read, NAMES), out=out)
    assert [row["corrected"] for row in rows] == [["total"]] * (len(NAMES) - 1) + [[]]
    assert [float(row["total"]) for row in rows] == [72.5] * (len(NAMES) - 1) + [12.5]
