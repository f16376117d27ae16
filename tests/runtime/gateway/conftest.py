import pytest

from support.processes import Cable


@pytest.fixture
def cable(tmp_path):
    cable = Cable(tmp_path / "ttyPLANT")
    yield cable
    cable.unplug()
