"""One thing to tell, as it waits in an outbox."""

import json
import time
from dataclasses import dataclass, field
from typing import NamedTuple

from mpn_runtime.gateway.settings.notify_settings import Subject


class Timestamp(NamedTuple):
    """A board without a clock battery starts in the past and is set later, so this run goes by the monotonic clock."""

    steady: float
    wall: float | None = None  # of one from an earlier run, which is at least as old as this run

    @classmethod
    def now(cls, ago: float = 0.0) -> "Timestamp":
        return cls(time.monotonic() - ago)

    @classmethod
    def restored(cls, wall: float) -> "Timestamp":
        return cls(time.monotonic(), float(wall))

    @property
    def age(self) -> float:
        return max(time.monotonic() - self.steady, 0.0 if self.wall is None else time.time() - self.wall)

    def saved(self) -> float:
        return time.time() - self.age if self.wall is None else self.wall


@dataclass(frozen=True)
class Notification:
    subject: Subject
    episode: str  # what is told later of the same episode takes its place
    plant: str
    machine: str | None
    headline: str
    lines: tuple[str, ...]
    is_end: bool = False
    lasts: float | None = None  # seconds for which it is news; None while its episode is open
    is_simulated: bool = False
    made: Timestamp = field(default_factory=Timestamp.now)

    @property
    def is_old(self) -> bool:
        return self.lasts is not None and self.made.age > self.lasts

    def to_json(self) -> str:
        return json.dumps(vars(self) | {"made": self.made.saved()})

    @classmethod
    def from_json(cls, text: str) -> "Notification":
        stored = json.loads(text)
        return cls(**stored | {"lines": tuple(stored["lines"]), "made": Timestamp.restored(stored["made"])})
