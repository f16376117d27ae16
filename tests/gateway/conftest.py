import pytest

from support.broker import MOSQUITTO, Broker
from support.monitors import watch
from support.processes import Cable


@pytest.fixture
def broker(tmp_path):
    if not MOSQUITTO:
        pytest.skip("mosquitto is not installed (Debian: apt install mosquitto)")
    broker = Broker(tmp_path)
    yield broker
    broker.close()


@pytest.fixture
def cable(tmp_path):
    cable = Cable(tmp_path / "ttyPLANT")
    yield cable
    cable.unplug()


@pytest.fixture(scope="session")
def unbroken(model, records):
    """The events of a run that nothing disturbs."""
    return watch(model, records)
