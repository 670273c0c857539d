"""Stored runs: their ids, size, sharing, damage and formats."""

import asyncio
import json
import os
import resource
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from PIL import Image

from tests.bodies import is_later_turn
from tests.commands import ROOT, start, substance
from ttsp import (
    InputError,
    Settings,
    StoreError,
    aask,
    ask,
    delete_run,
    list_runs,
    resume,
)
from ttsp.runs.stores import open_store
from ttsp.serving.engines.process import free_port
from ttsp.simulator.config import Fault
from ttsp.simulator.scenes import draw_scene


def test_a_postgres_lock_that_is_about_to_be_freed_is_waited_for(small, postgres):
    store = open_store(small.changed(checkpoint=postgres))

    async def hold_briefly(order, name):
        async with store.claim("mine"):
            order.append(name)
            await asyncio.sleep(0.1)
            order.append(name)

    async def both(order):
        await asyncio.gather(hold_briefly(order, "a"), hold_briefly(order, "b"))
        return "".join(order)

    assert asyncio.run(both([])) in ("aabb", "bbaa")


def test_200_questions_at_once_on_a_stock_postgres_finish_with_one_checkpoint_each(small, postgres):
    settings, image = (
        small.changed(checkpoint=postgres, rounds=1, width=1),
        draw_scene(3, 256).image,
    )

    async def at_once():
        return await asyncio.gather(*(aask(image, f"{n}?", settings=settings) for n in range(200)))

    results = asyncio.run(at_once())
    assert (
        all(result.answer for result in results)
        and resume(results[0].run_id, settings) == results[0]
    )
    for table, most in {"checkpoints": 1, "checkpoint_blobs": 8, "checkpoint_writes": 0}.items():
        (row,) = open_store(settings).query(f"SELECT count(*) FROM {table}")
        assert row["count"] <= 200 * most
    for result in results:
        delete_run(result.run_id, settings)


def test_an_id_belongs_to_one_question(simulator, stored, question):
    first = ask(**question, settings=stored, run_id="mine")
    simulator.requests.clear()
    assert ask(**question, settings=stored, run_id="mine") == first
    for change in ({"question": "Other?"}, {"options": None}, {"image": Image.new("RGB", (9, 9))}):
        with pytest.raises(InputError, match="another question"):
            ask(**question | change, settings=stored, run_id="mine")
    assert simulator.requests == []


def test_deleting_a_run_takes_its_images_and_spares_the_others(stored, question, home):
    kept = ask(**question, settings=stored, run_id="kept")
    ask(**question, settings=stored, run_id="gone")
    delete_run("gone", stored)
    assert [(run["run_id"], run["answer"]) for run in list_runs(stored)] == [("kept", kept.answer)]
    assert resume("kept", stored).annotated().size == (768, 480)
    with pytest.raises(InputError, match="no run gone"):
        resume("gone", stored)
    delete_run("kept", stored)
    assert not [path for path in home.rglob("*") if path.is_file()]


@pytest.mark.parametrize("run_id", ["../up", "", ".hidden", "a" * 101])
def test_an_id_is_never_a_path(small, question, home, run_id):
    with pytest.raises(InputError, match="run id"):
        ask(**question, settings=small, run_id=run_id)
    assert not home.exists()


def test_a_digest_in_place_of_the_image_stores_nothing(small, question, home):
    with pytest.raises(InputError, match="the image itself"):
        ask(**question | {"image": "sha256:" + "0" * 64}, settings=small)
    assert not home.exists()


def test_a_default_run_on_8k_stays_within_its_storage_budget_throughout(simulator, settings, home):
    draw_scene(2, width=7680).image.save("8k.jpg")
    simulator.config.padding_words, sizes = 400, []

    def measure(body=None):
        with closing(os.scandir(home / "runs/big")) as files:
            sizes.append(sum(file.stat().st_size for file in files))

    simulator.before_reply = measure
    result = ask("8k.jpg", "What colour is the seal?", settings=settings, run_id="big")
    measure()
    assert result.usage["completion_tokens"] > 25_000
    assert max(sizes) <= Path("8k.jpg").stat().st_size + 2_000_000


@pytest.mark.slow
def test_eight_processes_share_one_store(stored, question, scene):
    processes = [start(question, stored, "--json") for _ in range(8)]
    assert [json.loads(p.communicate()[0])["answer"] for p in processes] == [scene.answer] * 8
    assert [run["status"] for run in list_runs(stored)] == ["finished"] * 8


@pytest.mark.parametrize("room", [2000, 60_000])
def test_a_full_disk_is_a_clear_error_and_loses_nothing(small, question, room):
    other = ask(**question, settings=small, run_id="other")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    process = start(question, small, "--run-id", "full", preexec_fn=limit)
    _, error = process.communicate()
    assert process.returncode == 1 and "Traceback" not in error
    assert "File too large" in error or "Make room there" in error
    assert resume("other", small) == other
    assert substance(ask(**question, settings=small, run_id="full")) == substance(other)


def scramble_a_checkpoint(folder):
    with closing(sqlite3.connect(folder / "checkpoints.sqlite")) as link, link:
        link.execute("UPDATE checkpoints SET checkpoint = substr(checkpoint, 1, 99)")


@pytest.mark.parametrize(
    "damage",
    [
        lambda folder: (folder / "checkpoints.sqlite").write_bytes(b"rot" * 999),
        lambda folder: os.truncate(folder / "checkpoints.sqlite", 9000),
        lambda folder: (folder / "run.json").write_text("[1"),
        scramble_a_checkpoint,
    ],
)
def test_a_damaged_run_is_named_and_harms_no_other(small, question, home, damage):
    small = small.changed(rounds=1, width=1)
    other = ask(**question, settings=small, run_id="other")
    ask(**question, settings=small, run_id="bad")
    damage(home / "runs/bad")
    with pytest.raises(StoreError, match="run bad is damaged"):
        resume("bad", small)
    assert resume("other", small) == other and len(list_runs(small)) == 2
    delete_run("bad", small)


def test_the_key_and_the_database_password_appear_in_no_store_or_error(
    simulator, small, question, home
):
    simulator.config.faults.append(
        Fault("error", is_later_turn, None, 400, {"content": "echo hunter2"})
    )
    result = ask(**question, settings=small.changed(api_key="hunter2"))
    assert "echo [key]" in result.warnings[0]
    assert not any(b"hunter2" in path.read_bytes() for path in home.rglob("*") if path.is_file())
    for rest in (
        "me:hunter2%zz@[bad",
        "/db?password=hunter2%zz",
        "me:hunter2/x@db",
        "me:x@hunter2@db",
    ):
        with pytest.raises(InputError, match="malformed") as caught:
            list_runs(small.changed(checkpoint=f"postgresql://{rest}"))
        assert "hunter2" not in str(caught.value)
    with pytest.raises(StoreError, match="PostgreSQL store failed") as caught:
        list_runs(small.changed(checkpoint=f"postgresql://me:hunter2@127.0.0.1:{free_port()}/db"))
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5, 6])
def test_runs_stored_in_each_format_still_open(simulator, home, version):
    shutil.copytree(ROOT / f"tests/fixtures/format-{version}/runs", home / "runs")
    expected = json.loads((ROOT / f"tests/fixtures/format-{version}/finished.json").read_text())
    assert resume("finished", Settings()).to_dict() == expected
    resumed = resume("interrupted", Settings(base_url=simulator.base_url))
    assert (resumed.traces[:3], resumed.answer) == (expected["traces"][:3], expected["answer"])
    assert resumed.to_dict()["needs_review"] is resumed.needs_review
    assert len(resumed.traces) == 6 and all(map(is_later_turn, simulator.requests))


def test_a_run_of_format_3_that_was_interrupted_under_a_schema_resumes(simulator, home):
    shutil.copytree(ROOT / "tests/fixtures/format-3-schema/runs", home / "runs")
    simulator.config.record = {"total": 12.5, "lines": [{"name": "bolt"}, {"name": "washer"}]}
    result = resume("under-a-schema", Settings(base_url=simulator.base_url))
    assert (result.format_version, result.value) == (3, simulator.config.record)
    assert len(result.traces) == 6 and len(simulator.requests) <= 3


def test_a_run_from_a_later_format_is_refused_and_left_alone(small, question, home):
    ask(**question, settings=small, run_id="future")
    manifest = home / "runs/future/run.json"
    manifest.write_text(json.dumps({"format_version": 99}))
    with pytest.raises(StoreError, match="Upgrade TTSP"):
        resume("future", small)


def test_a_listener_may_call_blocking_functions(small, question, scene):
    ask(**question, settings=small, run_id="old")

    def tidy(event):
        if "old" in [run["run_id"] for run in list_runs(small)]:
            delete_run("old", small)

    assert ask(**question, settings=small, run_id="new", on_event=tidy).answer == scene.answer
    assert [run["run_id"] for run in list_runs(small)] == ["new"]
