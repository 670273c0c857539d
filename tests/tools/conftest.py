import pytest

from ttsp import Settings
from ttsp.tools.images.files import Folder
from ttsp.tools.images.store import ImageStore


@pytest.fixture
def store(tmp_path):
    return ImageStore(Folder(tmp_path / "images"), Settings())
