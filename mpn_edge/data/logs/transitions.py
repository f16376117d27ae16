"""Finds in a log the words that say that a fault came or went."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from mpn_edge.data.logs.layout import BLANK
from mpn_edge.data.names import matching
from mpn_edge.data.tables.table import Table
from mpn_runtime.text.state_words import IGNORED, known_meaning

_WORD_AT_EDGE = {
    "last": re.compile(r"(?P<name>.*[^\s:,-])[\s:,-]+[(\[]?(?P<word>[^\W\d]{2,})[)\]]?"),
    "first": re.compile(r"[(\[]?(?P<word>[^\W\d]{2,})[)\]]?[\s:,-]+(?P<name>.+)"),
}


def named_by(words: Sequence[str], texts: Sequence[str]) -> list[str]:
    """The texts that --raised or --cleared names."""
    found = matching([word or BLANK for word in words], [text or BLANK for text in texts])
    return [text for text in texts if (text or BLANK) in found]


def split_names(heading: str, edges: Iterable[str] = _WORD_AT_EDGE) -> list[str]:
    """The headings of the columns that may be split from this one."""
    return [name for edge in edges for name in (f"{heading} without its {edge} word", f"{edge} word of {heading}")]


def with_states_split_off(table: Table, column: int, said: Sequence[str]) -> Table:
    """For messages such as 'Fan failure ON' and 'Fan failure OFF': two more columns, with the name and the state."""
    cells, heading = table.cells(column), table.names[column]
    if len(cells.distinct) > len(table) / 2 + 2:
        return table
    for edge, pattern in _WORD_AT_EDGE.items():
        names, states = cells.texts, [""] * len(cells.distinct)
        meanings: dict[str, set[object]] = {}
        for i, text in enumerate(cells.texts):
            if len(text) < 300 and (parts := pattern.fullmatch(text)):
                meaning = parts["word"] if named_by(said, [parts["word"]]) else known_meaning(parts["word"])
                if meaning is not None:
                    names[i], states[i] = parts["name"], parts["word"]
                    meanings.setdefault(parts["name"], set()).add(meaning)
        is_paired = np.array([len(meanings.get(name, set()) - {IGNORED}) > 1 for name in names])
        if cells.counts[is_paired].sum() > 0.6 * len(table):
            of_names, of_states = split_names(heading, [edge])
            return table.with_column(of_names, names, cells.codes).with_column(of_states, states, cells.codes)
    return table
