import pytest

from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.training import train
from mpn_edge.workflows.shipping import ship
from support import plant
from support.browser import CHROMIUM, DRIVER, open_browser
from support.processes import Cable
from support.tables import read


@pytest.fixture
def cable(tmp_path):
    cable = Cable(tmp_path / "ttyPLANT")
    yield cable
    cable.unplug()


@pytest.fixture(scope="session")
def fast_model(made_once):
    """The same plant at ten steps a second, since polled records are stamped by the real clock."""

    def export(folder):
        trend, alarms = plant.frames(1000)
        zero = trend.time[0]
        for frame, name in ((trend, "time"), (alarms, "start"), (alarms, "end")):
            frame[name] = zero + (frame[name] - zero) / 9000
        trained = train(read(folder, trend, alarms), TrainingOptions(window=5, batches=20))
        (folder / "fast.onnx").write_bytes(ship(trained, "int8").content)

    return made_once("fast", export) / "fast.onnx"


@pytest.fixture
def browser(tmp_path):
    if not (CHROMIUM and DRIVER):
        pytest.skip("Chromium or its driver is not installed (Debian: apt install chromium chromium-driver)")
    with open_browser(tmp_path / "profile") as opened:
        yield opened
