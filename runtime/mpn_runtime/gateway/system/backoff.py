"""Waits that grow while something keeps failing."""

from mpn_runtime.clock import SYSTEM_CLOCK, Clock


class Backoff:
    """An exponential backoff."""

    def __init__(self, first: float, longest: float, clock: Clock = SYSTEM_CLOCK) -> None:
        self._clock = clock
        self._first = self._next = first
        self._longest = longest
        self._due_at = 0.0

    @property
    def is_due(self) -> bool:
        return self._clock.monotonic() >= self._due_at

    def failed(self) -> float:
        """Returns the seconds until the next try."""
        wait, self._next = self._next, min(2 * self._next, self._longest)
        self._due_at = self._clock.monotonic() + wait
        return wait

    def succeeded(self) -> None:
        self._next, self._due_at = self._first, 0.0
