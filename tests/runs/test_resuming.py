"""Interrupting a run, and resuming it."""

import asyncio
import os
import signal
import threading
import time
from collections import Counter
from datetime import datetime, timedelta
from pathlib import Path

import pytest
from filelock import FileLock

from tests.bodies import is_audit, is_probe
from tests.commands import start, substance, wait_for, wait_until_idle
from ttsp import (
    EndpointError,
    StoreError,
    aask,
    ask,
    list_runs,
    resume,
)
from ttsp.method.pools import assign_pools
from ttsp.simulator.config import Config, Fault
from ttsp.simulator.server import Simulator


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
@pytest.mark.slow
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
    wait_until_idle(process)  # A reply counts as in flight until it is saved.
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

        def cancel_meanwhile(number, settings, has_prior):
            if number == fan_out:
                loop.call_soon_threadsafe(task.cancel)
                time.sleep(0.2)
            return assign_pools(number, settings, has_prior)

        with monkeypatch.context() as patch:
            patch.setattr("ttsp.nodes.plan.assign_pools", cancel_meanwhile)
            await aask(**question, settings=small, run_id="victim")

    with pytest.raises(asyncio.CancelledError):
        asyncio.run(cancelled_while_routing())
    assert substance(resume("victim", small)) == unbroken


@pytest.mark.slow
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
    monkeypatch.setattr("ttsp.runs.asking.datetime", AnHourBehind)
    with pytest.raises(StoreError, match="ahead of this machine's clock"):
        resume("mine", small)


def test_a_resume_refuses_an_endpoint_that_would_change_the_method(simulator, small, question):
    interrupt_at_audit(simulator, question, small, "cut")
    capped = Config(is_vllm=False, has_plugin=False, max_logprobs=20)
    for config, cause in ((Config(model="Qwen2.5-VL"), "same family"), (capped, "gives 20")):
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
