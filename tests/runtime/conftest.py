"""The gateway's tests run stored models. Those of the workstation train theirs, and run them on the gateway too."""

import pytest

from models import FOLDER
from support.monitors import watch


@pytest.fixture(scope="session")
def model():
    return FOLDER / "trend.onnx"


@pytest.fixture(scope="session")
def other_model():
    """The same plant, with one channel and one fault fewer."""
    return FOLDER / "other" / "trend.onnx"


@pytest.fixture(scope="session")
def log_model():
    return FOLDER / "log.onnx"


@pytest.fixture(scope="session")
def fast_model():
    """The same plant at ten steps a second, since polled records are stamped by the real clock."""
    return FOLDER / "fast.onnx"


@pytest.fixture(scope="session")
def family_model():
    return FOLDER / "pumps.onnx"


@pytest.fixture(scope="session")
def normal_model():
    """Of the sound pump's first days."""
    return FOLDER / "pump.onnx"


@pytest.fixture(scope="session")
def unbroken(model, records):
    """The events of a run that nothing disturbs."""
    return watch(model, records)
