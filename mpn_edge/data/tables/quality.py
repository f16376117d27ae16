"""Quality columns, which say of each reading whether it is good."""

import re
from itertools import pairwise

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_edge.data.names import has_word
from mpn_edge.data.tables.cell_types import any_number
from mpn_edge.data.tables.table import Table
from mpn_runtime.arrays import Array
from mpn_runtime.text.wording import counted, listed, quoted

QUALITY_WORDS = "quality qualität status validity opcquality"
_GOOD = re.compile(r"|\{?(good|ok|valid|normal|true|gut)\b.*|good_.*", re.IGNORECASE)


def is_quality(table: Table, column: int) -> bool:
    sample = table.sample(column)
    return sum(bool(_GOOD.fullmatch(text)) or any_number(text) == 192 for text in sample) > len(sample) / 2


def with_quality(table: Table, others: list[int], findings: Findings) -> dict[int, Array | None]:
    """A wide table's columns of readings, each with its good rows if a quality column stands beside it."""
    qualities = [i for i in others if _is_wide_quality(table, i)]
    values = {i for i in others if i not in qualities and not has_word(table.names[i], "flag flags")}
    after, before = dict(pairwise(others)), dict(pairwise(others[::-1]))  # a time may stand between them
    leads = all(after.get(i) in values for i in qualities) and not all(before.get(i) in values for i in qualities)
    beside = after if leads else before
    rated = {beside[i]: i for i in qualities if i in beside}
    good = {i: good_rows(table, quality, findings) for i, quality in rated.items()}
    return {i: good.get(i) for i in others if i not in rated.values()}


def _is_wide_quality(table: Table, column: int) -> bool:
    sample = table.sample(column) if has_word(table.names[column], QUALITY_WORDS) else []
    says_good = any(text.casefold().startswith(("good", "{ok}")) or any_number(text) == 192 for text in sample)
    return says_good and is_quality(table, column)


def good_rows(table: Table, column: int, findings: Findings) -> Array:
    cells = table.cells(column)
    texts = cells.texts
    numbers = [any_number(text) for text in texts]
    is_good = [bool(_GOOD.fullmatch(text)) or 192 <= (n or 0) <= 219 for text, n in zip(texts, numbers, strict=True)]
    if not any(good and text for good, text in zip(is_good, texts, strict=True)):
        # 0 is bad in classic OPC and good in OPC UA: with nothing to go by, most readings are good ones.
        is_good[int(cells.counts.argmax())] = True
    good: Array = np.array(is_good)[cells.codes]
    if not good.all():
        bad = listed(quoted(text) for text, good in zip(texts, is_good, strict=True) if not good)
        findings.warn(
            "quality", f"{table.source}: left out {counted(int((~good).sum()), 'reading')} whose quality is {bad}"
        )
    findings.drop(table.names[column], "quality codes, used to leave out bad readings")
    return good
