"""What was made of a log, for the user to hold against the file: each column's role, and the first events."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow.compute as pc

from mpn_edge.data.findings import Findings
from mpn_edge.data.logs import headings
from mpn_edge.data.logs.fault_log import FaultLog
from mpn_edge.data.logs.fault_states import FaultSource
from mpn_edge.data.logs.layout import ROLES
from mpn_edge.data.logs.transitions import split_names
from mpn_edge.data.tables.cell_types import is_word
from mpn_edge.data.tables.table import Table
from mpn_runtime.model.grid import Dial, time_text
from mpn_runtime.text.wording import listed, quoted

NOT_USED = "not used"
_FIRST_EVENTS = 5


def describe_log(
    log: FaultLog, sources: Sequence[FaultSource], zone: Dial, machines: Sequence[str], findings: Findings
) -> None:
    """`machines` are those of a family."""
    table, roles = log.table, _roles(log)
    columns = [{"name": table.names[i], "role": role, "samples": table.examples(i)} for i, role in roles.items()]
    findings.logs.append({"path": table.source, "columns": columns, "events": _first_events(sources, zone, machines)})
    _note_unused(log, [i for i, role in roles.items() if role == NOT_USED], findings)


def _note_unused(log: FaultLog, unused: list[int], findings: Findings) -> None:
    table = log.table

    def names(places: Sequence[int]) -> str:
        return listed((quoted(table.names[i]) for i in places), 20)

    texts = [i for i in unused if any(map(is_word, table.examples(i))) and not headings.is_no_name(table.names[i])]
    if texts := [i for i in texts if log.reading.form != "flags" and (_varies(table, i) or log.is_name_guessed)]:
        text = f"faults are named by {names(log.reading.name) or 'nothing'}, not by {names(texts)}"
        findings.warn("name column", f"{table.source}: {text}. {table.column_flag('name')} picks another")
    if others := [i for i in unused if i not in texts and _varies(table, i)]:
        text = f"not used, though they vary: {names(others)}. {table.column_flag('ROLE')} gives one a role"
        findings.warn("unused columns", f"{table.source}: {text}")


def _roles(log: FaultLog) -> dict[int, str]:
    """Of the file's own columns, and of those that were split from one and are used."""
    names, reading = log.table.names, log.reading
    roles = dict.fromkeys(range(len(names)), NOT_USED)
    for role in reversed(ROLES):  # the date that a start and an end share is the start's
        roles |= dict.fromkeys(
            getattr(reading, role), "fault flag" if (role, reading.form) == ("name", "flags") else role
        )
    for place, heading in enumerate(names):
        parts = [i for i in roles if names[i] in split_names(heading)]
        if any(roles[i] != NOT_USED for i in parts):
            roles[place] = "split in two"
        roles = {i: role for i, role in roles.items() if i not in parts or role != NOT_USED}
    return roles


def _varies(table: Table, column: int) -> bool:
    extremes = pc.min_max(table.columns[column])
    return bool(extremes["min"] != extremes["max"])


def _first_events(sources: Sequence[FaultSource], zone: Dial, machines: Sequence[str]) -> list[dict[str, Any]]:
    found = []
    for number, source in enumerate(sources):
        starts, ends = source.spans()
        found += [(starts[i], number, ends[i]) for i in np.argsort(starts, kind="stable")[:_FIRST_EVENTS]]
    return [
        {
            "fault": (source := sources[number]).name.removeprefix(f"{source.machine}." if source.machine else ""),
            "machine": ".".join(filter(None, [machines[source.owner] if machines else "", source.machine])) or None,
            "start": time_text(float(start), zone),
            "seconds": float(end - start) if np.isfinite(end) else None,
        }
        for start, number, end in sorted(found)[:_FIRST_EVENTS]
    ]
