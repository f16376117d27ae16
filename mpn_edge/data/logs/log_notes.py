"""Says what a log's reading guessed, and what it could not place."""

import shlex

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_edge.data.logs import headings
from mpn_edge.data.logs.choosing import LogAmbiguityError
from mpn_edge.data.logs.columns import Columns
from mpn_edge.data.logs.events import LogEvents
from mpn_edge.data.logs.healthy import says_healthy
from mpn_edge.data.logs.layout import BLANK, NO_COLUMN, LogLayout
from mpn_edge.data.names import has_word
from mpn_edge.data.request import DataRequest
from mpn_edge.data.tables.stamp_columns import Stamps
from mpn_runtime.text.state_words import CLEARED, RAISED
from mpn_runtime.text.wording import counted, listed, quoted

_MOST_BAD_ENDS = 0.05


def note_reading(
    columns: Columns, reading: LogLayout, found: LogEvents, end: Stamps | None, request: DataRequest, findings: Findings
) -> None:
    _note_lost_rows(columns, reading, found, end, findings)
    _note_guesses(columns, reading, request, findings)
    source = columns.table.source
    if reading.form == "instants":
        findings.warn("instants", f"{source} has no ends or durations: each fault is on for one step")
    if reading.form != "status" and reading.name and (is_healthy := columns.at(reading.name[-1]).is_healthy).any():
        rows = np.flatnonzero(is_healthy)
        word = quoted(columns.label(reading.name[-1:], int(rows[0])))
        findings.warn(
            "healthy", f"{source}: {counted(len(rows), 'row')} such as {word} say that all is well, and are no fault"
        )
    if found.endless:
        count = counted(found.endless, "event")
        findings.warn("endless", f"{source}: {count} with no end that cannot still be on, each taken as one step")
    if (still_open := int(np.isinf(found.ends).sum())) and reading.form != "status":
        findings.warn("open", f"{source}: {counted(still_open, 'fault')} with no end, on to the end of the history")
    if found.lost_count > 0.4 * len(columns.table):
        findings.alert(
            "lost rows",
            f"{source}: {found.lost_count:,} of its {len(columns.table):,} rows are no part of any fault. Check the "
            "columns that were taken; --log-column and --log-form choose others",
        )


def _note_lost_rows(
    columns: Columns, reading: LogLayout, found: LogEvents, end: Stamps | None, findings: Findings
) -> None:
    table = columns.table
    for cause, rows in ((cause, rows) for cause, rows in found.lost.items() if len(rows)):
        row, count = int(rows.min()), counted(len(rows), "row")
        if cause == "bad end":
            assert end
            how = "is no time" if np.isnan(end.seconds[row]) else "is before the start"
            text = f"the end {quoted(end.cells.text_at(row))} {how}"
            if len(rows) > _MOST_BAD_ENDS * len(table):
                problem = f"{table.place(row)}: {text}."
                raise LogAmbiguityError(
                    f"{problem} Mend it, or {_other_ends(columns, reading, found, end)}", problem, table
                )
            text += f"; left out {counted(len(rows), 'event')}"
        elif cause == "other state":
            state = columns.at(reading.state[0])
            words = listed((quoted(state.texts[code] or BLANK) for code in np.unique(state.codes[rows])), 5)
            text = f"left out {count} whose state ({words}) neither raises nor clears. See --raised and --cleared"
        else:
            text = {
                "no name": f"left out {count} with no fault name",
                "repeat": f"{count} raise a fault that is on, or clear one that is off; they change nothing",
                "early clear": f"{count} clear a fault that began before the log; they change nothing",
            }[cause]
        findings.warn(cause, f"{table.place(row)}: {text}")


def _other_ends(columns: Columns, reading: LogLayout, found: LogEvents, end: Stamps) -> str:
    table = columns.table
    wrong, names = found.lost["bad end"], reading.headings(table.names)
    if len(wrong) > len(found.rows) and not np.isnan(end.seconds[wrong]).any():
        swapped = (
            table.column_flag(role, ",".join(names[other])) for role, other in (("start", "end"), ("end", "start"))
        )
        return f"swap the columns with {' '.join(swapped)}"
    return f"read the log without that column: {table.column_flag('end', NO_COLUMN)}"


def _were_learned(columns: Columns, reading: LogLayout) -> bool:
    meanings = dict.fromkeys(reading.raised, RAISED) | dict.fromkeys(reading.cleared, CLEARED)
    return any(columns.at(reading.state[0]).meaning(word) != meaning for word, meaning in meanings.items())


def _note_guesses(columns: Columns, reading: LogLayout, request: DataRequest, findings: Findings) -> None:
    table = columns.table
    raised, cleared = (
        listed((quoted(word or BLANK) for word in words), 4) for words in (reading.raised, reading.cleared)
    )
    is_said = bool(request.raised or request.cleared)
    if reading.form == "transitions" and not is_said and _were_learned(columns, reading):
        findings.warn(
            "state words",
            f"{table.source}: by how they alternate, {raised} raises a fault and {cleared} clears it. --raised and "
            "--cleared override that",
        )
    if reading.form == "status" and not is_said and not all(map(says_healthy, reading.cleared)):
        findings.warn(
            "state words", f"{table.source}: {cleared} holds most of the time, so it is no fault. See --cleared"
        )
    if reading.end and has_word(
        heading := table.names[reading.end[-1]], f"{headings.ACKNOWLEDGED} {headings.FORECAST}"
    ):
        advice = f"If that is no end, add {table.column_flag('end', NO_COLUMN)}"
        findings.warn("doubtful end", f"{table.source}: faults end at {quoted(heading)}. {advice}")
    if (
        reading.machine
        and not table.machine_column
        and not any(text.startswith("machine=") for text in request.log_columns)
    ):
        heading = " + ".join(table.names[place] for place in reading.machine)
        merging = table.column_flag("machine", NO_COLUMN)
        findings.warn(
            "machines",
            f"{table.source}: {quoted(heading)} tells {columns.count(reading.machine):,} machines apart, so "
            f"faults are named MACHINE.FAULT. --where picks some; {merging} merges them. If "
            f"they are alike, --machine-column {shlex.quote(table.names[reading.machine[0]])} gives one model for all",
        )
