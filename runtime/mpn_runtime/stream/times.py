"""Reads the time of one record."""

from datetime import UTC, datetime, tzinfo

from mpn_runtime.errors import RecordError
from mpn_runtime.model.card import ModelCard
from mpn_runtime.model.grid import DAY, EARLIEST, LATEST, instants_of, wall_seconds
from mpn_runtime.text.spellings import clean_cell, parse_number
from mpn_runtime.text.stamps import ORDERS, seconds_from_number, split_stamp
from mpn_runtime.text.wording import quoted
from mpn_runtime.text.zones import find_zone


class TimeReader:
    """Reads times as seconds on a model's grid. `zone` is the plant's zone for a model whose history named none."""

    def __init__(self, card: ModelCard, zone: tzinfo | None) -> None:
        self._card = card
        self._model_zone = card.grid.zone
        self._plant_zone = card.grid.zone or zone
        self.latest: float | None = None
        self.dropped_an_offset = False

    def read(self, value: object, usual_order: str = "") -> float:
        try:
            seconds = self._seconds(value, usual_order or self._card.date_order)
        except (ValueError, OverflowError, OSError):
            seconds = None
        if seconds is None or not EARLIEST <= seconds < LATEST:
            if unit := self._card.grid.unit:
                name = quoted(self._card.count_columns[0])
                raise RecordError("bad_time", f"{quoted(value)} is no count of {unit}s; send that count as {name}")
            raise RecordError("bad_time", f"{quoted(value)} is no time; send ISO 8601, such as 2024-05-01T10:15:00")
        return seconds

    def peek(self, value: object) -> float:
        """As `read`, for a time that the model does not use."""
        had_dropped = self.dropped_an_offset
        try:
            return self.read(value)
        finally:
            self.dropped_an_offset = had_dropped

    def from_clock(self, instant: float) -> float:
        return instant if self._model_zone else wall_seconds(datetime.fromtimestamp(instant, self._plant_zone))

    def _seconds(self, value: object, order: str) -> float | None:
        if self._card.grid.unit:
            count = _count_in(clean_cell(value)) if isinstance(value, str) else value
            return float(count) if isinstance(count, int | float) and not isinstance(count, bool) else None
        if isinstance(value, str):
            if value[4:5] == "-" and value[10:11] in "T " and not self._card.time_format:
                try:
                    return self._from_moment(datetime.fromisoformat(value))
                except ValueError:
                    pass
            return self._from_text(clean_cell(value), order)
        if isinstance(value, datetime):
            return self._from_moment(value)
        return self._from_number(value) if isinstance(value, int | float) else None

    def _from_moment(self, moment: datetime) -> float:
        return self._placed(wall_seconds(moment), moment.tzinfo, moment.fold)

    def _from_text(self, text: str, order: str) -> float | None:
        if "%" in self._card.time_format:
            try:
                return self._from_moment(datetime.strptime(text, self._card.time_format))
            except ValueError:
                pass
        stamp = split_stamp(text)
        if stamp is None:
            number = parse_number(text.replace(",", "."), ".")
            return None if number is None else self._from_number(number)
        days = {day for day in stamp.days if day is not None}
        if len(days) > 1:
            chosen = stamp.days[ORDERS.index(order)] if order else None
            if chosen is None:
                raise RecordError("bad_time", f"{quoted(text)} could be day first or month first; send ISO 8601 times")
            days = {chosen}
        zone = find_zone(stamp.zone, self._plant_zone) if stamp.zone else None
        if stamp.zone and zone is None:
            return None
        return self._placed(days.pop() * DAY + (stamp.seconds or 0.0), zone)

    def _from_number(self, number: float) -> float | None:
        per_second = {"seconds": 1, "milliseconds": 1000}.get(self._card.time_format)
        if per_second:
            return number / per_second
        found = seconds_from_number(number)
        return None if found is None else self._placed(found[0], UTC if found[1] else None)

    def _placed(self, wall: float, zone: tzinfo | None, fold: int = 0) -> float:
        if zone and self._plant_zone:
            return self.from_clock(instants_of(wall, zone)[fold])
        if zone:
            self.dropped_an_offset = True
        elif self._model_zone:
            first, second = instants_of(wall, self._model_zone)
            # In the hour that autumn repeats, the reading nearer to the stream is the right one.
            if second > first and self.latest is not None and self.latest - first > (second - first) / 2:
                return second
            return first
        return wall


def _count_in(text: str) -> float | None:
    """1,200 is twelve hundred, but 12,5 can only have a decimal comma."""
    count = parse_number(text, ".")
    return parse_number(text, ",") if count is None else count
