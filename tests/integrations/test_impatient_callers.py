"""Slow questions at the proxy: replies that are kept alive, and runs that a retry joins."""

import asyncio
import threading
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import openai
import pytest

from tests.bodies import is_audit, is_first_turn, is_probe, is_turn
from tests.commands import wait_for
from tests.integrations.proxies import HELLO, about, proxy
from ttsp.integrations import joining
from ttsp.integrations import proxy as server
from ttsp.integrations.inquiry import Inquiry
from ttsp.simulator.config import Fault


def test_an_outage_keeps_its_status_if_it_comes_early(client, simulator, messages):
    simulator.config.faults.append(Fault("error", is_audit, status=503))
    with pytest.raises(openai.InternalServerError, match="is not answering"):
        client.chat.completions.create(model="ttsp", messages=messages)


def test_a_late_outage_is_never_an_answer_and_a_retry_is_told_why(
    client, hasty, simulator, messages, monkeypatch
):
    simulator.config.latency = 0.1
    simulator.config.faults.append(Fault("error", is_audit, status=503))
    create = partial(client.chat.completions.create, model="ttsp", messages=messages)
    with pytest.raises(openai.APIError, match="is not answering"):
        list(create(stream=True))
    with pytest.raises(openai.APIConnectionError):
        create()
    simulator.config.faults.clear()
    monkeypatch.setattr(server, "KEEP_ALIVE_SECONDS", 10)
    with pytest.raises(openai.InternalServerError, match="is not answering"):
        create()
    assert create().choices[0].message.content


def test_a_reply_that_does_not_stream_outlasts_a_clients_wait_for_bytes(
    client, hasty, simulator, messages, scene
):
    simulator.before_reply = lambda body: is_audit(body) and time.sleep(3)
    reply = client.chat.completions.create(model="ttsp-answer", messages=messages, timeout=2)
    assert reply.choices[0].message.content == scene.colour


def leave(client, simulator, messages):
    """Ask, and hang up when the traces have begun. Returns what lets them go on."""
    release, before = threading.Event(), len(simulator.requests)
    simulator.before_reply = lambda body: is_turn(body) and release.wait(60)
    with client.chat.completions.create(model="ttsp", messages=messages, stream=True):
        wait_for(lambda: any(map(is_turn, simulator.requests[before:])))
    return release.set


def test_a_retry_collects_the_result_but_a_changed_file_is_a_new_question(
    small, hasty, simulator, scene
):
    messages = about("scene.png")
    scene.image.save("scene.png")
    with proxy(small.changed(allowed_folder=Path.cwd(), rounds=1)) as client:
        create = partial(client.chat.completions.create, model="ttsp", messages=messages)
        leave(client, simulator, messages)()
        assert create().usage.total_tokens and sum(map(is_first_turn, simulator.requests)) == 4
        leave(client, simulator, messages)()
        scene.image.rotate(180).save("scene.png")
        assert create().choices and sum(map(is_probe, simulator.requests)) == 3


def test_a_run_that_nobody_comes_back_for_holds_a_place_and_is_then_cancelled(
    client, hasty, simulator, messages, monkeypatch
):
    monkeypatch.setattr(joining, "GRACE_SECONDS", 2.5)
    monkeypatch.setattr(joining, "MOST_WAITING", 1 - joining.MOST_RUNNING)
    go_on = leave(client, simulator, messages)
    hello = partial(client.chat.completions.create, model="ttsp", messages=HELLO)
    with pytest.raises(openai.RateLimitError):
        hello()

    def has_room():
        time.sleep(0.2)
        with suppress(openai.RateLimitError):
            return hello().choices

    wait_for(has_room)
    go_on()
    assert sum(map(is_turn, simulator.requests)) <= 4


def test_the_time_limit_ends_a_question_with_its_leader(small, simulator, messages, scene):
    simulator.config.faults.append(Fault("hang", is_audit))
    with proxy(small.changed(time_limit=4)) as client:
        reply = client.chat.completions.create(model="ttsp", messages=messages)
    assert "The time limit ended the run" in reply.choices[0].message.content


def test_the_time_limit_counts_from_a_questions_arrival(small, simulator, question):
    async def after_a_wait():
        inquiry = await Inquiry.of(question, {}, small)
        await asyncio.sleep(0.5)
        return await inquiry.answer(small.changed(time_limit=0.5), lambda event: None)

    assert asyncio.run(after_a_wait())["stop_reason"] == "time"
    assert not any(map(is_turn, simulator.requests))


def test_a_result_that_may_have_been_lost_is_given_again_but_gives_way(monkeypatch):
    monkeypatch.setattr(joining, "MOST_WAITING", 1 - joining.MOST_RUNNING)
    begun = []

    async def work(standing):
        begun.append(standing)
        return len(begun)

    async def scenario():
        questions, answers = joining.Questions(), []
        for key in "aaba":
            with questions.joined(key, work) as shared:
                answers.append(await shared.task)
                shared.may_be_lost = True
        return answers

    assert asyncio.run(scenario()) == [1, 1, 2, 3]
