"""The words by which a log says that a fault came or went."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from mpn_edge.data.names import matching
from mpn_edge.data.request import DataRequest
from mpn_edge.data.tables.table import Table
from mpn_runtime.text.spellings import OFF_WORDS, ON_WORDS

_RAISED = re.compile(
    "|".join(ON_WORDS.split()) + r"|raised?|activated?|act|alm|in( alarm)?|set|start(ed)?|begin|came|come|coming"
    r"|occurred|triggered|1(\.0+)?|offnormal|unack_alm|cfn|kommt|gekommen|k|\+"
    r"|(high|low|hi|lo)([ _-]?(high|low|hi|lo|limit|alarm))?|warning|critical|trip(ped)?|fail(ed|ure)?|problem|firing"
)
_CLEARED = re.compile(
    "|".join(OFF_WORDS.split()) + r"|clear(ed)?|clr|deactivated?|rtn|return(ed)?( to normal)?|out|reset|end(ed)?|gone"
    r"|going|went|resolved|restored|recovered|0(\.0+)?|(un)?ack_rtn|geht|gegangen|g|-"
)
_ACKNOWLEDGED = re.compile(r"ack(ed|nowledged?)?|ack_alm|quittiert|q|shelved|silenced")
_ENDS_IN_A_WORD = re.compile(r"(.*[^\s:,-])[\s:,-]+\(?([^\W\d]{2,})\)?")


def transition_of(text: str, request: DataRequest) -> str | None:
    """'raised', 'cleared', 'acknowledged', or None for a word that is none of them."""
    for kind, words in (("raised", request.raised), ("cleared", request.cleared)):
        if words and matching(words, [text]):
            return kind
    first = re.split(r"\s*[,/|;]\s*", text.casefold())[0]
    kinds = (("raised", _RAISED), ("cleared", _CLEARED), ("acknowledged", _ACKNOWLEDGED))
    return next((kind for kind, pattern in kinds if pattern.fullmatch(first)), None)


def with_states_split_off(table: Table, column: int, request: DataRequest) -> Table | None:
    """For messages such as 'Fan failure ON' and 'Fan failure OFF': their last words become a last column."""
    cells = table.cells(column)
    names, states = cells.texts, [""] * len(cells.distinct)
    stems: dict[str | None, set[str]] = {"raised": set(), "cleared": set()}
    for i, text in enumerate(cells.texts):
        if (
            len(text) < 300
            and (parts := _ENDS_IN_A_WORD.fullmatch(text))
            and (kind := transition_of(parts[2], request))
        ):
            names[i], states[i] = parts[1], parts[2]
            stems.setdefault(kind, set()).add(parts[1])
    paired = stems["raised"] & stems["cleared"]
    if cells.counts[np.array([name in paired for name in names])].sum() <= 0.8 * len(table):
        return None
    columns = [*table.columns, pa.chunked_array([pa.array(states).take(cells.codes)])]
    columns[column] = pa.chunked_array([pa.array(names).take(cells.codes)])
    heading = f"last word of {table.names[column]}"
    return replace(table, columns=columns, names=[*table.names, heading], units=[*table.units, ""])
