"""Files in which the header comes again: joined exports, printed pages, or a block for each sensor or machine."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np
import pyarrow.compute as pc

from mpn_edge.data.findings import Findings
from mpn_edge.data.limits import DataError
from mpn_edge.data.names import TIME_WORDS, has_word, is_machine_heading
from mpn_edge.data.tables.cell_types import is_clock, is_numeric_time, is_word, is_written_time, reach
from mpn_edge.data.tables.table import Table
from mpn_runtime.arrays import Array
from mpn_runtime.text.spellings import name_key
from mpn_runtime.text.wording import counted, listed, quoted

_SUBJECT = re.compile(r"(tag|point|sensor|channel|signal|variable|item|alarm|fault|name)(name|id|no\.?)?")
_MOST_TITLE_LINES = 20


@dataclass(frozen=True)
class Blocks:
    """The blocks of a file whose header comes again."""

    heading: str
    names: list[str]
    header_lines: Array  # of all but the first

    def added_to(self, table: Table) -> Table:
        """As a column that names each row's block."""
        is_taken = name_key(self.heading) in map(name_key, table.names)
        heading = self.heading + (" of the block" if is_taken else "")
        table = replace(table, format=table.format | {"series_columns": [heading]})
        return table.with_column(heading, self.names, np.searchsorted(self.header_lines, table.lines))


def without_repeated_headers(
    table: Table, top: list[list[str]], headers: list[int], findings: Findings
) -> tuple[Table, Blocks | None]:
    """`top` has the rows above the data, and `headers` the places of those that name the columns."""
    repeats = {i: rows for i in headers if (rows := _repeats(table, top[i]))}
    if not repeats:
        return table, None
    is_header = np.isin(np.arange(len(table)), [row for rows in repeats.values() for row in rows])
    findings.drop(f"{table.source}: {counted(int(is_header.sum()), 'row')}", "repeats the header")
    first_row = _row(table, 0)
    timed = [i for i, cell in enumerate(first_row) if is_written_time(cell) or is_clock(cell)]
    timed = timed or [i for i, cell in enumerate(first_row) if is_numeric_time(cell)][:1]
    firsts = repeats[max(repeats)]
    is_data, titles = ~is_header, [[_text(row) for i, row in enumerate(top[: max(repeats)]) if i not in repeats]]
    if timed:
        for first in firsts:
            above = range(first - 1, max(0, first - _MOST_TITLE_LINES), -1)
            own = list(takewhile(lambda row: not _is_time(_row(table, row)[timed[0]]), above))
            is_data[own] = False
            titles.append([_text(_row(table, row)) for row in own[::-1] if not is_header[row]])
    block = np.searchsorted(firsts, np.flatnonzero(is_data))
    found = _subject(titles, lambda: _share_times(table.keeping(is_data), timed, block))
    if not found:
        if count := int((~is_data & ~is_header).sum()):
            findings.drop(f"{table.source}: {counted(count, 'line')}", "no time, and just above a repeated header")
        return table.keeping(is_data), None
    names = listed(map(quoted, dict.fromkeys(found[1])), 4)
    findings.warn("blocks", f"{table.source} has a block of rows for each of {names}, as their titles say")
    return table.keeping(is_data), Blocks(*found, table.lines[firsts])


def _repeats(table: Table, header: list[str]) -> list[int]:
    first, found = next(i for i, cell in enumerate(header) if cell), []
    starts_alike = pc.equal(pc.utf8_lower(pc.utf8_trim(table.columns[first], ' "\ufeff')), header[first].lower())
    for row in np.flatnonzero(starts_alike.to_numpy(zero_copy_only=False)).tolist():
        cells = _row(table, row)
        if list(map(name_key, cells)) == list(map(name_key, header)):
            found.append(row)
        elif has_word(header[first], TIME_WORDS) and sum(map(is_word, cells)) > max(1, reach(cells) / 2):
            raise DataError(
                f"{table.place(row)}: a second header with other columns. Save each part as a file of its own"
            )
    return found


def _subject(titles: list[list[str]], share_times: Callable[[], bool]) -> tuple[str, list[str]] | None:
    """What the blocks are of, if their titles say so or they cover the same time. Pages and days are of nothing."""
    # The first block may also have a title for the whole file, so lines are matched from the header upwards.
    matched = zip(*(own[::-1] for own in titles), strict=False)
    named = [_named(lines) for lines in matched if len(set(lines)) > 1][::-1]
    said = [(key, names) for key, names in named if _SUBJECT.fullmatch(name_key(key)) or is_machine_heading(key)]
    return next(iter(said or (named if named and share_times() else ())), None)


def _is_time(text: str) -> bool:
    return is_written_time(text) or is_numeric_time(text) or is_clock(text)


def _text(row: list[str]) -> str:
    return " ".join(filter(None, row))[:200]


def _row(table: Table, row: int) -> list[str]:
    return table.from_row(row).head(1)[0]


def _named(lines: tuple[str, ...]) -> tuple[str, list[str]]:
    """'Point: AHU1.SAT' and 'Point: AHU1.RAT' give 'Point' and the two names."""
    for pattern in (r"([^:=]+?)\s*[:=]\s*(.+)", r"(\S+) (\D.*)"):
        found = [each for line in lines if (each := re.fullmatch(pattern, line))]
        if len(found) == len(lines) and len({each[1] for each in found}) == 1:
            return found[0][1], [each[2] for each in found]
    first_words = {line.partition(" ")[0] for line in lines}
    return first_words.pop() if len(first_words) == 1 else "title", list(lines)


def _share_times(table: Table, timed: list[int], block: Array) -> bool:
    """Pages share a date, and days share their times of day, so it takes both."""
    first = [_row(table, 0)[i] for i in timed]
    has_clock = any(":" in text or not is_written_time(text) for text in first)
    if not has_clock or all(map(is_clock, first)):
        return False
    times = np.unique([table.cells(i).codes for i in timed[:2]], axis=1, return_inverse=True)[1].ravel()
    return bool(len(np.unique(block * len(table) + times)) > 1.3 * (times.max() + 1))
