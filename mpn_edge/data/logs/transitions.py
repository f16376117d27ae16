"""Finds in a log the words that say that all is well, or that a fault came or went."""

import re
from collections.abc import Sequence

import numpy as np

from mpn_edge.data.logs.reading import BLANK
from mpn_edge.data.names import matching
from mpn_edge.data.tables.table import Table
from mpn_runtime.text.spellings import NO_FAULT_WORDS
from mpn_runtime.text.state_words import IGNORED, known_meaning

_HEALTHY = re.compile(
    r"(no|keine?|sin|pas de|aucune?|geen|nessun) ?(active )?"
    r"(warning|alarm|fault|error|fehler|störung|warnung|défaut)\w*"
    r"|(system|all|alles|machine|turbine) (ok|normal)|(\w+ )?in (operation|betrieb)|(normal )?(run|running|operation)"
    r"|operating|production|producing|betrieb|ready"
)
_WORD_AT_EDGE = {
    "last": re.compile(r"(?P<name>.*[^\s:,-])[\s:,-]+[(\[]?(?P<word>[^\W\d]{2,})[)\]]?"),
    "first": re.compile(r"[(\[]?(?P<word>[^\W\d]{2,})[)\]]?[\s:,-]+(?P<name>.+)"),
}


def says_healthy(text: str) -> bool:
    return text.casefold() in NO_FAULT_WORDS or _HEALTHY.fullmatch(text.casefold().rstrip(".")) is not None


def named_by(words: Sequence[str], texts: Sequence[str]) -> list[str]:
    """The texts that --raised or --cleared names."""
    found = matching([word or BLANK for word in words], [text or BLANK for text in texts])
    return [text for text in texts if (text or BLANK) in found]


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
            table = table.with_column(f"{heading} without its {edge} word", names, cells.codes)
            return table.with_column(f"{edge} word of {heading}", states, cells.codes)
    return table
