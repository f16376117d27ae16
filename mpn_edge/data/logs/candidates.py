"""Lists the plausible readings of a log. What the user has said of it narrows the list."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from mpn_edge.data.limits import DataError
from mpn_edge.data.logs import headings
from mpn_edge.data.logs.columns import Columns, Places
from mpn_edge.data.logs.healthy import says_healthy
from mpn_edge.data.logs.layout import NO_COLUMN, ROLES, LogLayout
from mpn_edge.data.logs.pairing import in_sequence, plausible_words
from mpn_edge.data.logs.times import (
    differs_by_a_zone,
    duration_columns,
    durations_of,
    ends_of,
    follows_at_once,
    is_date_of,
    is_milliseconds,
    on_start_date,
    tells_the_time,
    time_columns,
)
from mpn_edge.data.logs.transitions import named_by
from mpn_edge.data.names import is_machine_heading, matching, require_matching
from mpn_edge.data.request import COUNT, DataRequest
from mpn_edge.data.tables.cell_types import ELAPSED_FORMATS
from mpn_edge.data.tables.date_order import likeliest_seconds
from mpn_edge.data.tables.stamp_columns import Stamps, read_stamps
from mpn_edge.data.tables.table import Table
from mpn_runtime.arrays import Array
from mpn_runtime.errors import UsageError
from mpn_runtime.text.spellings import name_key
from mpn_runtime.text.state_words import known_meaning
from mpn_runtime.text.wording import quoted

_MOST_STARTS, _MOST_NAMES, _MOST_STATES, _MOST_UNNAMED_MACHINES = 3, 5, 6, 3
MOST_STATE_WORDS = 30


def given_roles(table: Table, request: DataRequest) -> dict[str, Places]:
    given: dict[str, Places] = {}
    for text in request.log_columns:
        role, _, wanted = text.partition("=")
        if role not in ROLES or not wanted:
            raise UsageError(f"--log-column: write {quoted(text)} as ROLE=COLUMN. The roles are {', '.join(ROLES)}")
        is_none = name_key(wanted) == NO_COLUMN and role != "start" and not matching([wanted], table.names)
        names = [] if is_none else require_matching([wanted], table.names, "--log-column", table.source)
        given[role] = tuple(map(table.names.index, names))
    if table.machine_column:
        given["machine"] = tuple(dict.fromkeys([table.names.index(table.machine_column), *given.get("machine", ())]))
    if request.time_format in ELAPSED_FORMATS and (same := matching(request.time_column, table.names)):
        given.setdefault("start", (table.names.index(same[0]),))
    return given


class Candidates:
    """The plausible readings of one log. Times here are provisional: a column's likeliest date order, and no zones."""

    def __init__(self, table: Table, request: DataRequest) -> None:
        self.table, self.columns, self._request = table, Columns(table), request
        self.given = given_roles(table, request)
        self.has_given_words = bool(request.raised or request.cleared)
        self.stamps, self.seconds, self.ends = cache(self._stamps), cache(self._seconds), cache(self._ends)
        self.name_merit = cache(self._name_merit)
        self.times = time_columns(table, request.time_format)
        untimed = [i for i in range(len(table.names)) if not any(i in places for places in self.times)]
        self._durations = duration_columns(table, untimed)
        milliseconds = [(i,) for i in untimed if is_milliseconds(table, i)]
        timed = [
            *self.times,
            *self._durations,
            *milliseconds,
            *(self.given.get(role, ()) for role in ("start", "end", "duration")),
        ]
        taken = {place for places in timed for place in places}
        self.rest = [i for i in range(len(table.names)) if i not in taken and self.columns.at(i).kinds]

    def _stamps(self, places: Places) -> Stamps:
        return read_stamps(self.table, places, self._request)

    def _seconds(self, places: Places, like: Places = ()) -> Array:
        return likeliest_seconds(self.stamps(places), self.stamps(like or places), self._request.date_order)

    def _ends(self, start: Places, end: Places, duration: Places) -> Array | None:
        starts = self.seconds(start)
        if end:
            return ends_of(self.stamps(start), starts, self.stamps(end), self.seconds(end, start))
        return starts + durations_of(self.table, duration, self._request, guess_unit=True) if duration else None

    def says(self, places: Places, words: str) -> bool:
        return any(headings.says(self.table.names[place], words) for place in places)

    def __iter__(self) -> Iterator[LogLayout]:
        given, request = self.given, self._request
        forms = ["intervals", "transitions", "status", "instants", "flags"]
        if request.log_form:
            forms = [request.log_form]
        elif given.get("end") or given.get("duration"):
            forms = ["intervals"]
        elif given.get("state"):
            forms = ["transitions"]
        starts = self._starts()
        for form in forms:
            for start in starts if form in ("intervals", "transitions") else starts[:1]:
                yield from getattr(self, f"_{form}")(start)

    @cached_property
    def moments(self) -> list[Places]:
        """The columns of times, without those that only give the moment of another again."""
        kept = list(self.times)
        # Where an end is known only in seconds since 1970, the start must be taken in the same way.
        are_epochs = sum(self.stamps(each).is_epoch for each in kept) > len(kept) / 2
        for places in sorted(self.times, key=lambda each: self.stamps(each).is_epoch == are_epochs):
            if any(self._repeats(places, other) for other in kept if other != places):
                kept.remove(places)
        return kept

    def _repeats(self, places: Places, other: Places) -> bool:
        own, theirs = self.seconds(places, other), self.seconds(other)
        if self.stamps(places).is_epoch != self.stamps(other).is_epoch:
            is_end_alone = self.says(places, headings.SURE_END) and not self.says(other, headings.SURE_END)
            return not is_end_alone and differs_by_a_zone(own - theirs)
        if self.says(places, f"{headings.SURE_START} {headings.SURE_END}") or self._request.time_format == COUNT:
            return False
        may_lag = self.table.has_header and not self.says(places, headings.END)
        is_its_date = is_date_of(own, theirs) and not self.says(other, headings.SURE_END)
        return is_its_date or (may_lag and follows_at_once(own - theirs))

    def _is_clerical(self, places: Places) -> bool:
        return self.says(places, f"{headings.CLERICAL} {headings.HANDLING}") and not self.says(places, headings.END)

    def _starts(self) -> list[Places]:
        """The best first. A date beside a full time of the same moment is none."""
        if "start" in self.given:
            return [self.given["start"]]
        is_filled = {p: np.isfinite(self.seconds(p)).mean() > 0.5 for p in self.moments if p != self.given.get("end")}
        found = [places for places in is_filled if is_filled[places]] or list(is_filled)[:1]
        if not found:
            raise DataError(
                f"{self.table.place(0)}: found no column of times in this fault log (the row begins "
                f"{quoted(self.table.head(1)[0][0])}). Name it with {self.table.column_flag('start')}, and its "
                "spelling with --time-format"
            )
        counts = {places: len(np.unique(self.seconds(places))) for places in found}
        found = [p for p in found if 2 * counts[p] > max(counts.values()) or self.says(p, headings.SURE_START)]
        is_end = {p: self.says(p, headings.SURE_END) and not self.says(p, headings.SURE_START) for p in found}
        aside = f"{headings.ACKNOWLEDGED} {headings.CLERICAL} {headings.FORECAST}"
        found = [p for p in found if not is_end[p] and not self.says(p, aside)] or found
        rank = {
            p: (not self.says(p, headings.START), self.stamps(p).is_epoch, not self.stamps(p).has_clock) for p in found
        }
        return sorted(found, key=rank.__getitem__)[:_MOST_STARTS]

    def _name_merit(self, place: int) -> float:
        """By the column alone."""
        column = self.columns.at(place)
        merit = headings.name_merit(column.heading) if self.table.has_header else None
        if headings.is_remark(column.heading) and column.repeats:
            merit = None
        if name_key(column.heading) == "name" and (column.kinds == 1 or self._has_a_twin(place)):
            merit = None  # it may be the name of anything
        merit = (0.6 if column.is_text else -1.0) if merit is None else merit - 0.4 * (not column.is_text)
        is_states = column.kinds > 1 and all(known_meaning(text) is not None for text in column.texts[:12] if text)
        return float(merit - 3 * column.is_flag - 1.5 * is_states - 1.5 * (len(column.texts) == 1 < len(self.table)))

    def _has_a_twin(self, place: int) -> bool:
        """Whether it only spells out another column, which is none of faults."""
        columns = (self.columns.at(i) for i in self.rest)
        return any(
            (column.is_text or is_machine_heading(column.heading))
            and (headings.name_merit(column.heading) or 0) <= 0
            and self.columns.are_alike((place,), (i,))
            for i, column in zip(self.rest, columns, strict=True)
        )

    def _names(self, taken: Places = ()) -> list[Places]:
        if "name" in self.given:
            return [self.given["name"]]
        free = [i for i in self.rest if i not in (*taken, *self.given.get("machine", ()))]
        by_merit = sorted(free, key=lambda i: -self.name_merit(i) - 3 * self.columns.at(i).filled.mean())
        return [*((i,) for i in by_merit[:_MOST_NAMES]), ()]

    def _machines(self, name: Places, taken: Places = ()) -> list[Places]:
        """Columns that say so, all together; and then each of the others that might tell machines apart."""
        if "machine" in self.given:
            return [self.given["machine"]]
        columns, said = self.columns, list[int]()
        free = [i for i in self.rest if i not in (*name, *taken) and columns.at(i).kinds > 1]
        free = [i for i in free if columns.at(i).filled.mean() > 0.9 and not headings.is_no_name(columns.at(i).heading)]
        free = [i for i in free if columns.at(i).kinds <= max(2, 0.75 * len(self.table))]
        for i in sorted(free, key=lambda i: -columns.at(i).kinds):
            if is_machine_heading(columns.at(i).heading) and not columns.determine(tuple(said), (i,)):
                said.append(i)
        base = tuple(sorted(said))
        others = [i for i in free if i not in said and not columns.determine((*base, *name), (i,))]
        others.sort(
            key=lambda i: (
                not self.says((i,), headings.SOURCE),
                not self.looks_like_machines(i),
                self.name_merit(i) < 1,
            )
        )
        return [base, *((*base, i) for i in others[:_MOST_UNNAMED_MACHINES] if name)]

    def looks_like_machines(self, place: int) -> bool:
        """Such as M1, M2, M3, under a heading that says nothing else."""
        column = self.columns.at(place)
        stems = {re.sub(r"\d+$|(?<=[\W_])[A-Z]$", "", text) for text in column.texts if text}
        return len(stems) == 1 and column.is_text and headings.name_merit(column.heading) is None

    def _named(self, reading: LogLayout) -> Iterator[LogLayout]:
        for name in self._names(reading.state):
            yield from (replace(reading, name=name, machine=each) for each in self._machines(name, reading.state))

    def _instants(self, start: Places) -> Iterator[LogLayout]:
        return self._named(LogLayout("instants", start))

    def _intervals(self, start: Places) -> Iterator[LogLayout]:
        given = self.given
        ends = [given["end"]] if "end" in given else [] if given.get("duration") else self.moments
        durations = [given["duration"]] if "duration" in given else [] if given.get("end") else self._durations
        for end in (end for end in ends if end and end != start):
            if "end" in given or not (self.says(end, headings.SURE_START) or self._is_clerical(end)):
                yield from self._named(LogLayout("intervals", start, end=on_start_date(self.table, start, end)))
        for duration in filter(None, durations):
            if "start" not in given and self._is_reached_after(duration, start):
                continue
            if "duration" in given or not tells_the_time(self.columns.at(duration[0]), self.seconds(start)):
                yield from self._named(LogLayout("intervals", start, duration=duration))

    def _is_reached_after(self, duration: Places, time: Places) -> bool:
        """Whether another time and this duration add up to it. It is then the end."""
        own = self.seconds(time)
        for other in (other for other in self.moments if other != time):
            ends = self.ends(other, (), duration)
            if ends is not None and (abs(ends - own) < np.minimum(61, own - self.seconds(other))).mean() > 0.8:
                return True
        return False

    def _transitions(self, start: Places) -> Iterator[LogLayout]:
        columns, times = self.columns, self.seconds(start)
        states = [i for i in self.rest if 1 < len(columns.at(i).texts) <= MOST_STATE_WORDS]
        states = [i for i in states if i not in (*self.given.get("name", ()), *self.given.get("machine", ()))]
        states = [i for i in states if not is_machine_heading(columns.at(i).heading)]
        # Raises and clears are about equally many, so the second commonest word is common too.
        states.sort(
            key=lambda i: (
                -self._known_share(i),
                not self.says((i,), headings.STATE),
                -np.sort(columns.at(i).counts)[-2],
            )
        )
        for state in self.given.get("state") or states[:_MOST_STATES]:
            for reading in self._named(LogLayout("transitions", start, state=(state,))):
                if "state" not in self.given and columns.determine((*reading.machine, *reading.name), (state,)):
                    continue
                key = columns.key((*reading.machine, *reading.name))
                words = plausible_words(columns.at(state), in_sequence(key, times), key, times, self._request)
                yield from (
                    replace(reading, raised=raised, cleared=cleared) for raised, cleared in dict.fromkeys(words)
                )

    def _known_share(self, place: int) -> float:
        column = self.columns.at(place)
        said = named_by(self._request.raised + self._request.cleared, column.texts)
        return float(
            np.mean(
                [text in said or (column.meaning(text) is not None and not column.is_flag) for text in column.texts]
            )
        )

    def _status(self, start: Places) -> Iterator[LogLayout]:
        for reading in self._named(LogLayout("status", start)):
            if reading.name:
                yield replace(reading, cleared=self._healthy(reading))

    def _healthy(self, reading: LogLayout) -> tuple[str, ...]:
        """Those named, or known. Failing that, a status that holds most of the time is the normal one."""
        status, times = self.columns.at(reading.name[-1]), self.seconds(reading.start)
        if found := named_by(self._request.cleared, status.texts) or list(filter(says_healthy, status.texts)):
            return tuple(found)
        machine = self.columns.key(reading.machine)
        rows = in_sequence(machine, times)
        held = np.bincount(status.codes[rows[:-1]], np.diff(times[rows]) * (np.diff(machine[rows]) == 0), 1)
        return (status.texts[held.argmax()],) if held.max() > held.sum() / 2 else ()

    def _flags(self, start: Places) -> Iterator[LogLayout]:
        columns = self.columns
        flags = tuple(i for i in self.rest if columns.at(i).is_flag and not is_machine_heading(columns.at(i).heading))
        flags = tuple(i for i in flags if not says_healthy(columns.at(i).heading))
        flags = tuple(i for i in flags if not self.says((i,), f"{headings.ACKNOWLEDGED} priority severity"))
        flags = self.given.get("name", flags)
        if flags and (self._request.log_form or all(columns.at(i).is_flag for i in flags)):
            yield LogLayout("flags", start, flags, self._machines((), flags)[0])
