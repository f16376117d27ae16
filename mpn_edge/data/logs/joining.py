"""Joins the files of one log, so that a fault raised in one can clear in the next."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa

from mpn_edge.data.logs.times import time_columns
from mpn_edge.data.names import is_machine_heading
from mpn_edge.data.request import DataRequest
from mpn_edge.data.tables.date_order import likeliest_seconds
from mpn_edge.data.tables.stamp_columns import read_stamps
from mpn_edge.data.tables.table import Table
from mpn_runtime.text.spellings import name_key

MACHINE_OF_FILE = "machine name"


def joined_logs(tables: Sequence[Table], request: DataRequest) -> list[Table]:
    """Files with the same columns become one table."""
    groups: dict[tuple[str, ...], list[Table]] = {}
    for table in tables:
        groups.setdefault((table.format["kind"], *map(name_key, table.names)), []).append(table)
    return [_joined(group, request) if len(group) > 1 else group[0] for group in groups.values()]


def _joined(group: list[Table], request: DataRequest) -> Table:
    by_column = zip(*(table.columns for table in group), strict=True)
    table = replace(
        group[0],
        source=f"{group[0].source} and {len(group) - 1:,} more",
        columns=[
            pa.chunked_array([chunk for part in parts for chunk in part.chunks], pa.string()) for parts in by_column
        ],
        lines=np.concatenate([table.lines for table in group]),
        widths=np.concatenate([table.widths for table in group]),
        files=tuple(table.source for table in group),
        file_of_row=np.repeat(np.arange(len(group)), [len(table) for table in group]),
    )
    assert table.file_of_row is not None
    if table.machine_column:
        return table
    stated = [_stated_machine(each) for each in group]
    if all(stated) and len(set(stated)) > 1:
        return table.with_column(MACHINE_OF_FILE, stated, table.file_of_row)
    if not any(map(is_machine_heading, table.names)) and _run_side_by_side(table, request):
        paths = [Path(each.source) for each in group]
        names = [path.name.partition(".")[0] for path in paths]
        names = names if len(set(names)) == len(names) else [path.parent.name for path in paths]
        return table.with_column(MACHINE_OF_FILE, names, table.file_of_row)
    return table


def _stated_machine(table: Table) -> str:
    """From a title such as 'Turbine: North 3'."""
    pairs = (title.lstrip("# ").partition(":") for title in table.format.get("titles", ()))
    return next((value.strip() for key, _, value in pairs if is_machine_heading(key)), "")


def _run_side_by_side(table: Table, request: DataRequest) -> bool:
    """Files that cover the same time with other rows are not parts of one log; overlapping exports share rows."""
    assert table.file_of_row is not None
    if not (found := time_columns(table, request.time_format)):
        return False
    stamps = read_stamps(table, found[0], request)
    seconds = likeliest_seconds(stamps, stamps, request.date_order)
    parts = [
        np.unique(part[np.isfinite(part)]) for part in np.split(seconds, np.flatnonzero(np.diff(table.file_of_row)) + 1)
    ]
    parts = sorted((part for part in parts if len(part) > 2), key=lambda part: part[0])
    inside = [later[later < earlier[-1]] for earlier, later in pairwise(parts)]
    strangers = sum(len(np.setdiff1d(times, earlier)) for times, earlier in zip(inside, parts, strict=False))
    return strangers > 0.3 * sum(map(len, parts[1:]))
