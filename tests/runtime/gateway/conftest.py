import pytest

from support.monitors import watch
from support.processes import Cable


@pytest.fixture
def cable(tmp_path):
    cable = Cable(tmp_path / "ttyPLANT")
    yield cable
    cable.unplug()


@pytest.fixture(scope="session")
def unbroken(model, records):
    """The events of a run that nothing disturbs."""
    return watch(model, records)
