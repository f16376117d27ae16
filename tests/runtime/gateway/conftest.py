import pytest

from support.browser import CHROMIUM, DRIVER, open_browser
from support.processes import Cable


@pytest.fixture
def cable(tmp_path):
    cable = Cable(tmp_path / "ttyPLANT")
    yield cable
    cable.unplug()


@pytest.fixture
def browser(tmp_path):
    if not (CHROMIUM and DRIVER):
        pytest.skip("Chromium or its driver is not installed (Debian: apt install chromium chromium-driver)")
    with open_browser(tmp_path / "profile") as opened:
        yield opened
