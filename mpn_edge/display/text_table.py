"""Aligned plain-text tables."""

import re
from collections.abc import Sequence

from mpn_runtime.text.wording import printable

Table = tuple[list[str], list[list[str]]]  # the header, and the rows
_FIGURE = re.compile(r"[-+]?[\d,.]*(%| s| min| h| days)?")


def text_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """Columns of figures are set flush right."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    columns = list(zip(*cells, strict=True))
    formats = [
        (">" if i and all(_FIGURE.fullmatch(cell) for cell in column[1:]) else "<")
        + str(min(60, max(map(len, column))))
        for i, column in enumerate(columns)
    ]
    return ["  ".join(map(format, row, formats)).rstrip() for row in cells]


def figure(value: float | None, digits: int = 3) -> str:
    return "-" if value is None or value != value else f"{value:.{digits}f}"


def share(value: float | None) -> str:
    return "-" if value is None or value != value else f"{value:.0%}"
