"""Finds the files that a path means, and tells each one's kind by its content."""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpn_edge.data.findings import Findings
from mpn_edge.data.limits import MAX_FILE_BYTES, DataError
from mpn_edge.data.request import DataRequest, Frame
from mpn_edge.data.tables.table import Table
from mpn_edge.data.tables.text import read_text
from mpn_edge.data.tables.typed import read_frame, read_parquet
from mpn_edge.data.tables.workbooks import read_workbook
from mpn_runtime.errors import reason_of

_TABLE_SUFFIXES = {
    *(".csv", ".tsv", ".tab", ".txt", ".dat", ".log", ".prn", ".gz", ".bz2", ".xz"),
    *(".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".pq"),
}
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ": lzma.open}


def files_in(paths: Sequence[Path | Frame], findings: Findings) -> list[Path | Frame]:
    """Folders stand for the tables in them, and a * for the files that match, as not every shell expands it."""
    files: list[Path | Frame] = []
    for path in paths:
        if isinstance(path, Frame):
            files.append(path)
        elif path.is_dir():
            inside = sorted(
                file for file in path.rglob("*") if file.is_file() and not file.name.startswith((".", "~$"))
            )
            tables = [file for file in inside if file.suffix.casefold() in _TABLE_SUFFIXES]
            if not tables:
                raise DataError(f"the folder {path} holds no CSV, xlsx or Parquet file")
            for other in sorted(set(inside) - set(tables)):
                findings.drop(str(other), "not a table, by its name")
            files += tables
        else:
            files += sorted(path.parent.glob(path.name)) or [path] if "*" in path.name else [path]
    return list({file.resolve() if isinstance(file, Path) else file: file for file in files}.values())


def read_table(path: Path | Frame, request: DataRequest, findings: Findings, is_log: bool = False) -> Table:
    """Every filled row of the file, headers included."""
    if isinstance(path, Frame):
        return read_frame(path)
    try:
        if path.exists() and not path.is_file():
            raise DataError(f"{path} is not a regular file. Save the table to a file first")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise DataError(f"{path} is larger than {MAX_FILE_BYTES >> 30} GB. Export a shorter period or fewer tags")
        with path.open("rb") as file:
            start = file.read(8)
        if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return read_workbook(path, request.fault_sheet if is_log else request.sheet, is_log, findings)
        if start.startswith(b"PAR1"):
            return read_parquet(path)
        unpack = next((opener for magic, opener in _UNPACKERS.items() if start.startswith(magic)), open)
        return read_text(str(path), lambda: unpack(path, "rb"), request, findings)
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
        raise DataError(f"{path} is a damaged or cut-off archive. Copy it again") from error
    except OSError as error:
        raise DataError(f"cannot read {path}: {reason_of(error)}") from error
