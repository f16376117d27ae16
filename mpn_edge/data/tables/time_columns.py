"""Finds the columns that hold times."""

from collections.abc import Callable
from itertools import takewhile
from typing import cast

import numpy as np

from mpn_edge.data.names import TIME_WORDS, has_word, words_of
from mpn_edge.data.request import COUNT
from mpn_edge.data.tables.cell_types import ELAPSED_FORMATS, any_number, is_clock, is_numeric_time, is_written_time
from mpn_edge.data.tables.table import Table
from mpn_runtime.text.spellings import is_missing_text, name_key
from mpn_runtime.text.stamps import split_stamp

_COUNTED = "cycle stroke shot batch flight revolution step second minute hour day mile"
_END_WORDS = "end stop to"
_CALENDAR_PARTS = ("year yr jahr", "month mo monat", "day dy tag", "hour hr stunde", "minute min", "second sec sekunde")

TimeColumns = tuple[int, ...]  # a time; a date and its time of day or hour and minute; or year, month, day and so on


def find_time_columns(table: Table, time_format: str | None, words: str = TIME_WORDS) -> list[TimeColumns]:
    """From left to right. Plain numbers count only under a heading that says so, or in the first column."""
    search = _TimeSearch(table, time_format, words)
    if time_format == COUNT:
        return search.counts()
    if written := search.written_times():
        return written
    numeric = search.numeric_times()
    named = [columns for columns in numeric if has_word(table.names[columns[0]], words)]
    return named or _calendar_parts(table, _CALENDAR_PARTS, 3) or numeric


class _TimeSearch:
    """The rules by which a table's columns hold times. `words` are those of a heading that says so."""

    def __init__(self, table: Table, time_format: str | None, words: str) -> None:
        self._table, self._time_format, self._words = table, time_format, words
        self._columns = range(len(table.columns))
        self._samples = [[text for text in table.sample(i, 60) if not is_missing_text(text)] for i in self._columns]

    def counts(self) -> list[TimeColumns]:
        """Numbers that are headed as a count or a time, or else the first numbers."""
        names = self._table.names
        numbers = [i for i in self._columns if self._mostly(i, _is_number) and names[i] != self._table.machine_column]
        said = [i for i in numbers if unit_of_count(names[i]) != COUNT or has_word(names[i], self._words)]
        return [(i,) for i in said or numbers[:1]]

    def written_times(self) -> list[TimeColumns]:
        """Dates, each with the columns of its time of day where it has none itself."""
        found: list[TimeColumns] = []
        for i in filter(self._is_written, self._columns):
            is_date_alone = self._mostly(i, lambda text: (stamp := split_stamp(text)) and not stamp.seconds)
            found.append((i, *self._time_of_day_for(i, found)) if is_date_alone else (i,))
        return found

    def numeric_times(self) -> list[TimeColumns]:
        """Epoch times and a spreadsheet's days; or any numbers, where the time is said to be an elapsed one."""
        is_elapsed = self._time_format in ELAPSED_FORMATS
        return [
            (i,)
            for i in filter(self._may_be_numeric, self._columns)
            if (is_elapsed and self._mostly(i, _is_number)) or self._mostly(i, is_numeric_time)
        ]

    def _is_written(self, column: int) -> bool:
        """Eight digits may be a date, but also any other number."""
        if not self._mostly(column, lambda text: is_written_time(text, self._time_format)):
            return False
        return self._may_be_numeric(column) or not self._mostly(column, lambda text: len(text) == 8 and text.isdigit())

    def _may_be_numeric(self, column: int) -> bool:
        return column == 0 or has_word(self._table.names[column], self._words)

    def _time_of_day_for(self, date: int, found: list[TimeColumns]) -> TimeColumns:
        """A column that no earlier date has taken; or, for the first date, its hours and minutes."""
        names, taken = self._table.names, {column for columns in found for column in columns}
        # Away from its date, a time of day must have a heading that says so, and nothing else.
        apart = [i for i, name in enumerate(names) if name and set(words_of(name)) <= set(self._words.split())]
        clocks = [i for i in (date + 1, date - 1, date + 2, *apart) if i not in taken and self._is_time_of_day(i)]
        if clocks:
            return (min(clocks, key=lambda i: has_word(names[i], _END_WORDS) != has_word(names[date], _END_WORDS)),)
        return () if found else next(iter(_clock_parts(self._table)), ())

    def _is_time_of_day(self, column: int) -> bool:
        is_clock_time = column in self._columns and self._mostly(column, _is_time_of_day)
        return is_clock_time and not has_word(self._table.names[column], "duration dauer downtime elapsed")

    def _mostly(self, column: int, test: Callable[[str], object]) -> bool:
        return sum(bool(test(text)) for text in self._samples[column]) > len(self._samples[column]) / 2


def _is_number(text: str) -> bool:
    return any_number(text) is not None


def unit_of_count(heading: str) -> str:
    """The word for what a column counts."""
    words = (word.removesuffix("s") for word in words_of(heading))
    return next((word for word in words if word in _COUNTED.split()), COUNT)


def _calendar_parts(table: Table, wanted: tuple[str, ...], least: int) -> list[TimeColumns]:
    keys = [name_key(name) for name in table.names]
    places = (next((keys.index(word) for word in words.split() if word in keys), None) for words in wanted)
    parts = tuple(cast(int, place) for place in takewhile(lambda place: place is not None, places))
    return [parts] if len(parts) >= least else []


def _clock_parts(table: Table) -> list[TimeColumns]:
    """Under plural headings they may be a duration, whose hours are mostly few."""
    for parts in _calendar_parts(table, ("hours hrs", "minutes mins", "seconds secs"), 2):
        hours = [int(text) if text.isdecimal() else 24 for text in table.sample(parts[0])]
        if hours and max(hours) < 24 and np.median(hours) >= 6:
            return [parts]
    return _calendar_parts(table, _CALENDAR_PARTS[3:], 2)


def _is_time_of_day(text: str) -> bool:
    return is_clock(text) or (":" in text[:3] and split_stamp(f"2000-01-31 {text}") is not None)
