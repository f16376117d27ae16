"""A log's columns of times and durations, and its ways of writing "no end yet"."""

import re
from itertools import pairwise

import numpy as np

from mpn_edge.data.limits import AmbiguityError, DataError
from mpn_edge.data.logs import headings
from mpn_edge.data.logs.columns import Column, Places
from mpn_edge.data.logs.layout import NO_COLUMN
from mpn_edge.data.names import TIME_WORDS, has_word, words_of
from mpn_edge.data.request import DataRequest
from mpn_edge.data.tables.cell_types import any_number, is_clock, is_numeric_time, is_written_time
from mpn_edge.data.tables.stamp_columns import Stamps
from mpn_edge.data.tables.table import Table
from mpn_edge.data.tables.time_columns import find_time_columns
from mpn_edge.data.tables.values import DecimalMarks
from mpn_runtime.arrays import Array
from mpn_runtime.errors import UsageError
from mpn_runtime.model.grid import DAY
from mpn_runtime.text.spellings import SECONDS_OF_UNIT, is_missing_text, name_key, parse_duration, parse_number
from mpn_runtime.text.stamps import clock_seconds, split_stamp
from mpn_runtime.text.wording import quoted

_STILL_OPEN = frozenset({"active", "open", "ongoing", "still active", "pending", "current", "not cleared"})
_TIME_HEADINGS = f"{TIME_WORDS} {headings.START} {headings.END}"
_WITH_UNITS = re.compile(r"(\d+([.,]\d+)? ?(s|sec|min|mins|minutes|h|hr|hrs|hours|days?)\b,? ?)+(\d+:\d\d:[\d.]+)?")
_LONGEST_LAG = 5.0
_YEAR = 365 * DAY
_ZONE_UNIT, _MOST_OFFSET = 900, 14 * 3600


def time_columns(table: Table, time_format: str | None) -> list[Places]:
    """Also those that are mostly placeholders, those that count seconds, and times of day that may be ends."""
    found = find_time_columns(table, time_format, _TIME_HEADINGS)
    taken = {place for places in found for place in places}
    for place, heading in enumerate(table.names):
        if place in taken:
            continue
        sample = [text for text in table.sample(place, 60) if not _is_placeholder(text)]
        is_named = has_word(heading, _TIME_HEADINGS)
        times = sum(is_written_time(text, time_format) or (is_named and is_numeric_time(text)) for text in sample)
        has_clocks = holds_clocks(table, place) and (
            has_word(heading, f"{headings.SURE_END} until to stop bis") or _follows_on_the_clock(table, place, found)
        )
        if (times and times >= len(set(sample)) / 2) or has_clocks or name_key(heading) in ("end", "endtime"):
            found.append((place,))
    return found


def holds_clocks(table: Table, place: int) -> bool:
    sample = [text for text in table.sample(place, 60) if not _is_placeholder(text)]
    return bool(sample) and all(map(is_clock, sample))


def _follows_on_the_clock(table: Table, place: int, times: list[Places]) -> bool:
    """Whether these times of day come soon after those of the first time. A duration is tied to no time of day."""
    if not times or len(times[0]) > 2 or has_word(table.names[place], headings.DURATION):
        return False
    gaps = []
    for row in table.head(200):
        start = split_stamp(" ".join(row[i] for i in times[0]))
        if start and start.seconds is not None and not _is_placeholder(row[place]):
            gaps += [(clock - start.seconds) % DAY] if (clock := clock_seconds(row[place])) is not None else []
    return bool(len(gaps) >= 5 and np.median(gaps) > _LONGEST_LAG and np.quantile(gaps, 0.75) < DAY / 4)


def on_start_date(table: Table, start: Places, end: Places) -> Places:
    """An end that is only a time of day lies on the start's date."""
    sample = [text for text in table.sample(end[0], 60) if not is_missing_text(text)]
    return (start[0], end[0]) if len(end) == 1 and sample and all(map(is_clock, sample)) else end


def differs_by_a_zone(gaps: Array) -> bool:
    """Whether seconds since 1970 stand beside the local time: they differ by a zone's offset, in winter or summer."""
    gaps = gaps[np.isfinite(gaps)]
    offsets = (gaps / _ZONE_UNIT).round() * _ZONE_UNIT
    is_offset = (abs(gaps - offsets) <= _LONGEST_LAG) & (abs(offsets) <= _MOST_OFFSET)
    return bool(len(gaps) and is_offset.all() and np.ptp(offsets) in (0, 3600))


def follows_at_once(gaps: Array) -> bool:
    """As the time at which a row was written follows its event."""
    gaps = gaps[np.isfinite(gaps)]
    return bool(len(gaps) and (gaps >= 0).all() and gaps.any() and np.quantile(gaps, 0.9) <= _LONGEST_LAG)


def tells_the_time(column: Column, starts: Array) -> bool:
    """Whether it gives the hour, minute or second of these starts, or counts up with them, as operating hours do."""
    numbers = np.array([any_number(text) if ":" not in text else clock_seconds(text) for text in column.texts], float)
    numbers = numbers[column.codes]
    rows = np.flatnonzero(np.isfinite(numbers) & np.isfinite(starts))
    numbers, starts = numbers[rows[order := starts[rows].argsort()]], starts[rows[order]]
    parts = starts % DAY // 3600, starts % 3600 // 60, starts % 60 // 1, starts % DAY // 1
    moves = np.diff(numbers)
    is_part = len(rows) >= 5 and np.ptp(numbers) > 0 and any((numbers == part).mean() >= 0.9 for part in parts)
    return bool(is_part or ((moves > 0).sum() >= 10 and (moves >= 0).mean() >= 0.98))


def is_date_of(dates: Array, times: Array) -> bool:
    """Whether it only repeats the day of these times. A working day may begin at six."""
    is_known = np.isfinite(dates) & np.isfinite(times)
    dates, times = dates[is_known], times[is_known]
    is_near = (dates <= times) & (times < dates + 1.5 * DAY)
    return bool(len(dates) and not (dates % DAY).any() and (times % DAY).any() and is_near.mean() >= 0.9)


def _is_placeholder(text: str) -> bool:
    return is_missing_text(text) or text.casefold() in _STILL_OPEN or re.fullmatch(r"[-0\s:./T]+", text) is not None


def ends_of(start: Stamps, starts: Array, end: Stamps, seconds: Array) -> Array:
    """Infinite where the fault has no end yet, and NaN where its end is no time."""
    ends, cells = seconds.copy(), end.table.cells(end.columns[-1])
    is_time_of_day = len(end.columns) > 1
    # In a column of times, a word is a way of saying "not yet" in some language.
    has_times = bool(np.isfinite(ends).any())
    is_open = np.array(
        [
            (_is_placeholder(text) and not (is_time_of_day and is_clock(text)))
            or (has_times and not re.search(r"\d", text))
            for text in cells.texts
        ]
    )[cells.codes]
    if len(known := starts[~np.isnan(starts)]):
        # Databases and controllers write the first or the last date that they know.
        is_open |= (ends < min(known.min() - _YEAR, 1.0e9)) | (ends > known.max() + 10 * _YEAR)
        is_open |= (ends < known.min() - _YEAR) & (np.bincount(cells.codes)[cells.codes] > 1)
    if end.columns[0] == start.columns[0]:
        ends[ends < starts] += DAY
    elif is_time_of_day:
        is_open |= np.array([_is_placeholder(text) for text in end.table.cells(end.columns[0]).texts])[
            end.table.cells(end.columns[0]).codes
        ]
    ends[is_open] = np.inf
    return ends


def could_be_duration(table: Table, column: int) -> bool:
    """By its values alone."""
    sample = [text for text in table.sample(column, 40) if not _is_placeholder(text)]
    lengths = [parse_duration(text) if any_number(text) is None else any_number(text) for text in sample]
    return bool(sample) and sum(each is not None and each >= 0 for each in lengths) >= 0.8 * len(sample)


def duration_columns(table: Table, free: list[int]) -> list[Places]:
    """Whole hours beside minutes that stay under 60 are one duration."""
    found = [place for place in free if _is_duration(table, place)]
    for hours, minutes in pairwise(found):
        is_split = has_word(table.names[hours], "hours hrs h") and has_word(table.names[minutes], "minutes mins min")
        sample = table.sample(hours), table.sample(minutes)
        if is_split and all(map(str.isdecimal, sample[0] + sample[1])) and max(map(int, sample[1])) < 60:
            return [(hours, minutes), *((place,) for place in found if place not in (hours, minutes))]
    return [(place,) for place in found]


def _is_duration(table: Table, column: int) -> bool:
    """Bare numbers and times of day may be anything, so there the heading must say so."""
    heading, sample = table.names[column], table.sample(column, 40)
    if not could_be_duration(table, column) or is_milliseconds(table, column):
        return False
    has_units = all(_WITH_UNITS.fullmatch(text) or _is_placeholder(text) for text in sample)
    if table.has_header:
        return has_word(heading, headings.DURATION) or (has_units and headings.name_merit(heading) is None)
    return has_units or all(is_clock(text) or _is_placeholder(text) for text in sample)


def is_milliseconds(table: Table, column: int) -> bool:
    """Those of a time, which many databases keep in a column of their own."""
    heading, sample = table.names[column], table.sample(column, 200)
    is_named = has_word(heading, headings.MILLISECONDS) and not has_word(heading, "duration dur dauer length elapsed")
    return is_named and all(text.isdigit() and len(text) <= 3 for text in sample)


def durations_of(table: Table, places: Places, request: DataRequest, guess_unit: bool = False) -> Array:
    """In seconds, and infinite where the fault has no end yet."""
    if len(places) == 1:
        return _durations_in(table, places[0], request, guess_unit)
    # Each part has a unit of its own, and one that is left empty is zero.
    parts = np.array([_durations_in(table, i, request, guess_unit, is_part=True) for i in places])
    return np.where(np.isinf(parts).all(axis=0), np.inf, np.where(np.isinf(parts), 0, parts).sum(axis=0))


def _durations_in(table: Table, column: int, request: DataRequest, guess_unit: bool, is_part: bool = False) -> Array:
    name, leaving_out = table.names[column], table.column_flag("duration", NO_COLUMN)
    in_header = next(filter(None, map(SECONDS_OF_UNIT.get, words_of(f"{name} {table.units[column]}"))), None)
    if request.duration_unit and request.duration_unit not in SECONDS_OF_UNIT:
        raise UsageError("--duration-unit takes ms, s, min, h or d")
    given = SECONDS_OF_UNIT.get(request.duration_unit or "")
    unit = (in_header or given) if is_part else (given or in_header)
    cells = table.cells(column)
    mark = "." if guess_unit else DecimalMarks(table, [column], request).of(cells, name)
    seconds = []
    for code, text in enumerate(cells.texts):
        is_open = is_missing_text(text) or text.casefold() in _STILL_OPEN
        ungrouped = text.replace("," if mark == "." else ".", "") if ":" not in text else text
        number, own = parse_number(text, mark), unit or (1.0 if guess_unit else None)
        is_plain = own and number is not None and number >= 0
        seconds.append(
            np.inf if is_open else (number or 0) * (own or 0) if is_plain else parse_duration(ungrouped, own)
        )
        if seconds[-1] is None and not guess_unit:
            place = table.place(int((cells.codes == code).argmax()))
            problem = f"{place}: cannot tell how long {quoted(text)} in {quoted(name)} is."
            if parse_duration(text) is None:
                raise DataError(f"{problem} Write it like 90 min, or leave that column out with {leaving_out}")
            units = {"s": "seconds", "min": "minutes", "h": "hours", "d": "days", "ms": "milliseconds"}
            advice = f"Give its unit, such as --duration-unit min. If it is no duration, add {leaving_out}"
            raise AmbiguityError(problem, advice, "What is its unit?", "duration_unit", units)
    durations: Array = np.array(seconds, float)[cells.codes]
    return durations
