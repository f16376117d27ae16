"""Tells the time of a record that has none, where the device's other records have one."""

from mpn_runtime.clock import Clock
from mpn_runtime.model.grid import TimeGrid

# After untimed records alone for this long, the device has stopped telling the time.
_STEPS_TO_GIVE_UP = 3
_JITTER = 1.0


class DeviceClock:
    """An estimate of a device's clock."""

    def __init__(self, grid: TimeGrid, clock: Clock) -> None:
        self._grid, self._clock = grid, clock
        self._patience = _STEPS_TO_GIVE_UP * grid.step
        self._lead: float | None = None  # over the monotonic clock
        self._guessing_since: float | None = None
        self._last_told: float | None = None
        self._steady_since = self._clock.monotonic()

    @property
    def keeps_pace(self) -> bool:
        """Whether the stream has moved with real time for a step, as a replay or a backlog does not."""
        return self._clock.monotonic() - self._steady_since >= self._grid.step

    def has_moved_to(self, seconds: float) -> bool:
        """A clock that stands would hold the stream in its step."""
        last = self._last_told
        if last is not None and seconds <= last and self._grid.index(seconds) == self._grid.index(last):
            return False
        self._last_told = seconds
        return True

    def set(self, seconds: float) -> None:
        now = self._clock.monotonic()
        if self._lead is None or abs(seconds - now - self._lead) > max(self._grid.step / 2, _JITTER):
            self._steady_since = now
        self._lead, self._guessing_since = seconds - now, None

    def read(self) -> float | None:
        now = self._clock.monotonic()
        if self._guessing_since is None:
            self._guessing_since = now
        if now - self._guessing_since > self._patience:
            self._lead = None
        return None if self._lead is None else now + self._lead

    def peek(self) -> float | None:
        """However long ago it was set: a device that sends only changes may be quiet for days."""
        return None if self._lead is None else self._clock.monotonic() + self._lead

    def saved(self) -> float | None:
        """The lead over the wall clock, since the monotonic one starts anew at every boot."""
        return None if self._lead is None else self._lead + self._clock.monotonic() - self._clock.wall()

    def restore(self, lead: float | None) -> None:
        if lead is not None:
            self.set(self._clock.wall() + lead)
