"""Tells which column of a fault log is the start, the end, the duration, the name and the state."""

from dataclasses import dataclass

import numpy as np

from mpn_edge.data.history import Findings
from mpn_edge.data.limits import DataError
from mpn_edge.data.logs.transitions import transition_of
from mpn_edge.data.names import has_word, require_matching, words_of
from mpn_edge.data.request import DataRequest
from mpn_edge.data.tables.headers import TIME_WORDS
from mpn_edge.data.tables.looks import any_number, is_clock, is_word
from mpn_edge.data.tables.stamp_columns import TimeColumns, find_time_columns
from mpn_edge.data.tables.table import Table
from mpn_runtime.errors import UsageError
from mpn_runtime.text.spellings import is_missing_text, name_key, parse_switch
from mpn_runtime.text.wording import listed, quoted

_START = (
    "start started starttime startdate begin began from raised raise on in active activated activation occurred "
    "occurrence onset set triggered opened came beginn anfang von gekommen kommt inicio début debut"
)
_END = (
    "end ended endtime enddate finish finished stop stopped to until cleared clear off out inactive deactivated reset "
    "resolved closed return returned rtn normal restored recovered recovery gone ende bis gegangen geht fin"
)
_ASIDE = "ack acked acknowledged acknowledge acknowledgement quittiert modified updated exported"
_FORMER = "from previous prev old former before"
_DURATION = "duration dur downtime length elapsed minutes mins seconds secs hours hrs dauer duración duracion durée"
_NAME_RANKS = (
    "fault faults faultname failure alarm alarms alarmname error störung fehler alarma falla défaut",
    "name event condition code reason cause tag tagname label",
    "message description text meldung meldetext mensaje descripción type class category",
)
_NOT_A_NAME = "priority severity level operator user comment comments note notes value limit count state status area"


@dataclass(frozen=True)
class LogColumns:
    start: TimeColumns
    end: TimeColumns | None
    duration: int | None
    state: int | None
    names: list[int]  # joined, they name the fault
    flags: list[int]


def find_log_columns(table: Table, request: DataRequest, findings: Findings) -> LogColumns:
    given = _given(table, request)
    times = find_time_columns(table, request.time_format, f"{TIME_WORDS} {_START} {_END}")
    start, end = _start_and_end(table, times, given)
    timed = {column for columns in (*times, start, end or ()) for column in columns}
    rest = [i for i in range(len(table.columns)) if i not in timed and table.sample(i, 1)]

    def first(role: str, candidates: list[int]) -> int | None:
        return next(iter(given.get(role, [] if end else candidates)), None)

    duration = first("duration", [i for i in rest if _is_duration(table, i)])
    rest = [i for i in rest if i != duration and not _is_duration(table, i)]
    flags = [i for i in rest if all(_is_flag_text(text) for text in table.cells(i).texts)]
    states = [i for i in rest if _is_state(table, i, request)]
    names = given.get("name") or _name_columns(table, [i for i in rest if i not in flags + states])
    is_one_state = len(flags) == 1 and has_word(table.names[flags[0]], "state status transition")
    if flags and not (end or duration is not None or given or is_one_state) and (not names or len(flags) > 2):
        return LogColumns(start, None, None, None, [], flags)
    states = sorted((i for i in states if i not in names), key=lambda i: has_word(table.names[i], _FORMER))
    state = None if duration is not None else first("state", states)
    if not names and (numbers := [i for i in rest if i != state and not has_word(table.names[i], _NOT_A_NAME)]):
        names = [i for i in numbers if len(table.cells(i).distinct) < max(len(table), 3)][-1:]
    unused = [i for i in rest if i not in [*names, *states, state] and any(map(is_word, table.sample(i, 20)))]
    if unused and "name" not in given:
        findings.warn(
            f"{table.source}: faults are named by {listed(quoted(table.names[i]) for i in names) or 'nothing'}, not by "
            f"{listed(quoted(table.names[i]) for i in unused)}. '--log-column name=COLUMN' picks another"
        )
    return LogColumns(start, end, duration, state, names, [])


def _given(table: Table, request: DataRequest) -> dict[str, list[int]]:
    given = {}
    for text in request.log_columns:
        role, _, wanted = text.partition("=")
        if role not in ("start", "end", "duration", "name", "state"):
            raise UsageError(f"--log-column: write {quoted(text)} as start=, end=, duration=, name= or state=COLUMN")
        given[role] = [
            table.names.index(n) for n in require_matching([wanted], table.names, "--log-column", table.source)
        ]
    return given


def _start_and_end(
    table: Table, times: list[TimeColumns], given: dict[str, list[int]]
) -> tuple[TimeColumns, TimeColumns | None]:
    def says(columns: TimeColumns, words: str) -> bool:
        return any(has_word(table.names[column], words) for column in columns)

    times = [columns for columns in times if not says(columns, _ASIDE)] or times
    if not times and not given.get("start"):
        raise DataError(
            f"{table.place(0)}: found no column of times in this fault log (the row begins "
            f"{quoted(table.head(1)[0][0])}). Use '--log-column start=COLUMN', and --time-format if need be"
        )
    ends = [columns for columns in times if says(columns, _END) and not says(columns, "start begin")]
    starts = [columns for columns in times if columns not in ends] or times
    start = tuple(given.get("start", ())) or max(starts, key=lambda columns: says(columns, _START))
    if "end" in given:
        end = tuple(given["end"])
    elif found := [columns for columns in ends if columns != start]:
        end = found[0]
    else:
        end = _unlabelled_end(table, start, [columns for columns in times if columns != start])
    if len(end) == 1 and any(map(is_clock, table.sample(end[0], 5))):
        end = (start[0], end[0])  # a time of day on the start's date
    return start, end or None


def _unlabelled_end(table: Table, start: TimeColumns, others: list[TimeColumns]) -> TimeColumns:
    for i, name in enumerate(table.names):
        sample = table.sample(i, 20)
        is_empty_or_clock = all(is_clock(text) or is_missing_text(text) for text in sample)
        says_end = has_word(name, "end endtime finish until ende bis fin cleared" + (" to stop" if sample else ""))
        is_surely_end = name_key(name) in ("end", "endtime")
        if i not in start and (is_surely_end or (says_end and is_empty_or_clock and not has_word(name, "by"))):
            return (i,)
    # The same moment in UTC and in local time is not a start and an end.
    return next((columns for columns in others if not has_word(table.names[columns[0]], "utc gmt local")), ())


def _is_duration(table: Table, column: int) -> bool:
    if table.has_header:
        return has_word(table.names[column], _DURATION)
    return all(map(is_clock, table.sample(column, 20)))


def _is_flag_text(text: str) -> bool:
    return any_number(text) in (0, 1) or (any_number(text) is None and parse_switch(text) is not None) or text in "xX"


def _is_state(table: Table, column: int, request: DataRequest) -> bool:
    cells = table.cells(column)
    if len(cells.distinct) > 30 or has_word(table.names[column], f"{_ASIDE} priority severity"):
        return False
    kinds = np.array([transition_of(text, request) or "" for text in cells.texts])
    return bool({"raised", "cleared"} <= set(kinds) and cells.counts[kinds != ""].sum() > 0.6 * len(table))


def _name_columns(table: Table, columns: list[int]) -> list[int]:
    def merit(column: int) -> tuple[int, ...]:
        name, kinds = table.names[column], len(table.cells(column).distinct)
        rank = next((rank for rank, words in enumerate(_NAME_RANKS) if has_word(name, words)), len(_NAME_RANKS))
        is_text = any(map(is_word, table.sample(column, 20)))
        is_serial = kinds == len(table) and (len(table) > 20 or not is_text)
        is_serial |= name_key(name).endswith("id") and kinds > max(8, len(table) / 4)
        is_class = has_word(name, "type class group category") and len(words_of(name)) > 1
        return int(is_serial), int(kinds == 1 < len(table)), rank + 2 * is_class, int(not is_text), column

    candidates = [i for i in columns if not has_word(table.names[i], _NOT_A_NAME)]
    named = [i for i in candidates if merit(i)[2] < len(_NAME_RANKS) or not merit(i)[3]]
    return [min(named, key=merit)] if named else []
