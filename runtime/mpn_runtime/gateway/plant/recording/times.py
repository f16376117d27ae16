"""Keeps an instant an instant, and a local time a local time."""

import time
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from typing import Any

from mpn_runtime.errors import RecordError
from mpn_runtime.model.card import ModelCard
from mpn_runtime.model.grid import EPOCH, TimeGrid
from mpn_runtime.stream.times import TimeReader
from mpn_runtime.text.zones import fixed_zone, zone_name

_TIMES_TO_CHANGE = 20  # in a row. Fewer are those of another device.
_OFFSETS_REMEMBERED = 16


@dataclass
class TimeConvention:
    """How a plant writes its times. Without a named zone, steps are counted in the way that most of them allow."""

    is_instant: bool = True  # they say which moment they mean: by an offset, as epoch times, or by the gateway's clock
    is_known: bool = False
    first_offset: int = 0
    last_offset: int | None = None
    others: int = 0  # times of the other kind, in a row
    is_mixed: bool = False

    def note(self, offset: int | None, may_decide: bool) -> None:
        """`offset` is None for a time that has none."""
        self.last_offset = self.last_offset if offset is None else offset
        if self.is_known and self.is_instant == (offset is not None):
            self.is_mixed, self.others = self.is_mixed or self.others > 0, 0
        elif self.is_known and (self.others < _TIMES_TO_CHANGE or not may_decide):
            self.others += 1
        else:
            self.is_instant, self.is_known, self.first_offset, self.others = offset is not None, True, offset or 0, 0

    def note_own_time(self, now: float) -> None:
        """A reading has no time but the gateway's."""
        if not self.is_known and not (self.is_instant and self.last_offset is not None):
            self.is_instant, self.first_offset = True, time.localtime(now).tm_gmtoff
            self.last_offset = self.first_offset

    def grid(self, usual: TimeGrid, zone: tzinfo | None, has_model: bool) -> TimeGrid:
        """`usual` is the model's, or that of --step."""
        if usual.unit or usual.timezone or not (zone or self.is_instant):
            return usual
        offset = zone.utcoffset(datetime(2001, 1, 1)) if zone else timedelta(seconds=self.first_offset)
        # The model's steps begin by the local clock, which matters where they are hours long.
        origin = (usual.origin - (offset or timedelta()).total_seconds() * has_model) % usual.step
        return replace(usual, origin=origin, timezone=zone_name(zone) if zone else "UTC")


class RecordedTimes(TimeReader):
    """A time reader that also notes how each time was written."""

    def __init__(self, card: ModelCard, convention: TimeConvention, is_zone_named: bool) -> None:
        super().__init__(card, None)
        self._convention, self._is_zone_named = convention, is_zone_named
        self._offset: int | None = None
        self._offsets: dict[float, int | None] = {}
        self.order = ""  # of the dates of the row that is being read, where its form settles it

    def read(self, value: object, usual_order: str = "") -> float:
        self._offset = None
        seconds = super().read(value, usual_order or self.order)
        if len(self._offsets) >= _OFFSETS_REMEMBERED:
            del self._offsets[next(iter(self._offsets))]
        self._offsets[seconds] = self._offset
        return seconds

    def note(self, value: Any, may_decide: bool) -> float | None:
        """Reads a time, and tells the convention of it. None for one that cannot be read."""
        try:
            seconds = self.read(value)
        except RecordError:
            return None
        if not self._is_zone_named:
            self._convention.note(self._offset, may_decide)
        return seconds

    def utc_offset_at(self, seconds: float) -> int | None:
        """As that time was written. A record may have been held back while others came."""
        usual = None if self._convention.is_known else time.localtime(seconds).tm_gmtoff
        return self._offsets.get(seconds, usual)

    def _placed(self, wall: float, zone: tzinfo | None, fold: int = 0) -> float:
        if zone:
            offset = zone.utcoffset(EPOCH + timedelta(seconds=wall))
            self._offset = int((offset or timedelta()).total_seconds())
        elif self._convention.is_instant and not self._is_zone_named:
            zone = fixed_zone(self._convention.last_offset or 0)
        return super()._placed(wall, zone, fold)
