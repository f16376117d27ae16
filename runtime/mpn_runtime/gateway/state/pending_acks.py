"""Decides when records that wait for their acknowledgement force a save.

A broker sends only so many unacknowledged records, and does not tell how many. So a silence that is unusual for this
source is taken for a broker that waits. Otherwise the routine saves do, which spares an SD card.
"""

from collections.abc import Callable

from mpn_runtime.clock import Clock

_FEWEST_THAT_STALL = 10
_MOST_WAITING = 500
_SHORTEST_SILENCE, _LONGEST_SILENCE = 0.05, 3.0


class PendingAcks:
    """The acknowledgements that wait for the next save."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._waiting: list[Callable[[], None]] = []
        self._last_event_at = 0.0
        self._longest_gap = 0.0
        self._was_stalled = False

    def add(self, acknowledge: Callable[[], None]) -> None:
        now = self._clock.monotonic()
        gap, self._last_event_at = now - self._last_event_at, now
        if not self._waiting:
            self._was_stalled, self._longest_gap = gap < _SHORTEST_SILENCE, 0.0
        self._longest_gap = max(self._longest_gap, gap)
        self._waiting.append(acknowledge)

    @property
    def are_pressing(self) -> bool:
        if len(self._waiting) < (1 if self._was_stalled else _FEWEST_THAT_STALL):
            return False
        unusual = min(max(3 * self._longest_gap, _SHORTEST_SILENCE), _LONGEST_SILENCE)
        return len(self._waiting) >= _MOST_WAITING or self._clock.monotonic() - self._last_event_at >= unusual

    def release(self) -> None:
        if self._waiting:
            waiting, self._waiting, self._last_event_at = self._waiting, [], self._clock.monotonic()
            for acknowledge in waiting:
                acknowledge()
