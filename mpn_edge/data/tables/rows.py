"""Collects rows of text into a Table, a batch at a time, so that memory stays near the file's size."""

from collections.abc import Iterable, Iterator
from itertools import groupby, islice, zip_longest
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mpn_edge.data.limits import MAX_CELLS, MAX_CHANNELS, DataError
from mpn_edge.data.tables.table import Table
from mpn_edge.display.progress import counter
from mpn_runtime.arrays import Array

# A wide table may hold a time and a quality column beside each channel.
MAX_COLUMNS = 3 * MAX_CHANNELS
BLANKS = " \t\0\x1a\xa0"
_BATCH = 2_000

Row = tuple[int, list[str]]  # its line's number, and its cells


class Block(NamedTuple):
    """Rows that are already columns, of Arrow strings."""

    columns: list[Any]
    lines: Array
    widths: Array


def table_of_rows(source: str, rows: Iterable[Row | Block], found: dict[str, Any]) -> Table:
    """Empty rows are left out."""
    chunks: list[list[Any]] = []
    lines, widths, count = [np.empty(0, np.int64)], [np.empty(0, np.int32)], 0
    with counter(f"reading {source}", unit=" rows", unit_scale=True) as progress:
        for block in _blocks(source, rows):
            chunks += [[pa.repeat("", count)] for _ in range(len(block.columns) - len(chunks))]
            if (count := count + len(block.lines)) * len(chunks) > 2 * MAX_CELLS:
                raise DataError(
                    f"{source} has more than {2 * MAX_CELLS:,} cells. Export a shorter period or fewer tags"
                )
            for parts, column in zip_longest(chunks, block.columns):
                parts += [pa.repeat("", len(block.lines))] if column is None else column.chunks
            lines.append(block.lines)
            widths.append(block.widths)
            progress.update(len(block.lines))
    columns = [pa.chunked_array(parts, pa.string()) for parts in chunks]
    return Table(source, columns, np.concatenate(lines), np.concatenate(widths, dtype=np.int32), found)


def _blocks(source: str, rows: Iterable[Any]) -> Iterator[Block]:
    for are_blocks, run in groupby(rows, lambda each: isinstance(each, Block)):
        if are_blocks:
            yield from run
            continue
        filled = ((line, cells) for line, cells in run if "".join(cells).strip(BLANKS))
        while batch := list(islice(filled, _BATCH)):
            if max(len(cells) for _, cells in batch) > MAX_COLUMNS:  # spreadsheets pad rows with thousands of cells
                batch = [(line, _trimmed(cells, source, line)) for line, cells in batch]
            numbers, cells = zip(*batch, strict=True)
            columns = [pa.chunked_array([pa.array(texts, pa.string())]) for texts in zip_longest(*cells, fillvalue="")]
            yield Block(columns, np.array(numbers), np.array(list(map(len, cells))))


def _trimmed(cells: list[str], source: str, line: int) -> list[str]:
    if any(cells[MAX_COLUMNS:]):
        raise DataError(
            f"{source}, line {line}: {len(cells):,} columns; the limit is {MAX_CHANNELS:,} channels. Export fewer tags"
        )
    return cells[: max(i for i, cell in enumerate(cells) if cell) + 1]
