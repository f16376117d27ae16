"""Works out which cells belong to which channel: wide tables, long ones, and a time column for each tag."""

import math
import re
import shlex
from dataclasses import dataclass

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_edge.data.limits import MAX_CHANNELS, DataError
from mpn_edge.data.names import has_word, is_machine_heading, matching, require_matching, words_of
from mpn_edge.data.request import COUNT, DataRequest
from mpn_edge.data.tables.cell_types import is_written_time
from mpn_edge.data.tables.quality import QUALITY_WORDS, good_rows, is_quality, with_quality
from mpn_edge.data.tables.stamp_columns import Stamps, read_stamps
from mpn_edge.data.tables.table import Cells, Table
from mpn_edge.data.tables.tag_columns import is_tag_heading, is_value_name, named_columns, tag_columns
from mpn_edge.data.tables.time_columns import TimeColumns, find_time_columns
from mpn_edge.data.tables.values import DecimalMarks
from mpn_runtime.arrays import Array
from mpn_runtime.text.spellings import name_key
from mpn_runtime.text.wording import counted, listed, quoted


@dataclass(frozen=True)
class ChannelCells:
    """The cells of one channel in one file."""

    name: str
    unit: str
    stamps: Stamps
    marks: DecimalMarks
    cells: Cells | None  # None: the whole of `column`, encoded when needed to save memory
    column: int
    rows: Array | None = None
    is_good: Array | None = None  # for each row of the table


def pieces_of(table: Table, request: DataRequest, findings: Findings) -> tuple[list[Stamps], list[ChannelCells]]:
    time_columns = _time_columns(table, request)
    timed = {column for columns in time_columns for column in columns}
    others = [i for i in range(len(table.columns)) if i not in timed]
    marks = DecimalMarks(table, others, request)
    if not others:
        raise DataError(f"{table.source} has times but no other column. Is --delimiter right?")
    if _is_paired(table, time_columns):
        table.format["layout"] = "a time column for each tag"
        clocks = [read_stamps(table, columns, request) for columns in time_columns]
        owner = _own_clocks(table, others, clocks)
        return clocks, [
            ChannelCells(_paired_name(table, i, owner[i]), table.units[i], owner[i], marks, None, i, None, is_good)
            for i, is_good in with_quality(table, others, findings).items()
        ]

    time_columns = _finest_first(table, time_columns)
    stamps = read_stamps(table, time_columns[0], request)
    for columns in time_columns[1:]:
        findings.drop(table.names[columns[0]], "a second time column (--time-column picks the one to use)")
    tags = [] if request.layout == "wide" else tag_columns(table, stamps, others, request)
    table.format["layout"] = "long" if tags else "wide"
    if tags:
        return [stamps], _long_pieces(
            table, stamps, marks, tags, [i for i in others if i not in tags], request, findings
        )
    if request.layout == "long":
        raise DataError(f"{table.source}: found no column of tag names. Name it with --tag-column")
    if len(others) > 2 * MAX_CHANNELS:
        raise DataError(f"{table.source} has {len(others):,} columns; the limit is {MAX_CHANNELS:,}. Export fewer tags")
    findings.suspect_family(table.source, family_hint(table, _machine_headed(table)))
    rated = with_quality(table, others, findings).items()
    return [stamps], [
        ChannelCells(table.names[i], table.units[i], stamps, marks, None, i, None, good) for i, good in rated
    ]


def _time_columns(table: Table, request: DataRequest) -> list[TimeColumns]:
    if not len(table):
        raise DataError(f"{table.source} has no data rows")
    found = find_time_columns(table, request.time_format)
    if request.time_column and (not found or matching(request.time_column, table.names)):
        names = require_matching(request.time_column, table.names, "--time-column", table.source)
        return [tuple(table.names.index(name) for name in names[:6])]
    if not found and sum(map(is_written_time, table.head(1)[0][:20] + table.names[:20])) > 2:
        raise DataError(
            f"{table.source} has its times along a row. Transpose it, so that each time has a row of its own"
        )
    if not found:
        raise DataError(
            f"{table.place(0)}: found no column of dates and times (the row begins {quoted(table.head(1)[0][0])}). Use "
            "--time-column and --time-format; '--time-format seconds' reads a count of seconds, and '--time-format "
            "count' any other count, such as cycles" + family_hint(table, _machine_headed(table))
        )
    return found[:1] if request.time_format == COUNT else found  # another count is a channel


def _machine_headed(table: Table) -> list[int]:
    return [i for i, name in enumerate(table.names) if is_machine_heading(name)]


def family_hint(table: Table, columns: list[int]) -> str:
    """A sentence to append, where one of these columns may tell like machines apart."""
    columns = [i for i in columns if 2 < len(table.cells(i).distinct) <= len(table) / 3]
    if table.machine_column or not columns:
        return ""
    column = min(columns, key=lambda i: not is_machine_heading(table.names[i]))
    count, flag = len(table.cells(column).distinct), shlex.quote(table.names[column])
    return (
        f". If the {count:,} values of {quoted(table.names[column])} are like machines, --machine-column {flag} "
        "gives one model for all of them"
    )


def _finest_first(table: Table, time_columns: list[TimeColumns]) -> list[TimeColumns]:
    """The leftmost wins, unless it only gives the day or the period of the export."""
    if len(time_columns) == 1:
        return time_columns
    counts = {columns: math.prod(len(table.cells(i).distinct) for i in columns) for columns in time_columns}
    finest = min(max(counts.values()), len(table))
    return sorted(time_columns, key=lambda columns: 2 * counts[columns] < finest)


def _is_paired(table: Table, time_columns: list[TimeColumns]) -> bool:
    starts = [columns[0] for columns in time_columns]
    has_values = np.diff([*starts, len(table.columns)]) > [len(columns) for columns in time_columns]
    spacings = np.diff(starts)
    if len(set(spacings)) != 1 or spacings[0] > 4:
        return False
    first_words = [words_of(name)[:1] for name in table.names]
    follow_their_values = all(i and first_words[i] and first_words[i] == first_words[i - 1] for i in starts)
    return bool(has_values.all() or (follow_their_values and spacings[0] > 1))


def _beginnings(heading: str) -> list[tuple[str, ...]]:
    """Its first word, its first two, and so on."""
    words = words_of(heading)
    return [tuple(words[:count]) for count in range(1, len(words) + 1)]


def _own_clocks(table: Table, columns: list[int], clocks: list[Stamps]) -> dict[int, Stamps]:
    """For each column, the one that is named most like it, or else the last before it."""
    by_beginning: dict[tuple[str, ...], list[Stamps]] = {}
    for clock in clocks:
        for words in _beginnings(table.names[clock.columns[0]]):
            by_beginning.setdefault(words, []).append(clock)

    def own(column: int) -> Stamps:
        alike = [by_beginning[words] for words in _beginnings(table.names[column]) if words in by_beginning]
        if alike and len(alike[-1]) == 1:
            return alike[-1][0]
        return next((clock for clock in reversed(clocks) if clock.columns[0] < column), clocks[0])

    return {column: own(column) for column in columns}


def _paired_name(table: Table, column: int, stamps: Stamps) -> str:
    """Under 'Pump 1, Value, Pump 2, Value' the tag heads the time column."""
    name, heading = table.names[column], table.names[stamps.columns[0]]
    is_generic = re.fullmatch(r"(value|column\d+)( \(\d+\))?", name, re.IGNORECASE)
    return heading if is_generic and column == stamps.columns[-1] + 1 and not has_word(heading, "time date") else name


def _long_pieces(
    table: Table,
    stamps: Stamps,
    marks: DecimalMarks,
    tags: list[int],
    rest: list[int],
    request: DataRequest,
    findings: Findings,
) -> list[ChannelCells]:
    values = _value_columns(table, tags, rest, request)
    quality = _quality_column(table, values, rest, request)
    values = _telling(table, values) or [i for i in rest if i not in quality]
    is_single = _has_one_value_a_row(table, values)
    for i in set(rest) - {*values, *quality}:
        findings.drop(table.names[i], "neither tag, value nor quality of a long table")
    table.format.update(tag_columns=[table.names[i] for i in tags], value_columns=[table.names[i] for i in values])
    is_good = good_rows(table, quality[0], findings) if quality else None

    groups = rows_by_tag([table.cells(i) for i in tags], table)
    findings.suspect_family(table.source, family_hint(table, _may_be_machines(table, tags, is_single)))
    if len(groups) * (1 if is_single else len(values)) > MAX_CHANNELS and not request.ignore:
        raise DataError(
            f"{table.source} has {len(groups):,} tags in {listed(table.names[i] for i in tags)}; the limit is "
            f"{MAX_CHANNELS:,} channels. Leave some out with --ignore, or say --layout wide{findings.family_hint}"
        )
    pieces = []
    for column in values:
        cells = table.cells(column)
        for tag, rows in groups.items():
            name = tag if is_single else f"{tag}.{table.names[column]}"
            pieces.append(ChannelCells(name, "", stamps, marks, cells.take(rows), column, rows, is_good))
    if "" in groups:
        findings.warn(
            "no tag", f"{table.place(int(groups[''][0]))}: left out {counted(len(groups['']), 'row')} with no tag"
        )
    return [piece for piece in pieces if piece.name.partition(".")[0]]


def _value_columns(table: Table, tags: list[int], rest: list[int], request: DataRequest) -> list[int]:
    """Those that the user names, or their headings; or an entity's state."""
    if request.value_column:
        return named_columns(table, request.value_column, "--value-column")
    if headed := [i for i in rest if is_value_name(table.names[i]) and not has_word(table.names[i], "id type")]:
        return headed
    return [i for i in rest if name_key(table.names[i]) == "state" and has_word(table.names[tags[0]], "entity")]


def _quality_column(table: Table, values: list[int], rest: list[int], request: DataRequest) -> list[int]:
    """One or none. Among many columns that may all be values, it is not guessed."""
    if request.quality_column:
        return named_columns(table, request.quality_column, "--quality-column")
    if not values and len(rest) != 2:
        return []
    coded = [i for i in rest if i not in values and len(table.cells(i).distinct) <= 30]
    return [i for i in coded if has_word(table.names[i], QUALITY_WORDS) or is_quality(table, i)][:1]


def _has_one_value_a_row(table: Table, values: list[int]) -> bool:
    """Some historians have a column for each type of value, and fill one in each row."""
    if len(values) == 1:
        return True
    are_values = all(is_value_name(table.names[i]) for i in values)
    return are_values and bool(np.sum([table.cells(i).filled for i in values], 0).max() < 2)


def _may_be_machines(table: Table, tags: list[int], is_single: bool) -> list[int]:
    """With several values in a row, or beside another tag column, a tag may be a machine."""
    of_tags = [i for i in tags if not is_single or (len(tags) > 1 and not is_tag_heading(table.names[i]))]
    return of_tags + [i for i in _machine_headed(table) if i not in tags]


def _telling(table: Table, columns: list[int]) -> list[int]:
    """Without those that repeat another, or that say one thing throughout."""
    columns = [i for i in columns if len(table.cells(i).distinct) > 1] or columns
    return [i for n, i in enumerate(columns) if not any(table.columns[i].equals(table.columns[j]) for j in columns[:n])]


def rows_by_tag(columns: list[Cells], table: Table) -> dict[str, Array]:
    """Each tag's rows, tags in order of appearance."""
    key = np.zeros(len(table), np.int64)
    for cells in columns:
        same = np.unique([name_key(text) for text in cells.texts], return_inverse=True)[1]
        key = np.unique(key * len(same) + same[cells.codes], return_inverse=True)[1]
    order = np.argsort(key, kind="stable")
    groups = sorted(np.split(order, np.flatnonzero(np.diff(key[order])) + 1), key=lambda rows: rows[0])
    return {".".join(cells.text_at(int(rows[0])) for cells in columns): rows for rows in groups}
