"""Tells the machines of a family apart, in trend tables and in logs that may spell them differently."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_edge.data.limits import MAX_MACHINES, DataError
from mpn_edge.data.names import is_machine_heading, matching
from mpn_edge.data.request import BY_FILE, Remembered
from mpn_edge.data.tables.table import Cells, Table
from mpn_runtime.text.machine_names import LONGEST_MACHINE_NAME, MACHINE_KEY, machine_key, machine_name, natural_order
from mpn_runtime.text.spellings import name_key
from mpn_runtime.text.wording import counted, listed, quoted


@dataclass(frozen=True)
class MachineIndex:
    """The machines of a family, and which rows are of each."""

    names: list[str]  # those of the trend tables, in order; then those that only a log has
    trends: list[Table]
    logs: list[Table]
    headings: tuple[str, ...]  # of the columns that named the machines


def with_machine_columns(tables: Sequence[Table], wanted: str, trends: Sequence[Table] = ()) -> list[Table]:
    """Each table gets its machines as its last column. For logs, `trends` are the tables that have them already."""
    known = {machine_key(name) for each in trends for name in _names_in(each.cells(-1)) if name}
    found = []
    for table, of_file in zip(tables, _file_names(tables), strict=True):
        if named := matching([wanted], table.names):
            table = table.with_column_last(table.names.index(named[0]))
        elif (column := _column_of(known, table)) is not None:
            table = table.with_column_last(column)
        elif len(known) == 1 or _goes_by_file(wanted, tables, trends):
            name = next(filter(None, _names_in(trends[0].cells(-1)))) if len(known) == 1 else of_file
            table = table.with_column(f"{MACHINE_KEY} of the file", [name], np.zeros(len(table), np.int32))
            table.format["machine"] = "the file's name"
        else:
            raise DataError(
                f"--machine-column: {table.source} has no column {quoted(wanted)}. Its columns are "
                f"{listed(map(quoted, table.names), 20)}. If files head it differently, name each: --machine-column "
                f"A,B. If each file is one machine, use --machine-column {BY_FILE}"
            )
        table.format.setdefault("machine", table.names[-1])
        found.append(replace(table, machine_column=table.names[-1]))
    return found


def _goes_by_file(wanted: str, tables: Sequence[Table], trends: Sequence[Table]) -> bool:
    """A family's model may also be given the export of one machine, which has no such column."""
    is_lone = isinstance(wanted, Remembered) and len(tables) == 1 and not trends
    return is_lone or BY_FILE in map(name_key, wanted.split(","))


def _names_in(cells: Cells) -> list[str]:
    return [machine_name(text) for text in cells.texts]


def _column_of(known: set[str], table: Table) -> int | None:
    """The one column that holds the machines of the trend tables. A small number may as well be a fault's code."""

    def holds_machines(column: int) -> bool:
        keys = {machine_key(machine_name(text)) for text in table.sample(column)}
        is_telling = not all(map(str.isdigit, keys)) or is_machine_heading(table.names[column])
        return is_telling and 2 * max(len(keys & known), len(keys & set(_bare(known)))) > len(keys)

    found = list(filter(holds_machines, range(len(table.names)))) if known else []
    return found[0] if len(found) == 1 else None


def _file_names(tables: Sequence[Table]) -> list[str]:
    """Where files of one name lie in several folders, the folders are the machines."""
    paths = [Path(table.source) for table in tables]
    stems = [re.sub(r"(\.[A-Za-z]\w{0,6}){1,2}$", "", path.name) or path.name for path in paths]
    return stems if len(set(stems)) == len(stems) else [path.resolve().parent.name for path in paths]


def _bare(keys: set[str]) -> dict[str, str]:
    """By what is left of each without the words that all share, as pump7trend leaves 7."""
    head, tail = _shared_start(keys), _shared_start({key[::-1] for key in keys})[::-1]
    return {key.removeprefix(head).removesuffix(tail): key for key in keys}


def _shared_start(keys: set[str]) -> str:
    """Without digits at its end, which belong to the numbers."""
    shared = takewhile(lambda pair: pair[0] == pair[1], zip(min(keys), max(keys), strict=False))
    return "".join(letter for letter, _ in shared).rstrip("0123456789")


def note_passed_over(tables: list[Table], kept: list[Table], findings: Findings) -> None:
    """By a model's own --where, which whoever brings it a new machine may not think of."""
    before, after = _spellings(tables, Findings()), _spellings(kept, Findings())
    if names := [before[key] for key in sorted(before.keys() - after.keys(), key=natural_order)]:
        findings.warn(
            "passed over",
            f"left out {counted(len(names), 'machine')} ({listed(names, 4)}) by the --where that the model was trained "
            f"with. To read them, give --where {shlex.quote(tables[0].machine_column + '=*')}",
        )


def family_of(trends: list[Table], logs: list[Table], findings: Findings) -> MachineIndex:
    """The tables lose the rows that name no machine, and learn the machine of each other row."""
    of_trends, of_logs = _spellings(trends, findings), _spellings(logs, findings)
    same = _same_machines(of_trends, of_logs, findings)
    keys = sorted(of_trends, key=natural_order) + sorted(of_logs.keys() - same.keys(), key=natural_order)
    names = [(of_logs | of_trends)[key] for key in keys] if len(keys) <= MAX_MACHINES else []
    if not names:
        table = (trends + logs)[0]
        raise DataError(
            f"--machine-column: {quoted(table.machine_column)} in {table.source} names {len(keys):,} machines; the "
            f"limits are 1 and {MAX_MACHINES:,}. Is it the right column? --where picks some"
        )
    number = {key: i for i, key in enumerate(keys)}
    in_logs = number | {key: number[same[key]] for key in same}
    headings = (table.machine_column for table in trends + logs if table.format["machine"] == table.machine_column)
    return MachineIndex(
        names,
        [_numbered(table, number, findings).without_machine_column() for table in trends],
        [_respelled(_numbered(table, in_logs, findings), names) for table in logs],
        tuple(dict.fromkeys([MACHINE_KEY, *headings])),
    )


def _spellings(tables: list[Table], findings: Findings) -> dict[str, str]:
    """The first of each machine's, by its key."""
    found: dict[str, str] = {}
    for table in tables:
        for name in filter(None, _names_in(table.cells(table.names.index(table.machine_column)))):
            if len(name) > LONGEST_MACHINE_NAME:
                raise DataError(
                    f"--machine-column: {quoted(name)} in {table.source} is longer than {LONGEST_MACHINE_NAME} "
                    "characters, so it is no machine's name. Is it the right column?"
                )
            if (first := found.setdefault(machine_key(name), name)) != name:
                findings.warn("spellings", f"{table.source}: {quoted(name)} and {quoted(first)} count as one machine")
    return found


def _same_machines(of_trends: dict[str, str], of_logs: dict[str, str], findings: Findings) -> dict[str, str]:
    """For the keys of the logs, those of the trend tables."""
    same = {key: key for key in of_logs if key in of_trends}
    if same or not (of_trends and of_logs):
        return same
    ours, theirs = _bare(set(of_trends)), _bare(set(of_logs))
    same = {key: ours[bare] for bare, key in (theirs | {key: key for key in of_logs}).items() if bare in ours}
    if not same:
        raise DataError(
            f"no machine of the fault log ({listed(of_logs.values(), 4)}) is one of the sensors' "
            f"({listed(of_trends.values(), 4)}). Name them alike in both, and check --machine-column"
        )
    key = min(same, key=natural_order)
    example = f"{quoted(of_logs[key])} is {quoted(of_trends[same[key]])}"
    findings.warn("other spelling", f"the log names its machines otherwise: {example} of the sensors, and so on")
    return same


def _numbered(table: Table, number: dict[str, int], findings: Findings) -> Table:
    cells = table.cells(table.names.index(table.machine_column))
    machines = np.array([number.get(machine_key(name), -1) for name in _names_in(cells)], np.int32)[cells.codes]
    if len(lost := np.flatnonzero(machines < 0)):
        text = f"{table.place(int(lost[0]))}: {counted(len(lost), 'row')} with no {quoted(table.machine_column)}"
        if len(lost) > max(2, len(table) // 2):
            raise DataError(f"{text}. Write the machine into every row, or name another column with --machine-column")
        findings.warn("no machine", f"{text}, left out")
    return replace(table, machine_of_row=machines).keeping(machines >= 0)


def _respelled(log: Table, names: list[str]) -> Table:
    """Its readings pair rows by their text, which must be one for each machine, and no other's."""
    assert log.machine_of_row is not None
    is_plain = len(set(map(name_key, names))) == len(names)
    texts = names if is_plain else [f"{name} #{number}" for number, name in enumerate(names, 1)]
    return log.without_machine_column().with_column(log.machine_column, texts, log.machine_of_row)
