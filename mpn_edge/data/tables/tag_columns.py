"""Finds the columns that tell a table's signals apart. Two sensors must never become one channel."""

import numpy as np

from mpn_edge.data.names import has_word, is_machine_heading, matching, require_matching, words_of
from mpn_edge.data.request import DataRequest
from mpn_edge.data.tables.cell_types import is_word
from mpn_edge.data.tables.date_order import likeliest_seconds
from mpn_edge.data.tables.quality import QUALITY_WORDS, is_quality
from mpn_edge.data.tables.stamp_columns import Stamps
from mpn_edge.data.tables.table import Table
from mpn_runtime.arrays import Array
from mpn_runtime.text.spellings import name_key

_TAG_WORDS = "tag tagname tagpath point pointname name variable varname signal channel sensor item metric parameter"
_TAG_WORDS += " key field entity"
_ID_WORDS = "id tagid tagindex pointid sensorid"
_VALUE_WORDS = "value values val reading result wert messwert valor valeur varvalue"
_MACHINE_WORDS = "unit machine asset device"
_NO_TAG_WORDS = f"flag flags uom units comment comments operator user {QUALITY_WORDS}"


def named_columns(table: Table, wanted: str | None, flag: str) -> list[int]:
    names = require_matching([wanted], table.names, flag, table.source) if wanted else []
    return [table.names.index(name) for name in names]


def tag_columns(table: Table, stamps: Stamps, others: list[int], request: DataRequest) -> list[int]:
    """A table is long when a column of names is what tells rows with the same time apart, or its header says so."""
    if request.tag_column:
        return named_columns(table, request.tag_column, "--tag-column")
    if len(others) < 2:
        return []
    declared = matching(request.fault_columns + request.categorical + request.context, table.names)
    others = [i for i in others if table.names[i] not in declared]
    is_text = {i: bool(np.mean([is_word(text) for text in table.sample(i, 50)] or [False]) > 0.9) for i in others}
    # Numbers with a unit after them look like words.
    is_text = {i: is_text[i] and not is_value_name(table.names[i]) for i in others}
    has_value = any(is_value_name(table.names[i]) for i in others)
    if not has_value and any(has_word(table.names[i], "entity") for i in others):
        has_value = any(name_key(table.names[i]) == "state" for i in others)
    named = [
        i for i in others if has_word(table.names[i], f"{_TAG_WORDS} {_ID_WORDS}") and not is_value_name(table.names[i])
    ]
    tags = sorted(named, key=lambda i: not is_text[i])[:1] if has_value and len(others) <= 12 else []
    if tags and not is_text[tags[0]] and not has_word(table.names[tags[0]], f"{_ID_WORDS} tag point"):
        tags = []

    def repeats(columns: list[int]) -> float:
        key = table.machine_numbers * len(stamps.cells.distinct) + stamps.cells.codes
        for column in columns:
            key = np.unique(key, return_inverse=True)[1] * len(table) + table.cells(column).codes
        return 1 - len(np.unique(key)) / len(table)

    identifiers = [i for i in others if is_text[i] or has_word(table.names[i], f"{_ID_WORDS} {_MACHINE_WORDS}")]
    candidates = [i for i in identifiers if i not in tags and len(table.cells(i).distinct) <= len(table) / 2]
    while candidates and (left := repeats(tags)) > 0.3:
        best = min(candidates, key=lambda i: repeats([*tags, i]))
        if repeats([*tags, best]) > 0.9 * left:
            break
        tags.append(candidates.pop(candidates.index(best)))
    tags += [i for i in _series_columns(table, others) if i not in tags]
    if not tags and len(others) <= 3 and (has_value or not table.has_header):
        # Tags logged at times of their own: names that take turns beside a single column of values.
        texts = [i for i in candidates if is_text[i] and not is_quality(table, i)]
        texts = [i for i in texts if not has_word(table.names[i], _NO_TAG_WORDS)]
        if texts and (has_value or (np.diff(table.cells(texts[0]).codes) != 0).mean() > 0.5):
            tags = texts[:1]
    candidates = [i for i in candidates if i not in tags and not has_word(table.names[i], _NO_TAG_WORDS)]
    seconds = likeliest_seconds(stamps, stamps, request.date_order) if candidates else np.empty(0)
    for column in sorted(candidates, key=lambda i: not is_text[i]):
        # In a wide table, a mode may change from row to row too; there the heading must say that it names something.
        may_take_turns = (
            bool(tags) or has_value or has_word(table.names[column], f"{_TAG_WORDS} {_ID_WORDS} {_MACHINE_WORDS}")
        )
        if len(others) > len(tags) + 1 and _splits_series(table, seconds, tags, column, may_take_turns):
            tags.append(column)
    return sorted(tags)


def _series_columns(table: Table, others: list[int]) -> list[int]:
    """InfluxDB's tags. It writes one series after the other, so their times need not show that they differ."""
    if "series_columns" in table.format:
        found = [i for i in others if table.names[i] in table.format["series_columns"]]
    elif {"_time", "_value"} <= set(table.names):
        found = [i for i in others if table.names[i] not in ("result", "table", "_value")]
    else:
        is_first_version = table.names[0] == "name" and "time" in table.names[1:3]
        found = [i for i in others if is_first_version and _is_tag_of_first_version(table, i)]
    return [i for i in found if table.names[i] not in ("_start", "_stop") and len(table.cells(i).distinct) > 1]


def _is_tag_of_first_version(table: Table, column: int) -> bool:
    """Nothing marks them there. But unlike a field of text, a tag's rows come in one run."""
    cells = table.cells(column)
    is_one_run_each = np.count_nonzero(np.diff(cells.codes)) == len(cells.distinct) - 1
    return table.names[column] in ("name", "tags") or (is_one_run_each and all(map(is_word, cells.texts[:50])))


def _splits_series(table: Table, seconds: Array, tags: list[int], column: int, may_take_turns: bool) -> bool:
    """Whether the column's values run side by side in time, though no two rows need share a time."""
    key, cells = table.machine_numbers, table.cells(column)
    for tag in tags:
        key = np.unique(key * len(table) + table.cells(tag).codes, return_inverse=True)[1]
    rows = np.flatnonzero(cells.filled & ~np.isnan(seconds))

    def changes(order: Array) -> int:
        return int(((np.diff(cells.codes[order]) != 0) & (np.diff(key[order]) == 0)).sum())

    in_time, as_written = (changes(rows[np.lexsort(by)]) for by in ((seconds[rows], key[rows]), (key[rows],)))
    pairs, counts = np.unique(key[rows] * len(table) + cells.codes[rows], return_counts=True)
    largest = np.zeros(key.max() + 1, int)
    np.maximum.at(largest, pairs // len(table), counts)
    # A state changes now and then; a second series comes between the rows of the first all the time.
    is_interleaved = in_time >= max(4, len(rows) - largest.sum()) * 0.8
    return is_interleaved and (may_take_turns or 3 * as_written < in_time)


def is_value_name(name: str) -> bool:
    return (has_word(name, _VALUE_WORDS) or name_key(name).endswith("value")) and len(words_of(name)) <= 3


def is_tag_heading(name: str) -> bool:
    return has_word(name, f"{_TAG_WORDS} measurement") and not is_machine_heading(name)
