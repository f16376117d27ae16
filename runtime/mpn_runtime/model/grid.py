"""The regular time grid.

Times are seconds since 1970. With a zone they are true instants; without one they are wall-clock
times, counted as if they were UTC. Where the time is a count, such as cycles, each counts as a second.
"""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from mpn_runtime.arrays import Array
from mpn_runtime.text.wording import COUNTS_OF_A_RATE, duration_text
from mpn_runtime.text.zones import find_zone

EPOCH = datetime(1970, 1, 1)
DAY = 86400
WEEK = 7 * DAY
EARLIEST, LATEST = -DAY, 7_258_118_400  # times outside 1970 to 2200 are damage, in a file as in the stream
_DAYS_FROM_MONDAY_TO_EPOCH = 3
_Seconds = TypeVar("_Seconds", float, Array)


class Count(NamedTuple):
    """Stands in for the zone of times that are counts."""

    unit: str


Dial: TypeAlias = tzinfo | Count | None  # how times are written


def wall_seconds(moment: datetime) -> float:
    """What a clock showing `moment` reads, whatever its zone."""
    return ((moment.replace(tzinfo=None) if moment.tzinfo else moment) - EPOCH).total_seconds()


def second_of_week(wall: _Seconds) -> _Seconds:
    return (wall + _DAYS_FROM_MONDAY_TO_EPOCH * DAY) % WEEK


def instants_of(wall: float, zone: tzinfo) -> tuple[float, float]:
    """The instant of a wall-clock time in `zone`, twice; the two differ where daylight saving changes."""
    moment = (EPOCH + timedelta(seconds=wall)).replace(tzinfo=zone)
    return moment.timestamp(), moment.replace(fold=1).timestamp()


def time_text(seconds: float, zone: Dial) -> str:
    if isinstance(zone, Count):
        return f"{round(seconds, 3):.13g}"
    if seconds % 1:
        seconds = round(seconds, 3)
    moment = datetime.fromtimestamp(seconds, zone) if zone else EPOCH + timedelta(0, seconds)
    return moment.isoformat(timespec="milliseconds") if moment.microsecond else moment.isoformat()


@dataclass(frozen=True)
class TimeGrid:
    """Numbers the steps of a plant's time."""

    step: float
    origin: float = 0.0
    timezone: str | None = None
    unit: str = ""  # such as "cycle", where the time is a count. Then there is no calendar.

    @cached_property
    def zone(self) -> tzinfo | None:
        return find_zone(self.timezone) if self.timezone else None

    @cached_property
    def dial(self) -> Dial:
        return Count(self.unit) if self.unit else self.zone

    @property
    def unit_field(self) -> dict[str, Any]:
        """For output, whose fields that are named for seconds and days then hold counts and thousands of them."""
        return {"time_unit": self.unit} if self.unit else {}

    def length_text(self, steps: float) -> str:
        return duration_text(steps * self.step, self.unit)

    def days(self, steps: float) -> float:
        """What rates are given for: days, or thousands of a count."""
        return steps * self.step / (COUNTS_OF_A_RATE if self.unit else DAY)

    def index(self, seconds: float) -> int:
        return math.floor((seconds - self.origin) / self.step + 0.5)

    def indices(self, seconds: Array) -> Array:
        steps: Array = np.floor((seconds - self.origin) / self.step + 0.5).astype(np.int64)
        return steps

    def seconds(self, index: float) -> float:
        return self.origin + index * self.step

    def text(self, index: int) -> str:
        return time_text(self.seconds(index), self.dial)

    def week_second(self, index: int) -> float:
        """Seconds since Monday midnight on the plant's own clock."""
        if self.unit:
            return 0.0
        seconds = self.origin + index * self.step
        if self.zone and (offset := datetime.fromtimestamp(seconds, self.zone).utcoffset()):
            seconds += offset.total_seconds()
        return second_of_week(seconds)

    @cached_property
    def slots_per_day(self) -> int:
        """Daily and weekly profiles have a slot for each step, but none shorter than a quarter hour."""
        return 1 if self.unit else max(1, min(96, round(DAY / self.step)))

    def week_slot(self, index: int) -> int:
        return int(self.week_second(index) * self.slots_per_day / DAY)
