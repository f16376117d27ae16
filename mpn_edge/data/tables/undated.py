"""Gives a date to tables that have only times of day, as terminals and small loggers write them."""

import re
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pyarrow as pa

from mpn_edge.data.findings import Findings
from mpn_edge.data.limits import AmbiguityError, DataError
from mpn_edge.data.request import COUNT, DataRequest
from mpn_edge.data.tables.cell_types import is_clock
from mpn_edge.data.tables.table import Table
from mpn_edge.data.tables.time_columns import find_time_columns
from mpn_runtime.errors import UsageError
from mpn_runtime.model.grid import DAY, EPOCH
from mpn_runtime.text.stamps import clock_seconds, split_stamp
from mpn_runtime.text.wording import quoted


def with_dates(table: Table, request: DataRequest, findings: Findings) -> Table:
    samples = (table.sample(i, 20) for i in range(len(table.columns)))
    column = next((i for i, sample in enumerate(samples) if sum(map(is_clock, sample)) > len(sample) / 2), None)
    if request.time_format == COUNT:
        return table
    if column is None or find_time_columns(
        table, request.time_format if "%" not in (request.time_format or "") else None
    ):
        return table
    if any(code in (request.time_format or "") for code in ("%d", "%j")):
        return table
    cells, first = table.cells(column), _first_date(table, column, request, findings)
    seconds = np.array([clock_seconds(text) for text in cells.texts], float)[cells.codes]
    rows = np.flatnonzero(~np.isnan(seconds))
    moves = np.diff(seconds[rows], prepend=seconds[rows[0]])
    if (moves < 0).mean() > 0.5:
        raise DataError(f"{table.source} has times with no date, and they do not run forward. Export it with dates")
    days = np.zeros(len(table), int)
    days[rows] = np.cumsum(moves < -DAY / 2)
    clocks, dates = cells.texts, [first + timedelta(day) for day in range(days.max() + 1)]
    texts = [
        f"{dates[day]} {clocks[code]}" if clocks[code] else "" for day, code in zip(days, cells.codes, strict=True)
    ]
    return replace(table, columns=[*table.columns[:column], pa.chunked_array([texts]), *table.columns[column + 1 :]])


def _first_date(table: Table, column: int, request: DataRequest, findings: Findings) -> date:
    written = re.findall(r"\d{1,4}[-./]\w{1,3}[-./]\d{1,4}", " ".join(table.format.get("titles", ())))
    days = {day for stamp in filter(None, map(split_stamp, written)) for day in stamp.days if day is not None}
    if request.first_date:
        try:
            return date.fromisoformat(request.first_date[:10])
        except ValueError:
            raise UsageError(
                f"--first-date: {quoted(request.first_date)} is no date. Write it like 2024-05-01"
            ) from None
    if len(days) != 1:
        raise AmbiguityError(
            f"{table.place(0)}: the times, such as {quoted(table.sample(column, 1)[0])}, have no date.",
            "Give the day of the first row, such as --first-date 2024-05-01",
            "On which day is the first row? Type it like 2024-05-01:",
            "first_date",
            is_valid=lambda text: re.fullmatch(r"\d{4}-\d\d-\d\d", text) and split_stamp(text),
        )
    first = EPOCH.date() + timedelta(days.pop())
    findings.warn(
        "undated", f"{table.source}: the times have no date, so {first} was taken from its title. See --first-date"
    )
    return first
