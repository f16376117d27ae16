"""Holds fault events until the sensors reach their step. An alarm server's clock must not move the stream."""

from typing import Any

from mpn_runtime.clock import Clock
from mpn_runtime.model.card import ModelCard
from mpn_runtime.stream.last_values import restored_changes, saved_changes
from mpn_runtime.stream.record import Change, Record

_MOST_WAITING = 5000


class PendingEvents:
    """The fault events that are ahead of the sensors."""

    def __init__(self, card: ModelCard, clock: Clock) -> None:
        self._card, self._clock = card, clock
        self._waiting: list[tuple[float, Change]] = []  # with the time of arrival

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def add(self, changes: list[Change]) -> None:
        self._waiting += [(self._clock.monotonic(), change) for change in changes]

    def due_by(self, index: int) -> list[Record]:
        def is_due(change: Change) -> bool:
            return change.time is None or self._card.grid.index(change.time) <= index

        due = sorted((change for _, change in self._waiting if is_due(change)), key=lambda change: change.time or 0)
        self._waiting = [each for each in self._waiting if not is_due(each[1])]
        return [Record(change.time, changes=[change]) for change in due]

    def overdue(self) -> list[Change]:
        """Those that have waited for a whole step, and those that there is no room for."""
        since = self._clock.monotonic() - self._card.grid.step
        count = max(sum(arrived < since for arrived, _ in self._waiting), len(self._waiting) - _MOST_WAITING)
        overdue, self._waiting = self._waiting[:count], self._waiting[count:]
        return [change._replace(time=None) for _, change in overdue]

    def saved(self) -> list[Any]:
        return saved_changes(self._card, (change for _, change in self._waiting))

    def restore(self, saved: list[Any]) -> None:
        self.add(restored_changes(self._card, saved))
