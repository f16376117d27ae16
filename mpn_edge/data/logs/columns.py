"""A log's columns as codes, with what each looks like."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from mpn_edge.data.logs.fault_states import code_text
from mpn_edge.data.logs.healthy import says_healthy
from mpn_edge.data.tables.cell_types import any_number, is_word
from mpn_edge.data.tables.table import Table
from mpn_runtime.arrays import Array
from mpn_runtime.text.spellings import name_key, parse_switch
from mpn_runtime.text.state_words import CLEARED, IGNORED, RAISED, is_weak, known_meaning

Places = tuple[int, ...]
# 0 is in and out, 1 in, and 2 in, acknowledged and out. 3 and 6 are acknowledgements, before and after it went.
_WINCC_STATES = {"0": CLEARED, "1": RAISED, "2": CLEARED}


@dataclass(frozen=True)
class Column:
    """One column of a log, as codes of its distinct texts.

    Spellings that differ only in case and spaces count as one text: the first.
    """

    heading: str
    texts: list[str]
    codes: Array

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.codes, minlength=len(self.texts))

    @cached_property
    def filled(self) -> Array:
        is_filled: Array = np.array([bool(text) for text in self.texts])[self.codes]
        return is_filled

    @property
    def kinds(self) -> int:
        return sum(map(bool, self.texts))

    @cached_property
    def is_text(self) -> bool:
        return sum(map(is_word, self.texts[:40])) > min(self.kinds, 40) / 3

    @cached_property
    def own_meanings(self) -> dict[str, int]:
        """Of states that are numbered as WinCC numbers them."""
        is_wincc = name_key(self.heading) == "stateafter" and all(map(str.isdigit, filter(None, self.texts)))
        return {text: _WINCC_STATES.get(text, IGNORED) for text in self.texts if text} if is_wincc else {}

    def meaning(self, text: str) -> int | None:
        return self.own_meanings.get(text, known_meaning(text))

    def is_sure_of(self, text: str) -> bool:
        """Whether its meaning holds under any heading, or under this one."""
        return text in self.own_meanings or (not is_weak(text) and known_meaning(text) is not None)

    @cached_property
    def repeats(self) -> bool:
        """As names of faults do, and remarks or measurements do not."""
        return self.kinds > 0 and 3 * self.kinds <= self.filled.sum()

    @cached_property
    def is_healthy(self) -> Array:
        """For each row, whether it says in words that all is well. A code may well be 0."""
        by_text = [bool(text) and says_healthy(text) and not text.isdigit() for text in self.texts]
        found: Array = np.array(by_text)[self.codes]
        return found

    @cached_property
    def is_flag(self) -> bool:
        return self.kinds > 0 and len(self.texts) <= 8 and all(map(_is_flag_text, self.texts))


def _is_flag_text(text: str) -> bool:
    return any_number(text) in (0, 1) or (any_number(text) is None and parse_switch(text) is not None) or text in "xX"


class Columns:
    """The columns of one log."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.at = cache(self._column)
        self.key = cache(self._key)

    def _column(self, place: int) -> Column:
        cells = self.table.cells(place)
        # Spreadsheets are told that a cell is text by an apostrophe before it.
        texts = [code_text(text.removeprefix("'").strip()) for text in cells.texts]
        first: dict[str, tuple[int, str]] = {}
        codes = [first.setdefault(name_key(text), (len(first), text))[0] for text in texts]
        return Column(self.table.names[place], [text for _, text in first.values()], np.array(codes)[cells.codes])

    def _key(self, places: Places) -> Array:
        """For each row, a number that it shares with the rows that agree in these columns."""
        if not places:
            return np.zeros(len(self.table), np.int64)
        column = self.at(places[-1])
        key: Array = np.unique(self.key(places[:-1]) * len(column.texts) + column.codes, return_inverse=True)[1]
        return key

    def count(self, places: Places, rows: Array | slice = slice(None)) -> int:
        return int(np.count_nonzero(np.bincount(self.key(places)[rows])))

    def determine(self, places: Places, others: Places, rows: Array | slice = slice(None)) -> bool:
        """Whether rows that agree in `places` also agree in `others`."""
        return self.count(places, rows) == self.count((*places, *others), rows)

    def are_alike(self, places: Places, others: Places) -> bool:
        """Whether the one is only another spelling of the other."""
        return self.determine(places, others) and self.determine(others, places)

    def label(self, places: Places, row: int) -> str:
        return ".".join(filter(None, (self.at(place).texts[self.at(place).codes[row]] for place in places)))
