"""Collects rows of text into a Table, a batch at a time, so that memory stays near the file's size."""

from collections.abc import Iterable
from itertools import islice, zip_longest
from typing import Any

import numpy as np
import pyarrow as pa

from mpn_edge.data.limits import MAX_CELLS, MAX_CHANNELS, DataError
from mpn_edge.data.tables.table import Table
from mpn_edge.display.progress import counter

# A wide table may hold a time and a quality column beside each channel.
MAX_COLUMNS = 3 * MAX_CHANNELS
_BATCH = 2_000


def table_of_rows(source: str, rows: Iterable[tuple[int, list[str]]], found: dict[str, Any]) -> Table:
    """`rows` are (line number, cells). Empty rows are left out."""
    chunks: list[list[Any]] = []
    lines: list[int] = []
    widths: list[int] = []
    filled = ((line, cells) for line, cells in rows if "".join(cells).strip(" \t\0\x1a\xa0"))
    with counter(f"reading {source}", unit=" rows", unit_scale=True) as progress:
        while batch := list(islice(filled, _BATCH)):
            width = max(len(cells) for _, cells in batch)
            if width > MAX_COLUMNS:  # spreadsheets pad rows with thousands of empty cells
                batch = [(line, _trimmed(cells, source, line)) for line, cells in batch]
                width = max(len(cells) for _, cells in batch)
            chunks += [[pa.repeat("", len(lines))] for _ in range(width - len(chunks))]
            if (len(lines) + len(batch)) * len(chunks) > 2 * MAX_CELLS:
                raise DataError(
                    f"{source} has more than {2 * MAX_CELLS:,} cells. Export a shorter period or fewer tags"
                )
            by_column = zip_longest(*(cells for _, cells in batch), fillvalue="")
            for parts, texts in zip_longest(chunks, by_column):
                parts.append(pa.array(texts, pa.string()) if texts else pa.repeat("", len(batch)))
            lines += [line for line, _ in batch]
            widths += [len(cells) for _, cells in batch]
            progress.update(len(batch))
    columns = [pa.chunked_array(parts, pa.string()) for parts in chunks]
    return Table(source, columns, np.array(lines, np.int64), np.array(widths, np.int32), found)


def _trimmed(cells: list[str], source: str, line: int) -> list[str]:
    if any(cells[MAX_COLUMNS:]):
        raise DataError(
            f"{source}, line {line}: {len(cells):,} columns; the limit is {MAX_CHANNELS:,} channels. Export fewer tags"
        )
    return cells[: max(i for i, cell in enumerate(cells) if cell) + 1]
