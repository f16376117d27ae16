"""Waits that grow while something keeps failing."""

import time


class Backoff:
    def __init__(self, first: float, longest: float) -> None:
        self._first = self._next = first
        self._longest = longest
        self._due_at = 0.0

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due_at

    def failed(self) -> float:
        """Returns the seconds until the next try."""
        wait, self._next = self._next, min(2 * self._next, self._longest)
        self._due_at = time.monotonic() + wait
        return wait

    def succeeded(self) -> None:
        self._next, self._due_at = self._first, 0.0
