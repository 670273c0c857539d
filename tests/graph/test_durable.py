import asyncio
import json
import os
import resource
import shutil
import signal
import sqlite3
import threading
import time
from collections import Counter
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path

import pytest
from filelock import FileLock
from PIL import Image

from tests.bodies import is_audit, is_later_turn, is_probe
from tests.commands import ROOT, ask_arguments, spawn, substance, wait_for
from ttsp import (
    EndpointError,
    InputError,
    Settings,
    StoreError,
    aask,
    ask,
    delete_run,
    list_runs,
    resume,
)
from ttsp.graph.shelf import open_shelf
from ttsp.method.pools import assign_pools
from ttsp.serving.launcher import free_port
from ttsp.simulator.config import Config, Fault
from ttsp.simulator.scenes import draw_scene
from ttsp.simulator.server import Simulator


@pytest.fixture(params=["sqlite", "postgres"])
def stored(request, small):
    """Small settings on each kind of store, which is left empty."""
    if request.param == "sqlite":
        yield small
        return
    settings = small.changed(checkpoint=request.getfixturevalue("postgres"))
    yield settings
    for run in list_runs(settings):
        delete_run(run["run_id"], settings)


def start(question, settings, *arguments, **options):
    flags = [
        "--base-url",
        settings.base_url,
        "--rounds",
        settings.rounds,
        "--width",
        settings.width,
    ]
    flags += ["--checkpoint", settings.checkpoint.get_secret_value()] if settings.checkpoint else []
    return spawn(*ask_arguments(question), *flags, *arguments, **options)


def seeds(simulator):
    return [body["seed"] for body in simulator.requests if not is_probe(body)]


def interrupt_at_audit(simulator, question, settings, run_id):
    simulator.config.faults.append(Fault("error", is_audit, times=1, status=503))
    with pytest.raises(EndpointError):
        ask(**question, settings=settings.changed(retries=0), run_id=run_id)


@pytest.mark.parametrize(
    ("held_from", "how"),
    [*[(n, signal.SIGKILL) for n in (1, 2, 5, 8, 10, 13, 15)], (7, signal.SIGINT)],
)
def test_a_killed_run_repeats_only_what_was_in_flight(
    simulator, stored, question, tmp_path, held_from, how
):
    unbroken = substance(ask(**question, settings=stored))
    simulator.requests.clear()
    held, release = [], threading.Event()

    def hold(body):
        if any(body is late for late in simulator.requests[held_from - 1 :]):
            held.append(body.get("seed"))
            release.wait()

    simulator.before_reply = hold
    # With PostgreSQL the two processes share no folder.
    elsewhere = {"TTSP_HOME": str(tmp_path / "elsewhere")} if stored.checkpoint else {}
    process = start(question, stored, "--run-id", "victim", env=os.environ | elsewhere)
    wait_for(lambda: held)
    with pytest.raises(StoreError, match="in use"):
        resume("victim", stored)
    release.wait(0.7)  # Replies that are on their way count as in flight until they are saved.
    process.send_signal(how)
    _, progress = process.communicate()
    assert "Run victim" in progress and "Traceback" not in progress
    assert process.returncode == (130 if how == signal.SIGINT else -9)
    simulator.before_reply = lambda body: None
    release.set()
    Path(question["image"]).unlink()

    assert substance(resume("victim", stored.changed(rounds=7, seed=9))) == unbroken
    assert {seed for seed, count in Counter(seeds(simulator)).items() if count > 1} <= set(held)


@pytest.mark.parametrize("fan_out", [1, 2])
def test_a_cancel_between_a_stage_and_its_route_loses_nothing(
    small, question, monkeypatch, fan_out
):
    unbroken = substance(ask(**question, settings=small))

    async def cancelled_while_routing():
        task, loop = asyncio.current_task(), asyncio.get_running_loop()

        def cancel_meanwhile(number, settings):
            if number == fan_out:
                loop.call_soon_threadsafe(task.cancel)
                time.sleep(0.2)
            return assign_pools(number, settings)

        with monkeypatch.context() as patch:
            patch.setattr("ttsp.graph.routes.assign_pools", cancel_meanwhile)
            await aask(**question, settings=small, run_id="victim")

    with pytest.raises(asyncio.CancelledError):
        asyncio.run(cancelled_while_routing())
    assert substance(resume("victim", small)) == unbroken


def test_a_run_killed_again_and_again_at_full_speed_ends_the_same(simulator, settings, question):
    unbroken = substance(ask(**question, settings=settings))
    needed = len(seeds(simulator))
    simulator.requests.clear()
    for step in range(1, 9):
        process = start(question, settings, "--run-id", "victim")
        wait_for(lambda step=step: len(set(seeds(simulator))) >= step * needed // 9)
        process.kill()
        process.communicate()
    assert substance(resume("victim", settings)) == unbroken


def test_after_an_outage_another_endpoint_finishes_the_run(simulator, stored, question):
    unbroken = substance(ask(**question, settings=stored))
    interrupt_at_audit(simulator, question, stored, "outage")
    assert [run["status"] for run in list_runs(stored)] == ["unfinished", "finished"]
    with Simulator(Config(keeps_requests=True)) as other:
        assert substance(resume("outage", stored.changed(base_url=other.base_url))) == unbroken
        assert is_audit(other.requests[0])
    # That endpoint is gone, and a finished run does not need it.
    assert substance(resume("outage", stored.changed(base_url=other.base_url))) == unbroken


def test_a_run_whose_endpoint_was_down_from_the_start_can_be_resumed(
    simulator, stored, question, scene
):
    simulator.config.api_key = "key"
    with pytest.raises(EndpointError):
        ask(**question, settings=stored, run_id="early")
    assert resume("early", stored.changed(base_url=None, api_key="key")).answer == scene.answer


def test_a_postgres_lock_that_is_about_to_be_freed_is_waited_for(small, postgres):
    shelf = open_shelf(small.changed(checkpoint=postgres))

    async def hold_briefly(order, name):
        async with shelf.claim("mine"):
            order.append(name)
            await asyncio.sleep(0.1)
            order.append(name)

    async def both(order):
        await asyncio.gather(hold_briefly(order, "a"), hold_briefly(order, "b"))
        return "".join(order)

    assert asyncio.run(both([])) in ("aabb", "bbaa")


def test_a_cancel_while_the_lock_is_taken_leaves_the_run_free(small, question, scene, monkeypatch):
    async def cancelled_while_locking():
        task, loop, acquire = asyncio.current_task(), asyncio.get_running_loop(), FileLock.acquire

        def cancel_meanwhile(lock):
            loop.call_soon_threadsafe(task.cancel)
            time.sleep(0.1)
            kept.append(lock)
            return acquire(lock)

        with monkeypatch.context() as patch:
            patch.setattr(FileLock, "acquire", cancel_meanwhile)
            await aask(**question, settings=small, run_id="mine")

    kept = []  # Collecting the lock would free it.
    with pytest.raises(asyncio.CancelledError):
        asyncio.run(cancelled_while_locking())
    assert kept and ask(**question, settings=small, run_id="mine").answer == scene.answer


def test_a_listeners_error_is_its_own_and_the_run_goes_on_later(small, question):
    with pytest.raises(FileNotFoundError, match=r"my\.log"):
        ask(**question, settings=small, run_id="mine", on_event=lambda _: Path("my.log").stat())
    assert substance(resume("mine", small)) == substance(ask(**question, settings=small))


def test_a_run_saved_by_a_clock_that_is_ahead_is_not_resumed(
    simulator, small, question, monkeypatch
):
    class AnHourBehind(datetime):
        @classmethod
        def now(cls, zone):
            return datetime.now(zone) - timedelta(hours=1)

    interrupt_at_audit(simulator, question, small, "mine")
    monkeypatch.setattr("ttsp.graph.durable.datetime", AnHourBehind)
    with pytest.raises(StoreError, match="ahead of this machine's clock"):
        resume("mine", small)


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
    assert "File too large" in error or "disk has room" in error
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


def test_runs_stored_in_format_1_still_open(simulator, home):
    shutil.copytree(ROOT / "tests/fixtures/format-1/runs", home / "runs")
    expected = json.loads((ROOT / "tests/fixtures/format-1/finished.json").read_text())
    assert resume("finished", Settings()).to_dict() == expected
    resumed = resume("interrupted", Settings(base_url=simulator.base_url))
    assert (resumed.traces[:3], resumed.answer) == (expected["traces"][:3], expected["answer"])
    assert len(resumed.traces) == 6 and all(map(is_later_turn, simulator.requests))


def test_a_run_from_a_later_format_is_refused_and_left_alone(small, question, home):
    ask(**question, settings=small, run_id="future")
    manifest = home / "runs/future/run.json"
    manifest.write_text(json.dumps({"format_version": 99}))
    with pytest.raises(StoreError, match="Upgrade TTSP"):
        resume("future", small)


def test_a_resume_refuses_an_endpoint_that_would_change_the_method(simulator, small, question):
    interrupt_at_audit(simulator, question, small, "cut")
    capped = Config(is_vllm=False, has_plugin=False, max_logprobs=20)
    for config, cause in ((Config(model="Qwen2.5-VL"), "same family"), (capped, "allows 20")):
        with Simulator(config) as other, pytest.raises(EndpointError, match=cause):
            resume("cut", small.changed(base_url=other.base_url))
    assert {trace["status"] for trace in resume("cut", small).traces} == {"answered"}


def test_a_resume_on_the_same_endpoint_keeps_its_extra_body(simulator, small, question):
    interrupt_at_audit(simulator, question, small.changed(extra_body={"min_p": None}), "cut")
    resume("cut", small)
    assert not any("min_p" in body for body in simulator.requests)


def test_the_probes_advice_can_be_followed_under_the_same_id(simulator, stored, question, scene):
    simulator.config.max_logprobs = 20
    with pytest.raises(EndpointError, match="--top-logprobs 20"):
        ask(**question, settings=stored, run_id="x")
    assert (
        ask(**question, settings=stored.changed(top_logprobs=20), run_id="x").answer == scene.answer
    )
