"""Takes the cells of a column of times apart."""

import re
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpn_edge.data.request import COUNT, DataRequest
from mpn_edge.data.tables.cell_types import ELAPSED_FORMATS, is_written_time
from mpn_edge.data.tables.clocks import split_off_seconds
from mpn_edge.data.tables.table import Cells, Table
from mpn_edge.data.tables.time_columns import TimeColumns
from mpn_edge.data.tables.values import DecimalMarks
from mpn_edge.display.progress import bar
from mpn_runtime.arrays import Array
from mpn_runtime.errors import UsageError
from mpn_runtime.model.grid import DAY, wall_seconds
from mpn_runtime.text.spellings import parse_number
from mpn_runtime.text.stamps import ORDERS, seconds_from_number, split_stamp
from mpn_runtime.text.zones import find_zone

_ZONE_IN_HEADER = re.compile(r"(?:GMT|UTC) ?[-+]\d[\d:]*|(?<![A-Za-z])(?:UTC|GMT)(?![A-Za-z])|[A-Z][a-z]+/[A-Z][\w/]+")
_SURE_DAY = r"((0[1-9]|1[0-2])-(0[1-9]|1\d|2[0-8])|(0[13-9]|1[0-2])-(29|30)|(0[13578]|1[02])-31)"  # in every year
# A spreadsheet adds midnight to a date; and an end that is only a time of day takes its date from the start.
_DATE_AND_ZONE = r"(?i)^(.*?)(?:,?[T ]+\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AP]M)?(.*))?$"
_MOST_ELAPSED = 4e12
_PLAIN_ISO = r"^(19|20)\d\d-" + _SURE_DAY + r"[T ]([01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d{1,6})?$"


@dataclass
class Stamps:
    """One column of times, not yet decided: each row's wall-clock seconds under every date order."""

    table: Table
    columns: TimeColumns
    cells: Cells
    walls: dict[str, Array]
    zones: list[str]
    zone_of_row: Array
    has_clock: bool
    is_epoch: bool = False
    order: str = ""  # set once decided, and only where the orders differ
    seconds: Array = field(default_factory=lambda: np.empty(0))  # set once decided; NaN where there is no time


def read_stamps(table: Table, columns: TimeColumns, request: DataRequest) -> Stamps:
    if (time_format := request.time_format) == COUNT:
        return _read_counts(table, columns, request)
    if time_format and "%" not in time_format and time_format not in ELAPSED_FORMATS:
        raise UsageError("--time-format takes a pattern such as '%d.%m.%Y %H:%M', or seconds, milliseconds or count")
    column = table.columns[columns[0]]
    if len(columns) > 2 and any(map(is_written_time, table.sample(columns[0], 5))):
        date, *parts = [pc.utf8_trim_whitespace(table.columns[i]) for i in columns] + ["0"] * (4 - len(columns))
        column = pc.binary_join_element_wise(date, pc.binary_join_element_wise(*parts, ":"), " ")
    elif len(columns) > 2:
        parts = [pc.utf8_trim_whitespace(table.columns[i]) for i in columns] + ["0"] * (6 - len(columns))
        date, clock = pc.binary_join_element_wise(*parts[:3], "-"), pc.binary_join_element_wise(*parts[3:], ":")
        column = pc.binary_join_element_wise(date, clock, " ")
    elif len(columns) > 1:
        written = pc.utf8_trim_whitespace(column).combine_chunks().dictionary_encode()
        dates, zones = (
            pc.replace_substring_regex(written.dictionary, _DATE_AND_ZONE, part).take(written.indices)
            for part in (r"\1", r"\2")
        )
        clocks = pc.utf8_trim_whitespace(table.columns[columns[1]])
        # A date without its time of day must not pass for midnight.
        clocks = pc.if_else(pc.and_(pc.equal(clocks, ""), pc.not_equal(dates, "")), "?", clocks)
        column = pc.binary_join_element_wise(dates, pc.binary_join_element_wise(clocks, zones, ""), " ")
    cells = Cells.of(column)
    walls = np.full((len(cells.distinct), len(ORDERS)), np.nan)
    zone_codes = np.zeros(len(walls), np.int32)

    is_plain = pc.match_substring_regex(cells.distinct, _PLAIN_ISO).to_numpy(zero_copy_only=False)
    microseconds = cells.distinct.filter(is_plain).cast(pa.timestamp("us")).cast(pa.int64()).to_numpy()
    walls[is_plain] = microseconds[:, None] / 1e6
    rest = np.flatnonzero(~is_plain)
    texts = cells.distinct.take(rest)
    pattern = (
        time_format if time_format and any(_by_format(each, time_format) for each in texts[:50].to_pylist()) else None
    )
    starts, seconds = (texts, np.zeros(len(rest))) if pattern else split_off_seconds(texts)
    starts = starts.dictionary_encode()
    parsed = _Parsed(starts.dictionary.to_pylist(), pattern, table.source)
    which = starts.indices.to_numpy()
    walls[rest], zone_codes[rest] = parsed.walls[which] + seconds[:, None], parsed.zone_codes[which]

    names = list(parsed.zones)
    names[0] = _zone_in_header(table, columns)
    by_order = {order: walls[:, i][cells.codes] for i, order in enumerate(ORDERS)}
    has_clock = bool(is_plain.any()) or parsed.has_clock
    return Stamps(table, columns, cells, by_order, names, zone_codes[cells.codes], has_clock, parsed.is_epoch)


class _Parsed:
    """Texts that are read one by one."""

    def __init__(self, texts: list[str], pattern: str | None, source: str) -> None:
        self.walls, self.zone_codes = np.full((len(texts), len(ORDERS)), np.nan), np.zeros(len(texts), np.int32)
        self.zones, self.has_clock, self.is_epoch = {"": 0}, False, False
        for i, text in enumerate(bar(texts, f"reading times of {source}", unit_scale=True)):
            self.zone_codes[i] = self.zones.setdefault(self._read(i, text, pattern), len(self.zones))

    def _read(self, i: int, text: str, pattern: str | None) -> str:
        """Gives its zone."""
        if pattern and (given := _by_format(text, pattern)):
            self.walls[i], self.has_clock = given[0], True
            return given[1]
        if not pattern and (stamp := split_stamp(text)):
            days = stamp.days
            if sum(day is not None for day in days) == 1 and not _depends_on_order(text):
                days = (next(day for day in days if day is not None),) * 3
            self.walls[i] = [np.nan if day is None else day * DAY + (stamp.seconds or 0.0) for day in days]
            self.has_clock |= stamp.seconds is not None
            return stamp.zone
        if (number := _any_decimal(text)) and (found := seconds_from_number(number)):
            self.walls[i], self.has_clock, self.is_epoch = found[0], True, self.is_epoch or found[1]
            return "UTC" if found[1] else ""
        return ""


def _read_counts(table: Table, columns: TimeColumns, request: DataRequest) -> Stamps:
    """A count of 1.200 is as likely to be twelve hundred, so here a point too needs proof."""
    cells = table.cells(columns[0])
    marks = DecimalMarks(table, list(range(len(table.names))), request, needs_proof=True)
    mark = marks.of(cells, table.names[columns[0]])
    counts = np.array([parse_number(text, mark) for text in cells.texts], float)
    counts = np.where((counts >= 0) & (counts < _MOST_ELAPSED), counts, np.nan)[cells.codes]
    by_order = {order: counts.copy() for order in ORDERS}
    return Stamps(table, columns, cells, by_order, [""], np.zeros(len(table), np.int32), has_clock=True)


def _any_decimal(text: str) -> float | None:
    return parse_number(text.replace(",", "."), ".")


def _depends_on_order(text: str) -> bool:
    """Whether the date is all numbers with no four-digit year in front, so that it votes on the file's order."""
    return re.search(r"(?<![\d:./-])\d\d?[./ -] ?\d\d?[./ -] ?\d\d", text) is not None and not text[:4].isdigit()


def _by_format(text: str, time_format: str) -> tuple[float, str] | None:
    if time_format in ELAPSED_FORMATS:
        number = _any_decimal(text)
        return (
            (number * ELAPSED_FORMATS[time_format], "") if number is not None and 0 <= number < _MOST_ELAPSED else None
        )
    try:
        moment = datetime.strptime(text, time_format)
    except (ValueError, re.error):
        return None
    return wall_seconds(moment), moment.strftime("%z")


def _zone_in_header(table: Table, columns: TimeColumns) -> str:
    """As in 'Date Time, GMT+02:00'."""
    for column in columns:
        found = _ZONE_IN_HEADER.search(f"{table.names[column]} {table.units[column]}")
        if found and find_zone(found[0]):
            return found[0]
    return ""
