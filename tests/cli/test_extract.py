"""`ttsp extract`."""

import csv
import json
import shutil
import threading
from contextlib import chdir
from pathlib import Path

import pytest

from tests.bodies import is_probe, is_turn
from tests.commands import ROOT, spawn, wait_for
from tests.pdfs import lines, pdf
from ttsp import list_runs
from ttsp.cli.main import main
from ttsp.simulator.config import Fault
from ttsp.tables import reading

pytestmark = pytest.mark.ocr
FIELDS = ["--field", "total", "--field", "payee"]


@pytest.fixture
def extract(simulator, monkeypatch):
    """Three invoices in a folder, of which the second has another total than the model reads."""
    simulator.config.record = {"total": "9.00", "payee": "=SUM(A1)"}
    Path("in/sub").mkdir(parents=True)
    for name, total in {"a": "9.00", "b": "8.00", "sub/c": "9,00"}.items():
        Path(f"in/{name}.pdf").write_bytes(pdf(lines(f"Total {total}", "=SUM(A1)")))
    for name, value in {"BASE_URL": simulator.base_url, "ROUNDS": "1", "WIDTH": "2"}.items():
        monkeypatch.setenv(f"TTSP_{name}", value)
    monkeypatch.setenv("TTSP_VIEW_TOKENS", "256")
    return lambda *words, out="t.csv": main(["extract", "in", "--out", out, *words])


def table(name="t.csv"):
    with Path(name).open(encoding="utf-8-sig", newline="") as file:
        return {row["file"]: row for row in csv.DictReader(file)}


def test_a_folder_becomes_a_table_and_a_bad_file_stops_nothing(extract, capsys):
    Path("in/bad.png").write_text("no picture")
    Path("in/notes.txt").write_text("no picture")
    assert extract(*FIELDS) == 1
    rows, printed = table(), capsys.readouterr()
    assert list(rows) == ["in/a.pdf", "in/b.pdf", "in/bad.png", "in/sub/c.pdf"]
    cells = ("needs_review", "total", "total.share", "total.page", "total.verified", "doubts")
    sound, doubtful = ([rows[f"in/{file}.pdf"][name] for name in cells] for file in "ab")
    assert sound == ["false", "9.00", "1.0", "1", "true", ""]
    assert doubtful == ["true", "9.00", "1.0", "1", "false", "total"]
    assert "not an image" in rows["in/bad.png"]["error"] and rows["in/a.pdf"]["payee"][:2] == "'="
    assert "2 to review, of which 1 failed" in printed.out and "(.txt)" in printed.err


def test_the_same_command_skips_what_is_done_and_picks_up_new_and_changed_files(extract, simulator):
    assert extract(*FIELDS) == 0
    before = table()
    simulator.requests.clear()
    Path("in/b.pdf").write_bytes(pdf(lines("Total 9.00")))
    Path("in/d.pdf").write_bytes(Path("in/a.pdf").read_bytes())
    assert extract(*FIELDS) == 0 and sum(map(is_probe, simulator.requests)) == 2
    assert table()["in/a.pdf"] == before["in/a.pdf"] and len(table()) == 4
    assert table()["in/b.pdf"]["total.verified"] == "true"


def test_it_goes_on_after_a_kill(extract, simulator):
    release = threading.Event()
    simulator.before_reply = lambda body: len(simulator.requests) > 7 and release.wait(120)
    process = spawn("extract", "in", "--out", "t.csv", "--concurrency", 1, *FIELDS)
    wait_for(lambda: len(simulator.requests) > 7)
    process.kill()
    process.communicate()
    release.set()
    assert extract(*FIELDS) == 0 and len(table()) == len(list_runs()) == 3
    assert sum(map(is_turn, simulator.requests)) <= 3 * 4 + 2


def test_shards_divide_the_files_and_jsonl_has_every_field(extract):
    rows = []
    for part in (1, 2):
        assert extract(*FIELDS, "--shard", f"{part}/2", out=f"{part}.jsonl") == 0
        rows += map(json.loads, Path(f"{part}.jsonl").read_text().splitlines())
    assert sorted(row["file"] for row in rows) == ["in/a.pdf", "in/b.pdf", "in/sub/c.pdf"]
    assert all(row["value"]["payee"][0] == "=" and row["fields"]["total"]["box"] for row in rows)


def test_nested_objects_get_columns_and_a_list_one_cell(extract, simulator):
    simulator.config.record = {"file": {"id": 7}, "sums": [9.0, 5.5]}
    members = {"file": {"properties": {"id": {}}}, "sums": {"type": "array"}}
    Path("s.json").write_text(json.dumps({"properties": members}))
    assert extract("--schema", "s.json") == 0
    row = table()["in/a.pdf"]
    assert (row["file.id"], row["sums"], row["sums.verified"]) == ("7", "[9.0, 5.5]", "false")


@pytest.mark.parametrize(
    ("words", "out", "cause"),
    [
        ([], "t.csv", "Say what to read"),
        (FIELDS, "t.ods", "must end in .csv, .xlsx or .jsonl"),
        ([*FIELDS, "--rows", "total"], "t.csv", "no list in the schema"),
        (FIELDS, "mine.csv", "no table of `ttsp extract`"),
        (["--schema", "mine.csv"], "t.csv", "not valid JSON"),
    ],
)
def test_a_slip_is_refused_before_any_call(extract, simulator, capsys, words, out, cause):
    Path("mine.csv").write_text("my,own\n")
    assert extract(*words, out=out) == 2 and cause in capsys.readouterr().err
    assert simulator.requests == [] and Path("mine.csv").read_text() == "my,own\n"


def test_a_file_that_ran_out_of_time_is_read_again_when_there_is_more(extract, simulator):
    hurried = {"content": '{"total": "1.00", "payee": "Al"}'}
    simulator.config.faults += [Fault("say", is_turn, 1, message=hurried), Fault("hang", is_turn)]
    shutil.rmtree("in/sub")
    Path("in/b.pdf").unlink()
    for limit, total in [(["--time-limit", "4"], "1.00")] * 2 + [([], "9.00")]:
        extract(*FIELDS, *limit)
        simulator.config.faults.clear()
        assert table()["in/a.pdf"]["total"] == total


def correct(name, old, new):
    Path(name).write_text(Path(name).read_text("utf-8").replace(old, new, 1), "utf-8")


def test_a_moved_folder_and_an_added_field_repeat_nothing(extract, simulator, capsys):
    assert extract("--field", "total") == 0
    correct("t.csv", "b.pdf,true,9.00", "b.pdf,true,8.00")
    Path("in").rename("moved")
    Path("in").mkdir()
    Path("in/link").symlink_to("../moved")
    simulator.requests.clear()
    Path("s.json").write_text('{"properties": {"payee": {"type": "string"}}}')
    assert extract("--field", "total", "--schema", "s.json") == 0
    row = table()["in/link/b.pdf"]
    assert (row["total"], row["payee"], row["corrected"]) == ("8.00", "'=SUM(A1)", "total")
    assert len(table()) == 3 and "total" not in str(next(filter(is_turn, simulator.requests)))
    assert "3 read, 0 reused, 1 corrected. The model was simulated" in capsys.readouterr().out


def test_a_table_without_its_memory_is_matched_by_its_runs(extract, simulator):
    assert extract(*FIELDS) == 0
    correct("t.csv", "b.pdf,true,9.00", "b.pdf,true,8.00")
    Path("t.csv.ttsp").unlink()
    simulator.requests.clear()
    assert extract(*FIELDS) == 0 and not simulator.requests
    assert [row["corrected"] for row in table().values()] == ["", "total", ""]


def test_a_failure_spoils_no_row_and_is_tried_again(extract, simulator):
    assert extract(*FIELDS) == 0
    before = table()
    simulator.config.faults.append(Fault("say", is_turn, message={"content": "Hm."}))
    Path("in/d.pdf").write_bytes(pdf(lines("Total 9.00")))
    assert extract(*FIELDS, "--question", "Again.") == 1
    assert table().items() >= before.items() and table()["in/d.pdf"]["error"]
    simulator.config.faults.clear()
    assert extract(*FIELDS, "--question", "Again.") == 0 and not table()["in/d.pdf"]["error"]


def test_a_failing_server_or_store_stops_the_batch_and_leaves_the_table(
    extract, simulator, monkeypatch, capsys
):
    assert extract(*FIELDS) == 0
    before = Path("t.csv").read_bytes()
    monkeypatch.setattr(reading, "FAILURES_IN_A_ROW", 2)
    simulator.config.faults.append(Fault("error", is_turn))
    assert extract("--field", "date", "--retries", "0") == 1
    assert "failed 2 files in a row" in capsys.readouterr().err
    assert extract("--field", "date", "--home", "t.csv/home") == 1
    assert Path("t.csv").read_bytes() == before


def test_each_page_can_be_a_record(extract, simulator, capsys):
    shutil.rmtree("in/sub")
    Path("in/b.pdf").unlink()
    Path("in/a.pdf").write_bytes(pdf(lines("Total 9.00", "Al"), lines("Total 8.00", "Bo")))
    assert extract("--field", "total", out="whole.csv") == 0
    assert "--per-page" in capsys.readouterr().err
    assert extract("--field", "total", "--per-page", out="t.jsonl") == 0
    rows = map(json.loads, Path("t.jsonl").read_text().splitlines())
    assert [(row["page"], row["needs_review"]) for row in rows] == [(1, False), (2, True)]
    Path("in/a.pdf").write_bytes(pdf(lines("Total 9.00", "Cy")))
    assert extract("--field", "total", "--per-page", out="t.jsonl") == 0
    assert len(Path("t.jsonl").read_text().splitlines()) == 1


@pytest.mark.parametrize("fixture", ["format-3-table", "format-4", "format-5", "format-6"])
def test_a_table_of_an_earlier_release_keeps_a_correction(simulator, fixture):
    shutil.copytree(ROOT / "tests/fixtures" / fixture, ".", dirs_exist_ok=True)
    correct("table.csv", f",{table('table.csv')['scene.png']['seal colour']},", ",mauve,")
    command = [
        "extract",
        "scene.png",
        "--field",
        "seal colour",
        "--out",
        "table.csv",
        "--home",
        ".",
    ]
    assert main([*command, "--rounds", "1", "--width", "2", "--base-url", simulator.base_url]) == 0
    row = table("table.csv")["scene.png"]
    assert (row["seal colour"], row["corrected"]) == ("mauve", "seal colour")


def test_a_file_past_the_limit_is_refused_before_it_is_read(extract, monkeypatch):
    monkeypatch.setattr("ttsp.media.images.sources.MAX_FILE_BYTES", 100)
    monkeypatch.setattr("ttsp.tables.files.open_file", None)
    assert extract(*FIELDS, "--per-page") == 1
    assert all("over the limit" in row["error"] for row in table().values())


def test_a_file_keeps_its_row_from_any_working_folder(extract, simulator, capsys):
    assert extract(*FIELDS) == 0
    before = table()
    simulator.requests.clear()
    with chdir("in"):
        assert main(["extract", ".", "--out", "../t.csv", *FIELDS]) == 0
    assert (table(), simulator.requests) == (before, [])
    Path("in/d.pdf").write_bytes(pdf(lines("Total 9.00")))
    assert extract(*FIELDS) == 0
    assert "t.ttsp-previous.csv" in capsys.readouterr().err


def test_a_correction_follows_a_file_whose_name_another_has_taken(extract):
    assert extract(*FIELDS) == 0
    correct("t.csv", "b.pdf,true,9.00", "b.pdf,true,8.00")
    Path("in/b.pdf").rename("away.pdf")
    assert extract(*FIELDS) == 0
    Path("away.pdf").rename("in/done.pdf")
    Path("in/b.pdf").write_bytes(pdf(lines("Total 9.00", "Another")))
    assert extract(*FIELDS) == 0
    assert [table()[f"in/{name}.pdf"]["total"] for name in ("done", "b")] == ["8.00", "9.00"]
