"""Reads a fault log in any of its usual forms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_edge.data.limits import MAX_LOGGED_FAULTS, DataError
from mpn_edge.data.logs.candidates import given_roles
from mpn_edge.data.logs.choosing import choose_reading
from mpn_edge.data.logs.columns import Columns, Places
from mpn_edge.data.logs.events import LogEvents, events_of
from mpn_edge.data.logs.fault_states import Events, FaultSource, flags_of, is_sampled
from mpn_edge.data.logs.layout import NO_COLUMN, LogLayout
from mpn_edge.data.logs.log_flags import requests_for, state_words_in
from mpn_edge.data.logs.log_notes import note_reading
from mpn_edge.data.logs.times import durations_of, ends_of
from mpn_edge.data.logs.transitions import with_states_split_off
from mpn_edge.data.names import matching
from mpn_edge.data.period import check_readable
from mpn_edge.data.request import DataRequest
from mpn_edge.data.tables.cell_types import is_word
from mpn_edge.data.tables.layouts import ChannelCells
from mpn_edge.data.tables.stamp_columns import Stamps, read_stamps
from mpn_edge.data.tables.table import Table
from mpn_edge.data.tables.values import DecimalMarks
from mpn_edge.data.trends.series import read_codes
from mpn_runtime.arrays import Array
from mpn_runtime.text.machine_names import natural_order
from mpn_runtime.text.spellings import split_codes
from mpn_runtime.text.wording import listed, quoted


@dataclass(frozen=True)
class FaultLog:
    """A log whose reading is chosen. Its times are decided together with those of the other files."""

    columns: Columns
    reading: LogLayout
    start: Stamps
    end: Stamps | None
    request: DataRequest  # with only the flags that are meant for this log
    is_as_published: bool = False  # a data set's log, in which a fault with no end is known to be still on

    @classmethod
    def of(cls, table: Table, request: DataRequest, findings: Findings) -> "FaultLog":
        if flags := matching(request.fault_columns, table.names):
            request = replace(request, log_form="flags", log_columns=(*request.log_columns, f"name={','.join(flags)}"))
        reading, columns = choose_reading(table, request, findings), Columns(table)
        is_needed = reading.form in ("status", "flags") or "machine" in given_roles(table, request)
        if not is_needed and columns.determine(reading.name, reading.machine):
            reading = replace(reading, machine=())
        return cls.read_as(columns, reading, request)

    @classmethod
    def read_as(cls, columns: Columns, reading: LogLayout, request: DataRequest) -> "FaultLog":
        start, end = (places and read_stamps(columns.table, places, request) for places in (reading.start, reading.end))
        assert start
        return cls(columns, reading, start, end or None, request)

    @property
    def table(self) -> Table:
        return self.columns.table

    @property
    def is_name_guessed(self) -> bool:
        return "name" not in given_roles(self.table, self.request)

    @property
    def stamps(self) -> list[Stamps]:
        return [self.start, self.end] if self.end else [self.start]

    @property
    def last_times(self) -> Stamps:
        """Each row's end if it has one, which unlike a start cannot date from long before the log."""
        if self.end is None:
            return self.start
        ends = ends_of(self.start, self.start.seconds, self.end, self.end.seconds)
        return replace(self.end, seconds=np.where(np.isfinite(ends), ends, np.nan))

    @property
    def options(self) -> dict[str, Any]:
        return self.reading.options(self.table.names, f"machine={NO_COLUMN}" in self.request.log_columns)

    def sources(self, findings: Findings) -> list[FaultSource]:
        table, reading, request = self.table, self.reading, self.request
        check_readable(self.start, findings, is_log=True)
        roles = {role: " + ".join(names) for role, names in reading.headings(table.names).items()}
        words = {kind: listed(map(quoted, getattr(reading, kind)), 4) for kind in ("raised", "cleared")}
        roles |= {"no fault": words["cleared"]} if reading.form == "status" else words
        table.format.update(layout=reading.form_text, columns={role: text for role, text in roles.items() if text})
        if reading.form == "flags" or (reading.form == "status" and self._is_sampled()):
            table.format["layout"] = replace(reading, form="flags").form_text
            return self._flags()
        found = events_of(self.columns, reading, self.start.seconds, self._ends(), not self.is_as_published)
        note_reading(self.columns, reading, found, self.end, request, findings)
        return sorted(self._events(found), key=lambda each: natural_order(each.name))

    @property
    def _naming_machine(self) -> Places:
        """The columns that begin a fault's name. The machines of a family share their faults."""
        return tuple(i for i in self.reading.machine if self.table.names[i] != self.table.machine_column)

    def _ends(self) -> Array | None:
        if self.end:
            return ends_of(self.start, self.start.seconds, self.end, self.end.seconds)
        if self.reading.duration:
            ends: Array = self.start.seconds + durations_of(self.table, self.reading.duration, self.request)
            return ends
        return None

    def _events(self, found: LogEvents) -> list[Events]:
        reading, edges = self.reading, np.flatnonzero(np.diff(found.key, prepend=-1))
        if (count := self.columns.count((*self._naming_machine, *reading.name), found.rows)) > MAX_LOGGED_FAULTS:
            raise DataError(
                f"{self.table.source} names {count:,} different faults; the limit is {MAX_LOGGED_FAULTS:,}. If "
                f"the names hold values or serial numbers, pick another column with {self.table.column_flag('name')}"
            )
        events, is_status, owners = [], reading.form == "status", self.table.machine_numbers
        parts = (np.split(times, edges[1:]) for times in (found.starts, found.ends))
        for row, starts, ends in zip(found.rows[edges].tolist(), *parts, strict=False):
            machine, name = (self.columns.label(places, row) for places in (self._naming_machine, reading.name))
            for code in split_codes(name) if is_status and _is_list_of_codes(name) else [name or "fault"]:
                label = f"{machine}.{code}" if machine else code
                events.append(Events(label, starts, ends, machine, not is_status, int(owners[row])))
        return events

    def _is_sampled(self) -> bool:
        """Codes that are written at every step are readings: where there is none, the state is unknown."""
        rows = np.flatnonzero(self.columns.key(self.reading.machine) == 0)
        rows = rows[np.argsort(self.start.seconds[rows], kind="stable")]
        return is_sampled(self.start.seconds[rows], self.columns.key(self.reading.name)[rows])

    def _flags(self) -> list[FaultSource]:
        table, key, flags = self.table, self.columns.key(self._naming_machine), list[FaultSource]()
        marks = DecimalMarks(table, [], self.request)
        for place in self.reading.name:
            cells = table.cells(place)
            for rows in (np.flatnonzero(key == each) for each in range(key.max() + 1)):
                machine = self.columns.label(self._naming_machine, int(rows[0]))
                piece = ChannelCells(table.names[place], "", self.start, marks, cells.take(rows), place, rows)
                for flag in flags_of(read_codes([piece]), self.reading.cleared)[0]:
                    flags.append(replace(flag, name=f"{machine}.{flag.name}", machine=machine) if machine else flag)
        return flags


def with_states_apart(table: Table, request: DataRequest) -> Table:
    for column in range(len(table.names)):
        if any(is_word(text) and len(text.split()) > 1 for text in table.sample(column, 10)):
            table = with_states_split_off(table, column, state_words_in(request))
    return table


def logs_of(tables: Sequence[Table], request: DataRequest, findings: Findings) -> list[FaultLog]:
    tables = [with_states_apart(table, request) for table in tables]
    return [FaultLog.of(*each, findings) for each in zip(tables, requests_for(tables, request), strict=True)]


def _is_list_of_codes(text: str) -> bool:
    """'E12; E7' is, but a message with a comma in it is not."""
    return not any(" " in code for code in split_codes(text))
