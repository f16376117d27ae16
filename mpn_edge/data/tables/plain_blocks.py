"""Lets Arrow split a run of lines that holds no surprise, which is ten times faster than line by line.

Wherever the two ways could differ, it declines, and the careful one takes those lines.
"""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from mpn_edge.data.limits import MAX_LINE_CHARACTERS
from mpn_edge.data.tables.rows import BLANKS, MAX_COLUMNS

_ARROW_BLOCK = 2 * MAX_LINE_CHARACTERS


def plain_columns(text: str, delimiter: str) -> list[Any] | None:
    """`text` is whole lines. Each becomes a row."""
    if delimiter == " " or not delimiter.isascii() or not text.endswith("\n") or any(c in text for c in "\0\x1a\ufeff"):
        return None
    has_quotes = '"' in text
    if has_quotes and any(each in f"\n{text}" for each in (f"{delimiter} ", " \n", "\n ")):
        return None
    content, width = text.encode(), text.count(delimiter, 0, text.index("\n")) + 1
    ends = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n"))
    if width > MAX_COLUMNS or np.diff(ends, prepend=-1).max() >= MAX_LINE_CHARACTERS:
        return None
    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            pa.py_buffer(content),
            csv.ReadOptions(column_names=names, block_size=_ARROW_BLOCK),
            csv.ParseOptions(delimiter=delimiter, quote_char=False),
            csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:  # rows of several widths
        return None
    columns = list(map(_unquoted, table.columns)) if has_quotes else table.columns
    if len(table) != len(ends) or any(column is None for column in columns) or _has_blank_row(columns):
        return None
    return columns


def _unquoted(column: Any) -> Any:
    """None unless quotes stand only around whole cells."""
    if not pc.any(pc.match_substring(column, '"')).as_py():
        return column
    is_simple = pc.all(pc.match_substring_regex(column, '^("[^"]*"|[^"]*)$')).as_py()
    return pc.ascii_trim(column, '"') if is_simple else None


def _has_blank_row(columns: list[Any]) -> bool:
    is_blank = pa.scalar(True)
    for column in columns:
        is_blank = pc.and_(is_blank, pc.equal(pc.utf8_trim(column, BLANKS), ""))
        if not pc.any(is_blank).as_py():
            return False
    return True
