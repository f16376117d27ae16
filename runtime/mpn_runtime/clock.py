"""The time, for all that decides by it. Waits for a socket, a port or a thread go by the system's time instead."""

import time


class Clock:
    """The system's two clocks, in seconds. It is handed in, so that a test can hand in another."""

    def wall(self) -> float:
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()


SYSTEM_CLOCK = Clock()


class SampledClock(Clock):
    """A clock that stands between its samples. So a model and its recording find the same step for a message."""

    def __init__(self, source: Clock) -> None:
        self._source = source
        self.sample()

    def sample(self) -> None:
        self._wall, self._monotonic = self._source.wall(), self._source.monotonic()

    def wall(self) -> float:
        return self._wall

    def monotonic(self) -> float:
        return self._monotonic
