"""Rows with more or fewer fields than the header: mends those whose message holds the separator, and drops the rest."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpn_edge.data.findings import Findings
from mpn_edge.data.limits import DataError
from mpn_edge.data.names import has_word
from mpn_edge.data.tables.cell_types import is_data, is_numeric_time
from mpn_edge.data.tables.table import Table
from mpn_runtime.text.stamps import split_stamp
from mpn_runtime.text.wording import counted, quoted

_TEXT_WORDS = "message msg text description comment comments summary alarm fault event meldung meldetext mensaje"
_SAMPLE_ROWS = 2000
_ZONE = re.compile(r"Z|UTC|GMT|(UTC|GMT)?[-+]\d[\d:]*|[CEMPW][DES]S?T")


def with_split_texts_joined(table: Table, named: int, findings: Findings) -> Table:
    """Joins each long row's extra fields where the fields after them then look most like those of other rows."""
    if table.format["kind"] != "text" or not len(table):
        return table
    width = named or int(np.bincount(table.widths).argmax())
    if table.widths.min() > width and not table.sample(int(table.widths.min()) - 1, 1):
        width = int(table.widths.min())  # every row ends in a separator
    is_long = table.widths > width
    if not is_long.any():
        return table
    whole = table.keeping(~is_long).head(_SAMPLE_ROWS)
    seen = [Counter(look for row in whole for look in _looks(row[i])) for i in range(width)]
    is_text = [has_word(name, _TEXT_WORDS) for name in table.names[:width]]
    rows = list(zip(*(column.filter(is_long).to_pylist() for column in table.columns), strict=True))
    mended, joined_at = [], Counter[int]()
    for row, count in zip(rows, table.widths[is_long].tolist(), strict=True):
        cells, place = _mended(list(row[:count]), width, table.format["delimiter"], seen, is_text)
        mended.append(cells + [""] * (len(row) - len(cells)))
        joined_at.update([] if place is None else [place])
    if not joined_at:
        return table
    findings.warn(
        "split texts",
        f"{table.place(int(is_long.argmax()))}: in {counted(joined_at.total(), 'row')}, the separator stands without "
        f"quotes within {quoted(table.names[joined_at.most_common(1)[0][0]])}; it was taken as part of that text",
    )
    pairs = zip(table.columns, zip(*mended, strict=True), strict=True)
    columns = [pc.replace_with_mask(old.combine_chunks(), is_long, pa.array(new, pa.string())) for old, new in pairs]
    return replace(table, columns=[pa.chunked_array([column]) for column in columns])


def with_message_joined(table: Table) -> Table:
    """For lines of text, such as '2024-03-13 06:00:00 +0100 Mains lost': its times, and all that follows."""
    if not len(table):
        return table
    first = table.head(1)[0]
    edges = [0]
    while ends := [n for n in range(edges[-1] + 1, min(edges[-1] + 7, len(first))) if _is_stamp(first[edges[-1] : n])]:
        edges.append(max(ends))
    are_fields = np.ptp(table.widths) == 0 and any(map(is_data, first[edges[-1] :]))
    if len(edges) == 1 or are_fields:
        return table
    parts = (table.columns[start:end] for start, end in pairwise([*edges, len(first)]))
    columns = [pc.utf8_trim(pc.binary_join_element_wise(*each, " "), " -:") for each in parts]
    names, widths = table.names[: len(columns)], np.full(len(table), len(columns))
    return replace(table, columns=columns, names=names, units=[""] * len(columns), widths=widths)


def _is_stamp(words: list[str]) -> bool:
    """With nothing after it."""
    if (stamp := split_stamp(text := " ".join(words))) is None:
        return is_numeric_time(text)
    return not stamp.zone or (_ZONE.fullmatch(stamp.zone) is not None and text.endswith(stamp.zone))


def _mended(
    cells: list[str], width: int, delimiter: str, seen: list[Counter[str]], is_text: list[bool]
) -> tuple[list[str], int | None]:
    """The row, and the column in which fields were joined. It stays as it is where two columns fit alike."""
    extra = len(cells) - width
    options: list[tuple[list[str], int | None]] = [] if any(cells[width:]) else [(cells[:width], None)]
    for i in range(width):
        text = delimiter.join(cells[i : i + extra + 1])
        is_number = extra == 1 and re.fullmatch(r"\s*-?\d+,\d+\s*", text)
        if cells[i].strip() and (is_number or (re.search(r"[^\W\d]", cells[i]) and cells[i + extra].strip())):
            options.append(([*cells[:i], text, *cells[i + extra + 1 :]], i))

    def fit(option: tuple[list[str], int | None]) -> float:
        row, place = option
        alike = sum(bool(seen[i][look]) for i, cell in enumerate(row) for look in _looks(cell))
        return alike + (2.5 if place is None else 1.5 * is_text[place] + 0.25 * (" " in row[place].strip()))

    options.sort(key=fit, reverse=True)
    is_clear = len(options) == 1 or (len(options) > 1 and fit(options[0]) > fit(options[1]))
    return options[0] if is_clear else (cells, None)


def _looks(cell: str) -> tuple[str, ...]:
    """The text itself, its pattern of letters and digits, and which of those it has at all."""
    pattern = re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", cell.strip()))
    return f"={cell.strip()}", f"~{pattern}", "text" if "a" in pattern else "number" if "9" in pattern else "blank"


def without_misshapen_rows(table: Table, findings: Findings, named: int, is_log: bool = False) -> Table:
    """Rows that were cut off or run together would put values under the wrong names."""
    if table.format["kind"] != "text" or not len(table):
        return table
    usual = int(np.bincount(table.widths).argmax())
    spills = np.zeros(len(table), bool)
    for column in table.columns[named or usual :]:
        spills |= pc.not_equal(pc.utf8_trim_whitespace(column), "").to_numpy(zero_copy_only=False)
    if named and (spills.mean() > 0.05 or (is_log and spills.any())):
        row = int(spills.argmax())
        raise DataError(
            f"{table.place(row)}: {table.widths[row]} fields, but the header names {named}. Decimal commas or commas "
            "in a text need quotes or another separator; or name the right ones with --delimiter and --header-row"
        )
    short = table.widths < min(usual, named or usual)
    # Many short rows are a writer that leaves out empty cells at the end; a few are damage.
    damaged = spills | (short if not is_log and short.sum() <= max(1, len(table) // 100) else False)
    if damaged.any():
        findings.warn(
            "damaged rows",
            f"{table.place(int(damaged.argmax()))}: left out {counted(int(damaged.sum()), 'row')} "
            f"without the usual {usual} fields (cut off, run together, or a footer)",
        )
    return table.keeping(~damaged)
