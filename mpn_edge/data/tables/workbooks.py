"""Workbooks and Parquet files, as tables of text."""

import zipfile
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet
from python_calamine import CalamineWorkbook, SheetVisibleEnum

from mpn_edge.data.history import Findings
from mpn_edge.data.limits import MAX_CELLS, MAX_FILE_BYTES, DataError
from mpn_edge.data.names import has_word, require_matching
from mpn_edge.data.tables.rows import MAX_COLUMNS, table_of_rows
from mpn_edge.data.tables.table import Table
from mpn_runtime.errors import reason_of
from mpn_runtime.text.wording import listed, quoted

_LOG_WORDS = "alarm alarms fault faults event events failures alarme alarmas störungen"


def read_workbook(path: Path, sheet: str | None, is_log: bool, findings: Findings) -> Table:
    flag = "--fault-sheet" if is_log else "--sheet"
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                    raise DataError(f"{path} unpacks to more than {MAX_FILE_BYTES >> 30} GB. Export a shorter period")
        with path.open("rb") as file:
            workbook = CalamineWorkbook.from_filelike(file)
        names = [each.name for each in workbook.sheets_metadata if each.visible == SheetVisibleEnum.Visible]
        if sheet:
            names = require_matching([sheet], workbook.sheet_names, flag, str(path))[:1]
        sheets = {name: found for name in names if (found := workbook.get_sheet_by_name(name)).height}
        if not sheets:
            return table_of_rows(str(path), [], {"kind": "workbook"})
        # The sheet whose name fits its use, else the fullest: cover sheets and notes come first in many workbooks.
        name = max(sheets, key=lambda n: (has_word(n, _LOG_WORDS) == is_log, sheets[n].height * sheets[n].width))
        rows = sheets[name].to_python(skip_empty_area=False)
    except DataError:
        raise
    except BaseException as error:  # the reader's panics are no Exceptions
        if isinstance(error, KeyboardInterrupt):
            raise
        raise DataError(f"{path} is no readable workbook ({reason_of(error)}). Unpack it, or save it again") from error
    if others := [other for other in sheets if other != name]:
        findings.warn(f"{path}: read the sheet {quoted(name)}, not {listed(map(quoted, others))}. {flag} picks another")
    texts = ((number, [_text_of(cell) for cell in row]) for number, row in enumerate(rows, 1))
    return table_of_rows(str(path), texts, {"kind": "workbook", "sheet": name})


def _text_of(cell: object) -> str:
    if isinstance(cell, float):
        text = str(int(cell)) if cell.is_integer() and abs(cell) < 1e18 else repr(cell)
        # A fourth decimal keeps a true number from being taken for thousands in a sheet with decimal commas.
        return text + "0" if text[-4:-3] == "." else text
    if isinstance(cell, datetime | date | time):
        return cell.isoformat()
    return f"{cell.total_seconds()} s" if isinstance(cell, timedelta) else str(cell)


def read_parquet(path: Path) -> Table:
    found: dict[str, Any] = {"kind": "parquet"}
    try:
        file = pyarrow.parquet.ParquetFile(path)
        rows, width = file.metadata.num_rows, file.metadata.num_columns
        if width > MAX_COLUMNS or rows * width > 2 * MAX_CELLS:
            raise DataError(f"{path} has {rows:,} rows of {width:,} columns, past the limits. Export fewer tags")
        content = file.read()
        columns = [_as_text(column, found) for column in content.columns]
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DataError(f"{path} is no readable Parquet file ({reason_of(error)}). Export it again") from error
    lines, widths = np.arange(1, rows + 1), np.full(rows, len(columns))
    return Table(str(path), columns, lines, widths, found, content.column_names, [""] * len(columns), has_header=True)


def _as_text(column: Any, found: dict[str, Any]) -> Any:
    if pa.types.is_nested(column.type):
        return pa.chunked_array([pa.repeat("", len(column))])
    if pa.types.is_timestamp(column.type) and column.type.tz:
        found["timezone"] = column.type.tz
        column = column.cast(pa.timestamp(column.type.unit, "UTC"))
    if pa.types.is_duration(column.type):
        milliseconds = column.cast(pa.duration("ms"), safe=False).cast(pa.int64()).cast(pa.string())
        column = pc.binary_join_element_wise(milliseconds, "ms", " ")
    return column.cast(pa.string()).fill_null("")
