"""Delimited text, in any encoding and with any line end."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from typing import IO

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_edge.data.limits import MAX_LINE_CHARACTERS, DataError
from mpn_edge.data.request import DataRequest
from mpn_edge.data.tables.cell_types import is_data, is_numeric_time, is_written_time
from mpn_edge.data.tables.encodings import Opener, checked_encoding, encoding_of
from mpn_edge.data.tables.plain_blocks import plain_columns
from mpn_edge.data.tables.rows import Block, Row, table_of_rows
from mpn_edge.data.tables.table import Table
from mpn_runtime.errors import UsageError
from mpn_runtime.text.spellings import clean_cell

# In order of preference: a comma may be a decimal mark, and a space part of a time.
_DELIMITERS = "\t;|, "
_SAMPLE_CHARACTERS = 2**19
_SAMPLE_LINES = 300
_FIRST_BLOCK_CHARACTERS, _BLOCK_CHARACTERS = 2**16, 2**22
_MOST_LINES_IN_A_CELL = 50
_PROGRAM_LOG = re.compile(r"[\d./-]{8,10} \d\d:\d\d:\d\d,\d{3} [^,;\t]*$")  # its comma stands before milliseconds
_TIME_IN_BRACKETS = re.compile(r"^\[([^\]]{5,30}\d:\d\d[^\]]{0,20})\]")


def read_text(source: str, opener: Opener, request: DataRequest, findings: Findings) -> Table:
    encoding, errors = checked_encoding(request.encoding) if request.encoding else encoding_of(source, opener, findings)
    try:
        with io.TextIOWrapper(opener(), encoding, errors) as file:
            sample = file.read(_SAMPLE_CHARACTERS).lstrip("\ufeff")
        if len(re.findall(r"[\x00-\x08\x0e-\x19]", sample.strip("\0")[:4096])) > max(2, len(sample[:4096]) / 20):
            raise DataError(f"{source} is not a text table. Save it as CSV, xlsx or Parquet")
        if sample.lstrip()[:1] in ("{", "<") and not re.match(r"\s*<\w+>[,;\t]", sample):
            raise DataError(f"{source} is JSON, XML or HTML, not a table. Save it as CSV, xlsx or Parquet")
        delimiter = _chosen_delimiter(request.delimiter) or _delimiter_of(sample, request.time_format)
        with io.TextIOWrapper(opener(), encoding, errors) as file:
            found = {"kind": "text", "encoding": encoding.removesuffix("-sig"), "delimiter": delimiter}
            return table_of_rows(source, _rows(source, file, delimiter, findings), found)
    except UnicodeError as error:
        raise DataError(f"{source} is not {encoding} text throughout. Name its encoding with --encoding") from error


def _chosen_delimiter(text: str | None) -> str | None:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}.get(text or "", text)
    if delimiter and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise UsageError("--delimiter takes one character, or tab or space")
    return delimiter


def _delimiter_of(sample: str, time_format: str | None) -> str:
    """The one that sets a time apart from the rest in most lines."""
    if declared := re.match(r'"?sep=(.)"?\s', sample, re.IGNORECASE):
        return declared[1]
    lines = [line[:2000] for line in sample.splitlines() if line.strip()][:_SAMPLE_LINES]

    if sum(bool(_PROGRAM_LOG.match(line)) for line in lines) > len(lines) / 2:
        return " "

    def merit(delimiter: str) -> tuple[float, float]:
        rows = [[clean_cell(cell) for cell in _split(line, delimiter)] for line in lines]
        split = [row for row in rows if len(row) > 1]
        timed = sum(any(is_written_time(cell, time_format) or is_numeric_time(cell) for cell in row) for row in split)
        with_data = sum(any(map(is_data, row)) for row in split)
        return timed, with_data or max(Counter(map(len, split)).values(), default=0) / 2

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS if delimiter in sample}
    for measure in (0, 1):
        # Spaces also stand inside times, so they count only when nothing else divides the lines.
        marks = {mark: found[measure] for mark, found in merits.items() if mark != " " and found[1] > len(lines) / 8}
        if best := max(marks.values(), default=0):
            return next(mark for mark, value in marks.items() if value >= 0.8 * best)
    return " " if merits.get(" ", (0, 0))[1] else ","


def _split(line: str, delimiter: str) -> list[str]:
    line = _TIME_IN_BRACKETS.sub(r"\1", line) if line.startswith("[") else line
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    try:
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _rows(source: str, file: IO[str], delimiter: str, findings: Findings) -> Iterator[Row | Block]:
    opens_a_quote = re.compile(rf'(?:^|{re.escape(delimiter)}) *"(?:[^"]|"")*$')
    number = width = 0
    pushed_back: list[str] = []

    def next_line() -> str:
        line = pushed_back.pop() if pushed_back else file.readline(MAX_LINE_CHARACTERS)
        if len(line) >= MAX_LINE_CHARACTERS:
            raise DataError(
                f"{source}, line {number + 1}: longer than {MAX_LINE_CHARACTERS:,} characters. Is it a table?"
            )
        return line

    while True:
        # Titles and headers come first, so the first block is kept small.
        if not pushed_back and (text := file.read(_BLOCK_CHARACTERS if number else _FIRST_BLOCK_CHARACTERS)):
            text += file.readline(MAX_LINE_CHARACTERS)
            if columns := plain_columns(text, delimiter):
                count, width = len(columns[0]), len(columns)
                yield Block(
                    columns, np.arange(number + 1, (number := number + count) + 1), np.full(count, len(columns))
                )
                continue
            pushed_back += reversed(io.StringIO(text).readlines())
        if not (line := next_line()):
            return
        number += 1
        first = number
        if line.count('"') % 2 and opens_a_quote.search(line):
            # A cell with line breaks, or a stray quote, which must not swallow the rows after it.
            more = [next_line()]
            while more[-1] and not more[-1].count('"') % 2 and len(more) < _MOST_LINES_IN_A_CELL:
                more.append(next_line())
            marks = line.count(delimiter)
            are_rows = marks >= max(1, width - 1) and all(text.count(delimiter) >= marks for text in more)
            if more[-1].count('"') % 2 and not (are_rows and any(map(is_written_time, more[0].split(delimiter)))):
                line, number = (line + "".join(more)).replace("\n", " "), number + len(more)
            else:
                findings.warn("open quote", f"{source} has a quote that is never closed; it was ignored")
                pushed_back += reversed(more)
                line = line.replace('"', "")
        width = len(cells := _split(line.rstrip("\n\x1a").strip("\0\ufeff"), delimiter))
        yield first, cells
