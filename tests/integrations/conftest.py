import pytest

from tests.integrations.proxies import about, proxy
from ttsp.integrations import proxy as server
from ttsp.media.images.store import data_url


@pytest.fixture
def client(small):
    with proxy(small.changed(retries=0)) as client:
        yield client


@pytest.fixture
def hasty(monkeypatch):
    monkeypatch.setattr(server, "KEEP_ALIVE_SECONDS", 0.1)


@pytest.fixture
def messages(scene):
    return about(data_url(scene.image, "PNG"))
