"""Values that are sent only when they change. Each stands while its source is alive, and is missing while it is not."""

import math
from collections.abc import Container, Iterable
from typing import Any

from mpn_runtime.model.card import ModelCard
from mpn_runtime.stream.record import Change

_MOST_MEMBERS = 5000
_MOST_DOWN = 5000


class Standing:
    """A source, a device or a node is named by the prefix that the origins of its tags share."""

    def __init__(self, card: ModelCard) -> None:
        self._card = card
        self._last: dict[tuple[int, str | None], Change] = {}
        self.event_origins: dict[str, str] = {}  # by source. While one is alive, what it has not raised is off.
        self._down: set[str] = set()
        self._was_down: set[str] = set()  # at any time since a step was last opened

    def __bool__(self) -> bool:
        return bool(self._last or self.event_origins)

    def apply(self, change: Change, is_late: bool) -> float | None:
        """Returns the value that it replaced: NaN if none was known, and None if the change is out of date."""
        key = change.position, change.member
        last = self._last.get(key)
        if is_late and last and last.time is not None and change.time is not None and change.time < last.time:
            return None
        if last is None and len(self._last) >= _MOST_MEMBERS + len(self._card.channels):
            self._last = {key: each for key, each in self._last.items() if each.value or not each.is_event}
        if last or len(self._last) < _MOST_MEMBERS + len(self._card.channels):
            self._last[key] = change
        return last.value if last else math.nan

    def suspend(self, prefix: str) -> None:
        if len(self._down) < _MOST_DOWN or prefix.endswith(":"):
            self._down.add(prefix)
            self._was_down.add(prefix)

    def revive(self, prefix: str) -> None:
        self._down.discard(prefix)

    def excuse(self, prefix: str) -> None:
        """Its outage cost nothing: the broker kept what it sent meanwhile."""
        self._was_down.discard(prefix)

    def hear_from(self, origin: str) -> None:
        if self._down:
            self._down = {prefix for prefix in self._down if not origin.startswith(prefix)}

    def forget(self, prefix: str) -> None:
        for key, change in self._last.items():
            if change.origin.startswith(prefix):
                self._last[key] = change._replace(value=math.nan, time=None)

    def supersede(self, prefix: str, faults: Container[int], but: str | None = None) -> None:
        """A report of these faults by the same way replaces what stood, or one stray tag would stand for ever."""
        self._last = {
            key: change
            for key, change in self._last.items()
            if change.member in (None, but) or change.position not in faults or not change.origin.startswith(prefix)
        }
        self.event_origins = {key: name for key, name in self.event_origins.items() if not name.startswith(prefix)}

    def forget_channels(self, positions: Iterable[int]) -> None:
        for position in positions:
            self._last.pop((position, None), None)

    def begin_step(self) -> None:
        self._was_down = set(self._down)

    def has_channels(self, prefix: str = "") -> bool:
        return any(each.member is None and each.origin.startswith(prefix) for each in self._last.values())

    def values(self, throughout: bool = False) -> tuple[dict[int, float], dict[int, float]]:
        """Readings and fault states, now or, with `throughout`, in the steps since one was last opened."""
        down = tuple(self._was_down if throughout else self._down)
        readings: dict[int, float] = {}
        members: dict[int, list[float]] = {}
        for (position, member), change in self._last.items():
            value = math.nan if change.origin.startswith(down) else change.value
            if member is None:
                readings[position] = value
            else:
                members.setdefault(position, []).append(value)
        states = {i: 1.0 if 1.0 in each else sum(each) for i, each in members.items()}  # one NaN makes the sum NaN
        if self.event_origins:
            is_heard = not any(origin.startswith(down) for origin in self.event_origins.values())
            states = dict.fromkeys(range(len(self._card.faults)), 0.0 if is_heard else math.nan) | states
        return readings, states

    def saved(self) -> dict[str, Any]:
        changes = saved_changes(self._card, self._last.values())
        return {"changes": changes, "events": self.event_origins, "down": sorted(self._down)}

    def restore(self, saved: dict[str, Any]) -> None:
        self.event_origins, self._down, self._was_down = dict(saved["events"]), set(saved["down"]), set(saved["down"])
        self._last = {(each.position, each.member): each for each in restored_changes(self._card, saved["changes"])}

    def keep_sources(self, prefixes: tuple[str, ...]) -> None:
        """What came from a source that is no longer configured would stand for ever."""
        self._last = {key: change for key, change in self._last.items() if change.origin.startswith(prefixes)}
        self.event_origins = {key: origin for key, origin in self.event_origins.items() if origin.startswith(prefixes)}


def saved_changes(card: ModelCard, changes: Iterable[Change]) -> list[Any]:
    """By name, so that another model can take over."""
    entries = []
    for origin, position, value, member, *rest in changes:
        channel = card.channels[position] if member is None else None
        spelled = None if math.isnan(value) else channel.spelled(value) if channel else value
        entries.append([origin, channel.name if channel else card.labels[position], spelled, member, *rest])
    return entries


def restored_changes(card: ModelCard, entries: list[Any]) -> list[Change]:
    changes, channel_names = [], [channel.name for channel in card.channels]
    for origin, name, value, member, *rest in entries:
        if name in (names := channel_names if member is None else list(card.labels)):
            position = names.index(name)
            if value is None:
                value = math.nan
            elif member is None:
                value = card.channels[position].coded(value)
            changes.append(Change(origin, position, value, member, *rest))
    return changes
