"""Follows for how long each plant and machine has been unwatched or degraded, and who has been told."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from mpn_runtime.clock import Clock
from mpn_runtime.gateway.notifying.formatting import (
    NotificationFormatter,
    recovery_notification,
    trouble_notification,
    unwatched_lines,
)
from mpn_runtime.gateway.notifying.notification import Notification, Timestamp
from mpn_runtime.gateway.plant.plant import Plant
from mpn_runtime.gateway.settings.notify_settings import Subject
from mpn_runtime.gateway.status import MachineStatus, Reason, Trouble

# A trouble has ended once it has stayed away for so many seconds. Otherwise a link that comes and goes is never told.
_SETTLING = 60.0


class Key(NamedTuple):
    """What an outage is about."""

    subject: Subject
    plant: str
    machine: str | None


class Finding(NamedTuple):
    """Whether a plant or machine has one kind of trouble now."""

    lines: Callable[[], tuple[str, ...]] | None  # of a trouble
    heard_at: float | None = None  # of one that is absent: the last usable record. None where nothing can be said.
    has_lasted: float = 0.0


@dataclass
class _Outage:
    """A trouble that has not ended, and the targets that were told of it."""

    since: Timestamp
    told: list[str] = field(default_factory=list)
    seen_at: float = 0.0
    absent_since: float | None = None


def findings(plants: Iterable[Plant], failed: Mapping[str, str]) -> dict[Key, Finding]:
    found = {
        Key("not_watched", name, None): Finding(partial(unwatched_lines, Trouble(Reason.NOT_RUNNING, reason)))
        for name, reason in failed.items()
    }
    for plant in plants:
        status = plant.status()
        # One message is enough for a family that is cut off.
        machines = () if status.whole.input_trouble else status.family or ()
        for each in (status.whole, *machines):
            found[Key("not_watched", plant.name, each.machine)] = _whether_unwatched(plant, each)
            found[Key("degraded", plant.name, each.machine)] = _whether_degraded(plant, each)
    return found


def _whether_unwatched(plant: Plant, status: MachineStatus) -> Finding:
    if not (trouble := status.input_trouble):
        return Finding(None, status.heard_at if status.is_heard else None)
    if trouble.reason is not Reason.SOURCE_SILENT:
        return Finding(partial(unwatched_lines, trouble))
    return Finding(lambda: _formatter(plant, status).silent(status.latest_step), has_lasted=status.seconds_since_heard)


def _whether_degraded(plant: Plant, status: MachineStatus) -> Finding:
    if status.missing_inputs:
        return Finding(lambda: _formatter(plant, status).degraded(status.missing_inputs))
    return Finding(None, status.heard_at if status.is_watched and status.is_heard else None)


def _formatter(plant: Plant, status: MachineStatus) -> NotificationFormatter:
    return NotificationFormatter(status.card, plant.titles)


class OutageTracker:
    """Makes notifications of troubles that last, and of their end.

    `waits` gives, for a trouble, the seconds after which each target wants to hear of it.
    """

    def __init__(self, saved: list[Any], waits: Callable[[Key], dict[str, float]], clock: Clock) -> None:
        self._outages = {Key(*key): _Outage(Timestamp.restored(clock, since), list(told)) for key, since, told in saved}
        self._waits, self._clock = waits, clock

    def notifications(self, found: dict[Key, Finding]) -> Iterator[tuple[str, Notification]]:
        """Each with the name of its target."""
        now = self._clock.monotonic()
        for key, finding in found.items():
            if finding.lines:
                outage = self._outages.setdefault(key, _Outage(Timestamp.now(self._clock, finding.has_lasted)))
                outage.seen_at, outage.absent_since = now, None
                for name, wait in self._waits(key).items():
                    if name not in outage.told and outage.since.age >= wait:
                        outage.told.append(name)
                        yield name, trouble_notification(*key, finding.lines())
        for key, outage in list(self._outages.items()):
            if key not in found:
                self._forget_if_gone(key, found)
            elif (heard_at := found[key].heard_at) is not None and heard_at > outage.seen_at:
                outage.absent_since = outage.absent_since or now
                if now - outage.absent_since >= min([_SETTLING, *self._waits(key).values()]):
                    lasted = self._outages.pop(key).since.age - (now - outage.absent_since)
                    yield from ((name, recovery_notification(*key, lasted)) for name in outage.told)

    def _forget_if_gone(self, key: Key, found: dict[Key, Finding]) -> None:
        """Nothing is known of the machines of a plant that is in trouble itself."""
        plant = found.get(Key("not_watched", key.plant, None))
        if plant is None or not plant.lines:
            del self._outages[key]

    def saved(self) -> list[Any]:
        return [[key, outage.since.saved(), outage.told] for key, outage in self._outages.items()]
