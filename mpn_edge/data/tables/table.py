"""A table of text cells, whatever file it came from."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpn_runtime.arrays import Array
from mpn_runtime.text.spellings import clean_cell

# Cells that `clean_cell` would leave as they are.
_ALREADY_CLEAN = r"^([!#-&(-<>-~]([ -~]*[!-~])?)?$"


def cleaned(texts: Any) -> Any:
    """`clean_cell` over an Arrow array; Python sees only the cells that need it."""
    needs_work = pc.invert(pc.match_substring_regex(texts, _ALREADY_CLEAN))
    if not pc.any(needs_work).as_py():
        return texts
    mended = pa.array([clean_cell(text) for text in texts.filter(needs_work).to_pylist()], texts.type)
    return pc.replace_with_mask(texts, needs_work, mended)


@dataclass(frozen=True)
class Cells:
    """A column as its distinct texts (an Arrow array) and each row's index into them, so each is parsed once."""

    distinct: Any
    codes: Array

    @classmethod
    def of(cls, column: Any) -> "Cells":
        encoded = column.cast(pa.large_string()).combine_chunks().dictionary_encode()
        return cls(cleaned(encoded.dictionary), encoded.indices.to_numpy())

    def take(self, rows: Array) -> "Cells":
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return Cells(self.distinct.take(used), codes)

    @property
    def texts(self) -> list[str]:
        texts: list[str] = self.distinct.to_pylist()
        return texts

    @property
    def counts(self) -> Array:
        return np.bincount(self.codes, minlength=len(self.distinct))

    @property
    def filled(self) -> Array:
        """For each row, whether it holds any text."""
        is_filled: Array = pc.not_equal(self.distinct, "").to_numpy(zero_copy_only=False)[self.codes]
        return is_filled

    def text_at(self, row: int) -> str:
        return str(self.distinct[int(self.codes[row])].as_py())


@dataclass(frozen=True)
class Table:
    """A table of text cells, stored by column."""

    source: str  # the file, as messages name it
    columns: list[Any]  # Arrow chunked arrays of strings, without nulls
    lines: Array  # each row's line in the file
    widths: Array  # each row's number of cells
    format: dict[str, Any]
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    has_header: bool = False
    # Of a table that was joined from several files: their names, and each row's place among them.
    files: tuple[str, ...] = ()
    file_of_row: Array | None = None
    # Of a family: the heading of the column that names the machines, and each row's place among them.
    machine_column: str = ""
    machine_of_row: Array | None = None
    categorical: frozenset[str] = frozenset()  # the columns whose type says so
    flag_prefix: str = ""  # of one log among several: how a flag names it

    def __len__(self) -> int:
        return len(self.lines)

    def cells(self, column: int) -> Cells:
        return Cells.of(self.columns[column])

    def head(self, count: int) -> list[list[str]]:
        by_column = [column.slice(0, count).to_pylist() for column in self.columns]
        return [[clean_cell(cell) for cell in row] for row in zip(*by_column, strict=True)]

    def sample(self, column: int, count: int = 200) -> list[str]:
        """Filled cells from all over a column."""
        cells = self.columns[column]
        filled = np.flatnonzero(pc.not_equal(cells, "").to_numpy())
        rows = filled[np.unique(np.linspace(0, len(filled) - 1, min(count, len(filled))).astype(np.int64))]
        return [text for row in rows.tolist() if (text := clean_cell(cells[row].as_py()))]

    def examples(self, column: int, count: int = 3) -> list[str]:
        """Different texts of a column, the first one first."""
        return [text[:200] for text in dict.fromkeys(self.sample(column, 30))][:count]

    def from_row(self, start: int) -> "Table":
        return self._with_rows([column.slice(start) for column in self.columns], slice(start, None))

    def keeping(self, rows: Array) -> "Table":
        return self if rows.all() else self._with_rows([column.filter(rows) for column in self.columns], rows)

    def _with_rows(self, columns: list[Any], rows: Array | slice) -> "Table":
        files, machines = (None if each is None else each[rows] for each in (self.file_of_row, self.machine_of_row))
        kept = replace(self, columns=columns, lines=self.lines[rows], widths=self.widths[rows])
        return replace(kept, file_of_row=files, machine_of_row=machines)

    @property
    def machine_numbers(self) -> Array:
        """All the same for one plant."""
        return np.zeros(len(self), np.int64) if self.machine_of_row is None else self.machine_of_row.astype(np.int64)

    def with_column_last(self, column: int) -> "Table":
        return self._with_columns([*(i for i in range(len(self.names)) if i != column), column])

    def without_machine_column(self) -> "Table":
        return self._with_columns([i for i, name in enumerate(self.names) if name != self.machine_column])

    def _with_columns(self, kept: list[int]) -> "Table":
        columns, names, units = ([each[i] for i in kept] for each in (self.columns, self.names, self.units))
        return replace(self, columns=columns, names=names, units=units)

    def with_column(self, name: str, texts: Sequence[str], codes: Array) -> "Table":
        """One more column, with the text of each row's code."""
        column = pa.chunked_array([pa.array(texts, pa.string()).take(codes)])
        return replace(self, columns=[*self.columns, column], names=[*self.names, name], units=[*self.units, ""])

    def let_go(self) -> None:
        """Once its cells have been read. They take more memory than anything that is made of them."""
        self.columns.clear()
        pa.default_memory_pool().release_unused()

    def column_flag(self, role: str, column: str = "COLUMN") -> str:
        """For advice about a log."""
        return "--log-column " + shlex.quote(f"{self.flag_prefix}{role}={column}")

    def place(self, row: int) -> str:
        source = self.source if self.file_of_row is None else self.files[self.file_of_row[row]]
        return f"{source}, {'line' if self.format['kind'] == 'text' else 'row'} {self.lines[row]}"
