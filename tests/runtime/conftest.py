import time
from datetime import UTC, datetime

import pytest


@pytest.fixture
def clocks(monkeypatch):
    """[wall, monotonic], to be set by the test."""
    now = [datetime(2024, 3, 1, tzinfo=UTC).timestamp(), 1000.0]
    monkeypatch.setattr(time, "time", lambda: now[0])
    monkeypatch.setattr(time, "monotonic", lambda: now[1])
    return now
