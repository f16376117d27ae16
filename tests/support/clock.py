"""A clock that a test sets, and monitors that go by it."""

from datetime import UTC, datetime

from mpn_runtime import Monitor
from mpn_runtime.clock import Clock
from mpn_runtime.machines.options import MonitorOptions
from mpn_runtime.model.model_file import read_model
from mpn_runtime.text.zones import given_zone


class ManualClock(Clock):
    def __init__(self):
        self.set(datetime(2024, 3, 1, tzinfo=UTC).timestamp(), 1000.0)

    def set(self, wall, monotonic):
        self.wall_time, self.steady = wall, monotonic

    def advance(self, seconds):
        self.set(self.wall_time + seconds, self.steady + seconds)

    def wall(self):
        return self.wall_time

    def monotonic(self):
        return self.steady

    def monitor(self, path, clock="device", grace=None, timezone=None):
        """As `Monitor.load`."""
        model = read_model(path)
        return Monitor(model, MonitorOptions(model.card.name, clock, grace, given_zone(timezone), clock=self))
