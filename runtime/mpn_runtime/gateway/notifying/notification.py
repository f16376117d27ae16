"""One thing to tell, as it waits in an outbox."""

import json
from dataclasses import dataclass
from typing import NamedTuple

from mpn_runtime.clock import Clock
from mpn_runtime.gateway.settings.notify_settings import Subject


class Timestamp(NamedTuple):
    """A moment that survives a restart.

    A board without a clock battery starts in the past and is set later, so this run goes by the monotonic clock.
    """

    clock: Clock
    steady: float
    wall: float | None = None  # of one from an earlier run, which is at least as old as this run

    @classmethod
    def now(cls, clock: Clock, ago: float = 0.0) -> "Timestamp":
        return cls(clock, clock.monotonic() - ago)

    @classmethod
    def restored(cls, clock: Clock, wall: float) -> "Timestamp":
        return cls(clock, clock.monotonic(), float(wall))

    @property
    def age(self) -> float:
        return max(self.clock.monotonic() - self.steady, 0.0 if self.wall is None else self.clock.wall() - self.wall)

    def saved(self) -> float:
        return self.clock.wall() - self.age if self.wall is None else self.wall


@dataclass(frozen=True)
class Notification:
    """One thing to tell people."""

    subject: Subject
    episode: str  # what is told later of the same episode takes its place
    plant: str
    machine: str | None
    headline: str
    lines: tuple[str, ...]
    is_end: bool = False
    lasts: float | None = None  # seconds for which it is worth sending; None while its episode is open
    is_simulated: bool = False
    made: Timestamp | None = None  # from when it is queued

    @property
    def age(self) -> float:
        return self.made.age if self.made else 0.0

    @property
    def is_old(self) -> bool:
        return self.lasts is not None and self.age > self.lasts

    def to_json(self) -> str:
        return json.dumps(vars(self) | {"made": self.made and self.made.saved()})

    @classmethod
    def from_json(cls, text: str, clock: Clock) -> "Notification":
        stored = json.loads(text)
        return cls(**stored | {"lines": tuple(stored["lines"]), "made": Timestamp.restored(clock, stored["made"])})
