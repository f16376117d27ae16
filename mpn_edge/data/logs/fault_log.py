"""Reads a fault log in any of its usual forms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpn_edge.data.history import Findings
from mpn_edge.data.limits import DataError
from mpn_edge.data.logs.fault_states import Events, FaultSource, code_text, flags_of, natural_order
from mpn_edge.data.logs.log_columns import LogColumns, find_log_columns
from mpn_edge.data.logs.transitions import transition_of, with_states_split_off
from mpn_edge.data.names import matching, words_of
from mpn_edge.data.period import check_readable
from mpn_edge.data.request import DataRequest
from mpn_edge.data.tables.layouts import Piece, rows_by_tag
from mpn_edge.data.tables.stamp_columns import Stamps, read_stamps
from mpn_edge.data.tables.table import Cells, Table
from mpn_edge.data.tables.values import DecimalMarks
from mpn_edge.data.trends.series import read_codes
from mpn_runtime.arrays import Array
from mpn_runtime.errors import UsageError
from mpn_runtime.model.grid import DAY
from mpn_runtime.text.spellings import NO_FAULT_WORDS, SECONDS_OF_UNIT, is_missing_text, parse_duration
from mpn_runtime.text.wording import counted, quoted

_STILL_OPEN = frozenset({"active", "open", "ongoing", "still active", "pending", "current", "not cleared", "0"})


@dataclass(frozen=True)
class FaultLog:
    """A log whose columns are known. Its times are decided together with those of the other files."""

    table: Table
    columns: LogColumns
    start: Stamps
    end: Stamps | None

    @classmethod
    def of(
        cls, table: Table, request: DataRequest, findings: Findings, columns: LogColumns | None = None
    ) -> "FaultLog":
        columns = columns or find_log_columns(table, request, findings)
        has_ends = columns.end or columns.duration is not None or columns.state is not None
        if (
            not has_ends
            and len(columns.names) == 1
            and (split := with_states_split_off(table, columns.names[0], request))
        ):
            table, columns = split, replace(columns, state=len(table.columns))
        end = read_stamps(table, columns.end, request.time_format) if columns.end else None
        return cls(table, columns, read_stamps(table, columns.start, request.time_format), end)

    @property
    def stamps(self) -> list[Stamps]:
        return [self.start, self.end] if self.end else [self.start]

    def sources(self, request: DataRequest, findings: Findings) -> list[FaultSource]:
        table, columns = self.table, self.columns
        check_readable(self.start, findings)
        named = [table.names.index(name) for name in matching(request.fault_columns, table.names)]
        if flagged := named or columns.flags or (columns.names if self._is_state_of_codes() else []):
            self._describe("flag or code columns", name=flagged)
            marks = DecimalMarks(table, [], request)
            pieces = (Piece(table.names[i], "", self.start, marks, None, i) for i in flagged)
            return [flag for piece in pieces for flag in flags_of(read_codes([piece]))[0]]

        groups = rows_by_tag([table.cells(i) for i in columns.names], table)
        if columns.names and "" in groups:
            count = counted(len(groups[""]), "event")
            findings.warn(f"{table.place(int(groups[''][0]))}: left out {count} with no fault name")
            del groups[""]
        starts = self.start.seconds
        ends = None if columns.state is not None else self._ends(request, findings)
        events = []
        for name, rows in groups.items():
            rows = rows[~np.isnan(starts[rows] if ends is None else starts[rows] + ends[rows])]
            times = self._paired(rows, request, findings) if ends is None else (starts[rows], ends[rows])
            events.append(Events(code_text(name) or "fault", *times))
        if still_open := sum(int(np.isinf(each.ends).sum()) for each in events):
            findings.warn(f"{table.source}: {counted(still_open, 'fault')} with no end, on to the end of the history")
        return sorted(events, key=lambda each: natural_order(each.name))

    def _describe(self, form: str, **roles: Sequence[int]) -> None:
        roles = {"start": self.columns.start, "name": self.columns.names} | roles
        names = {role: " + ".join(self.table.names[i] for i in found) for role, found in roles.items() if found}
        self.table.format.update(layout=form, columns=names)

    def _is_state_of_codes(self) -> bool:
        """A column that also says 0 or OK gives the state at each time. Without that, its rows are events."""
        columns = self.columns
        if columns.end or columns.duration is not None or columns.state is not None or len(columns.names) != 1:
            return False
        cells = self.table.cells(columns.names[0])
        is_healthy = np.array([text.casefold() in NO_FAULT_WORDS for text in cells.texts])
        return bool(cells.counts[is_healthy].sum() > 0.1 * len(self.table))

    def _ends(self, request: DataRequest, findings: Findings) -> Array:
        """NaN for an event to leave out."""
        starts = self.start.seconds
        if self.columns.duration is not None:
            self._describe("start and duration", duration=[self.columns.duration])
            ends: Array = starts + self._durations(self.columns.duration, request)
            return ends
        if self.end is None:
            self._describe("instants")
            findings.warn(f"{self.table.source} has no ends or durations: each fault is on for one step")
            return starts
        self._describe("start and end", end=self.end.columns)
        ends = self.end.seconds.copy()
        written = self.table.cells(self.end.columns[-1])
        is_open = np.array([is_missing_text(text) or text.casefold() in _STILL_OPEN for text in written.texts])
        # Databases write their earliest or latest date for "not yet".
        ends[is_open[written.codes] | (ends <= DAY) | (ends > 4.1e9)] = np.inf
        if self.end.columns[0] == self.start.columns[0]:
            ends[ends < starts] += DAY
        wrong = ~np.isnan(starts) & ~(ends >= starts)
        if wrong.any():
            row = int(wrong.argmax())
            cause = "is no time" if np.isnan(ends[row]) else "is before the start"
            problem = f"{self.table.place(row)}: the end {quoted(self.end.cells.text_at(row))} {cause}"
            if wrong.sum() > 0.05 * len(wrong):
                raise DataError(f"{problem}. Mend it, or name the columns with --log-column start=A --log-column end=B")
            findings.warn(f"{problem}; left out {counted(int(wrong.sum()), 'event')}")
        return np.where(wrong, np.nan, ends)

    def _durations(self, column: int, request: DataRequest) -> Array:
        name = self.table.names[column]
        in_header = (SECONDS_OF_UNIT.get(word) for word in words_of(f"{name} {self.table.units[column]}"))
        unit = (
            SECONDS_OF_UNIT.get(request.duration_unit) if request.duration_unit else next(filter(None, in_header), None)
        )
        if request.duration_unit and unit is None:
            raise UsageError("--duration-unit takes ms, s, min, h or d")
        cells = self.table.cells(column)
        mark = DecimalMarks(self.table, [column], request).of(cells, name)
        seconds = []
        for code, text in enumerate(cells.texts):
            is_open = is_missing_text(text) or text.casefold() in _STILL_OPEN - {"0"}
            ungrouped = text.replace("," if mark == "." else ".", "") if ":" not in text else text
            seconds.append(np.inf if is_open else parse_duration(ungrouped, unit))
            if seconds[-1] is None:
                place = self.table.place(int((cells.codes == code).argmax()))
                advice = (
                    "Give its unit with --duration-unit" if parse_duration(text) is not None else "Write it like 90 min"
                )
                raise DataError(f"{place}: cannot tell how long {quoted(text)} in {quoted(name)} is. {advice}")
        durations: Array = np.array(seconds, float)[cells.codes]
        return durations

    def _paired(self, rows: Array, request: DataRequest, findings: Findings) -> tuple[Array, Array]:
        """Events from one fault's raised and cleared rows."""
        assert self.columns.state is not None
        self._describe("raised and cleared rows", state=[self.columns.state])
        times, cells = self.start.seconds, self._state_cells
        if np.nansum(np.sign(np.diff(times))) < 0:
            rows = rows[::-1]
        starts: list[float] = []
        ends: list[float] = []
        for row in rows[np.argsort(times[rows], kind="stable")].tolist():
            kind = transition_of(cells.text_at(row), request)
            if kind == "raised" and len(starts) == len(ends):
                starts.append(times[row])
            elif kind == "cleared" and len(starts) > len(ends):
                ends.append(times[row])
            elif kind == "cleared" and not starts:
                findings.warn(
                    f"{self.table.source}: a fault clears before the log shows it raised; that is ignored. If "
                    f"{quoted(cells.text_at(row))} means raised, say so with --raised and --cleared"
                )
            elif kind is None:
                state = quoted(cells.text_at(row))
                findings.warn(f"{self.table.source}: rows in state {state} neither raise nor clear. See --raised")
        return np.array(starts), np.array(ends + [np.inf] * (len(starts) - len(ends)))

    @cached_property
    def _state_cells(self) -> Cells:
        assert self.columns.state is not None
        return self.table.cells(self.columns.state)
