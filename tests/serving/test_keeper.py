"""The keeper, with engines that are only a name and a way to die."""

import asyncio
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from ttsp import EndpointError, Settings
from ttsp.serving.engines import keeper
from ttsp.serving.engines.keeper import Keeper
from ttsp.serving.engines.local import Connection


@pytest.fixture
def engines(monkeypatch):
    started = []

    @contextmanager
    def connection_to(settings):
        assert all(earlier.has_ended for earlier in started)
        started.append(engine := SimpleNamespace(death=None, has_ended=False))
        yield Connection(settings.changed(model=str(len(started))), lambda: engine.death)
        engine.has_ended = True

    monkeypatch.setattr(keeper, "connection_to", connection_to)
    monkeypatch.setattr(keeper, "POLL_SECONDS", 0.01)
    return started


def test_all_who_wait_get_one_new_engine(engines):
    async def work(settings):
        if settings.model == "1":
            engines[0].death = EndpointError("It died.")
            await asyncio.sleep(60)
        return settings.model

    async def scenario():
        kept = Keeper(Settings())
        return await asyncio.gather(*(kept.run(work) for _ in range(5)))

    assert asyncio.run(scenario()) == ["2"] * 5 and len(engines) == 2


def test_one_that_keeps_dying_is_given_up_with_its_cause_for_a_while(engines, monkeypatch):
    async def fatal(settings):
        engines[-1].death = EndpointError("Its log says: bad kernel")
        raise EndpointError("No answer.")

    async def scenario():
        kept = Keeper(Settings())
        for _ in range(2):
            with pytest.raises(EndpointError, match=r"keeps dying.*bad kernel"):
                await kept.run(fatal)
        assert len(engines) == 3
        monkeypatch.setattr(keeper, "REST_SECONDS", 0)
        return await kept.run(lambda settings: asyncio.sleep(0, settings.model))

    assert asyncio.run(scenario()) == "4"


def test_a_failure_of_a_living_engine_is_its_callers_alone(engines):
    async def refused(settings):
        raise EndpointError("A wrong key.")

    with pytest.raises(EndpointError, match="A wrong key"):
        asyncio.run(Keeper(Settings()).run(refused))
    assert [engine.has_ended for engine in engines] == [False]


def test_an_idle_engine_is_freed_but_never_a_busy_one(engines):
    async def scenario():
        kept = Keeper(Settings(), idle_seconds=0.05)
        await kept.run(lambda settings: asyncio.sleep(0))
        await kept.run(lambda settings: asyncio.sleep(0.2))
        assert [engine.has_ended for engine in engines] == [False]
        await asyncio.sleep(0.5)
        assert engines[0].has_ended
        return await kept.run(lambda settings: asyncio.sleep(0, settings.model))

    assert asyncio.run(scenario()) == "2"
