"""Values that are sent only when they change. Each stands while its source vouches for it.

It is missing while its source is down. Where a change may have been lost, it stays missing until it is sent again.
"""

import math
from collections import deque
from collections.abc import Callable, Container, Iterable
from typing import Any

from mpn_runtime.model.card import ModelCard
from mpn_runtime.stream.record import Change, Record

_MOST_MEMBERS = 5000
_MOST_DOWN = 5000
_DOUBTS_REMEMBERED = 16


def is_under(origin: str, prefix: str) -> bool:
    """A prefix that ends a source or a level has all below it. Any other is one wire name."""
    return origin.startswith(prefix) if prefix.endswith(("/", ":")) else origin == prefix


class LastValues:
    """The last value of each tag that is sent only on change.

    A source, a device or a node is named by the prefix that the origins of its tags share.
    """

    def __init__(self, card: ModelCard) -> None:
        self._card = card
        self._last: dict[tuple[int, str | None], Change] = {}
        # Channels logged on change that native records feed. The model's window holds their values.
        self._logged: dict[int, Change] = {}
        self.lapsed: set[int] = set()  # channels whose last value nothing vouches for
        self.event_origins: dict[str, str] = {}  # by source. While one is alive, what it has not raised is off.
        self._down: set[str] = set()
        self._was_down: set[str] = set()  # at any time since a step was last opened
        self._arrivals = 0
        # What was forgotten, and after which arrival. A change that was held back meanwhile must not bring it back.
        self._doubts: deque[tuple[int, Callable[[Change], bool]]] = deque(maxlen=_DOUBTS_REMEMBERED)
        self._missing: tuple[set[int], set[int]] | None = None

    def __bool__(self) -> bool:
        return bool(self._last or self.event_origins)

    def arrived(self, record: Record) -> list[Change]:
        """Its changes, with their place in the order of arrival."""
        self._arrivals += 1
        return [Change(*change[:6], record.is_kept, self._arrivals) for change in record.changes or ()]

    def before(self, change: Change) -> Change | None:
        return self._last.get((change.position, change.member))

    def apply(self, change: Change) -> float | None:
        """Returns the value that it replaced: NaN if none was known, and None if something has overtaken it."""
        key = change.position, change.member
        last = self._last.get(key)
        if last and change.arrival < last.arrival:
            return None
        is_older = self._doubts and change.arrival <= self._doubts[-1][0]
        if is_older and any(change.arrival <= arrival and applies(change) for arrival, applies in self._doubts):
            return None
        if last is None and len(self._last) >= _MOST_MEMBERS + len(self._card.channels):
            self._last = {key: each for key, each in self._last.items() if each.value or not each.is_event}
        if last or len(self._last) < _MOST_MEMBERS + len(self._card.channels):
            self._last[key], self._missing = change, None
        if change.member is None:
            self.lapsed.discard(change.position)
            self._logged.pop(change.position, None)
        return last.value if last else math.nan

    def note_logged(self, position: int, record: Record) -> None:
        last, origin = self._logged.get(position), record.origin + self._card.channels[position].name
        if not (last and last.origin == origin and last.is_kept == record.is_kept):
            self._logged[position] = Change(origin, position, 0.0, is_kept=record.is_kept)
        if position in self.lapsed:
            self.lapsed.remove(position)
            self._missing = None

    def lapse(self, position: int) -> None:
        self.lapsed.add(position)
        self._missing = None

    def suspend(self, prefix: str) -> None:
        if len(self._down) < _MOST_DOWN or prefix.endswith(":"):
            self._down.add(prefix)
            self._was_down.add(prefix)
            self._missing = None

    def revive(self, prefix: str, forgets: bool = False) -> None:
        """`forgets` is for a device that is back: what a broker retained of it meanwhile is from before."""
        if prefix in self._down:
            self._down.remove(prefix)
            self._missing = None
            if forgets:
                self.forget(prefix)

    def excuse(self, prefix: str) -> None:
        """Its outage cost nothing: the broker kept what it sent meanwhile."""
        self._was_down.discard(prefix)

    def hear_from(self, origin: str) -> None:
        if self._down:
            for prefix in [prefix for prefix in self._down if origin.startswith(prefix)]:
                self.revive(prefix, forgets=True)

    def forget(self, prefix: str, spares_kept: bool = False) -> bool:
        """Says whether anything stood. A fault whose last event cleared it is off, like one that has had none."""

        def applies(change: Change) -> bool:
            is_spared = (spares_kept and change.is_kept) or (change.is_event and change.value == 0)
            return is_under(change.origin, prefix) and not is_spared

        self._doubts.append((self._arrivals, applies))
        lost = [each for each in self._last.values() if applies(each)]
        self._last |= {(each.position, each.member): each._replace(value=math.nan, time=None) for each in lost}
        lost += [self._logged.pop(each.position) for each in list(self._logged.values()) if applies(each)]
        self.lapsed |= {each.position for each in lost if each.member is None}
        self._missing, has_stood = None, not all(math.isnan(each.value) for each in lost)
        if has_stood and not spares_kept:  # what is sent next says nothing of the steps in between
            self._was_down.add(prefix)
        return has_stood

    @property
    def missing(self) -> tuple[set[int], set[int]]:
        """The channels and the faults that are known to have no value now, before any step shows it."""
        if self._missing is None:
            channels, faults = ({i for i, value in each.items() if math.isnan(value)} for each in self.values())
            self._missing = channels | self.lapsed, faults
        return self._missing

    def supersede(self, prefix: str, faults: Container[int], but: str | None = None) -> None:
        """A report of these faults by the same way replaces what stood, or one stray tag would stand for ever."""
        self._last = {
            key: change
            for key, change in self._last.items()
            if change.member in (None, but) or change.position not in faults or not change.origin.startswith(prefix)
        }
        self.event_origins = {key: name for key, name in self.event_origins.items() if not name.startswith(prefix)}
        self._missing = None

    def move_member(self, member: str, position: int | None) -> None:
        """It belongs to this fault now. What it said of another would stand for ever."""
        for key in [key for key in self._last if key[1] == member and key[0] != position]:
            change, self._missing = self._last.pop(key), None
            if position is not None:
                self._last[position, member] = change._replace(position=position)

    def forget_channels(self, positions: Iterable[int]) -> None:
        for position in positions:
            self._last.pop((position, None), None)
            self.lapsed.discard(position)
        self._missing = None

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
        return {
            "changes": changes,
            "events": self.event_origins,
            "down": sorted(self._down),
            "arrivals": self._arrivals,
            "logged": saved_changes(self._card, self._logged.values()),
            "lapsed": [self._card.channels[i].name for i in sorted(self.lapsed)],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.event_origins, self._down, self._was_down = dict(saved["events"]), set(saved["down"]), set(saved["down"])
        self._last = {(each.position, each.member): each for each in restored_changes(self._card, saved["changes"])}
        self._logged = {each.position: each for each in restored_changes(self._card, saved["logged"])}
        self.lapsed = {i for i, channel in enumerate(self._card.channels) if channel.name in saved["lapsed"]}
        self._arrivals, self._missing = saved["arrivals"], None

    def keep_sources(self, prefixes: tuple[str, ...]) -> None:
        """What came from a source that is no longer configured would stand for ever."""
        fed = (*self._last.values(), *self._logged.values())
        self.lapsed |= {each.position for each in fed if each.member is None and not each.origin.startswith(prefixes)}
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
