"""--where: keeps the rows of a table that have certain values."""

from collections.abc import Sequence

import numpy as np

from mpn_edge.data.limits import DataError
from mpn_edge.data.names import matching, require_matching
from mpn_edge.data.request import Remembered
from mpn_edge.data.tables.cell_types import any_number
from mpn_edge.data.tables.table import Table
from mpn_runtime.errors import UsageError
from mpn_runtime.text.wording import listed, quoted


def filtered(tables: Sequence[Table], conditions: Sequence[str]) -> list[Table]:
    """Each condition holds in the tables that have its column. Values of one column are alternatives."""
    wanted: dict[str, list[str]] = {}
    headings = list(dict.fromkeys(name for table in tables for name in table.names))
    for condition in conditions:
        column, mark, values = (part.strip() for part in condition.partition("="))
        if not (column and mark):
            raise UsageError(f"--where: write {quoted(condition)} as COLUMN=VALUE")
        if not isinstance(condition, Remembered):
            require_matching([column], headings, "--where", listed((table.source for table in tables), 2))
        wanted.setdefault(column, []).append(values)
    kept = list(tables)
    for column, texts in wanted.items():
        places = {
            i: table.names.index(found[0]) for i, table in enumerate(kept) if (found := matching([column], table.names))
        }
        cells = {i: kept[i].cells(place) for i, place in places.items()}
        present = list(dict.fromkeys(text for each in cells.values() for text in each.texts))
        chosen = _meant(texts, present)
        if places and not chosen:
            raise DataError(
                f"--where: no row has {quoted(','.join(texts))} in {quoted(column)}. There are: {listed(present, 20)}"
            )
        for i, each in cells.items():
            kept[i] = kept[i].keeping(np.array([text in chosen for text in each.texts], bool)[each.codes])
    return kept


def _meant(wanted: list[str], present: list[str]) -> set[str]:
    numbers = {any_number(part.strip()) for text in wanted for part in text.split(",")} - {None}
    equal = {text for text in present if any_number(text.removeprefix("'")) in numbers or ("" in wanted and not text)}
    return equal | set(matching(wanted, present))
