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
_MOST_COLUMNS_OF_A_LONG_TABLE = 12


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
    search = _TagSearch(table, stamps, [i for i in others if table.names[i] not in declared])
    tags = search.named_by_heading()
    tags += search.telling_repeated_times_apart(tags)
    tags += [i for i in _series_columns(table, search.columns) if i not in tags]
    tags = tags or search.taking_turns()
    return sorted(tags + search.splitting_series(tags, request.date_order))


class _TagSearch:
    """The rules by which some of these columns are tag columns. `tags` are those that earlier rules have found."""

    def __init__(self, table: Table, stamps: Stamps, columns: list[int]) -> None:
        self._table, self._stamps, self.columns = table, stamps, columns
        self._texts = {i for i in columns if _holds_words(table, i)}
        self._has_value = _has_value_column([table.names[i] for i in columns])
        identifiers = [i for i in columns if i in self._texts or self._is_headed(i, _ID_WORDS, _MACHINE_WORDS)]
        self._candidates = [i for i in identifiers if len(table.cells(i).distinct) <= len(table) / 2]

    def named_by_heading(self) -> list[int]:
        """One that is headed as a tag, beside one that is headed as a value."""
        if not self._has_value or len(self.columns) > _MOST_COLUMNS_OF_A_LONG_TABLE:
            return []
        named = [i for i in self.columns if self._is_headed(i, _TAG_WORDS, _ID_WORDS)]
        best = self._texts_first([i for i in named if not is_value_name(self._table.names[i])])[:1]
        return [i for i in best if i in self._texts or self._is_headed(i, _ID_WORDS, "tag point")]

    def telling_repeated_times_apart(self, tags: list[int]) -> list[int]:
        """While many rows share their time, the column that tells most of them apart."""
        found, candidates = list[int](), [i for i in self._candidates if i not in tags]
        while candidates and (left := self._repeated_share(tags + found)) > 0.3:
            best = min(candidates, key=lambda i: self._repeated_share([*tags, *found, i]))
            if self._repeated_share([*tags, *found, best]) > 0.9 * left:
                break
            found.append(best)
            candidates.remove(best)
        return found

    def taking_turns(self) -> list[int]:
        """Tags logged at times of their own: names that take turns beside a single column of values."""
        table = self._table
        if len(self.columns) > 3 or (table.has_header and not self._has_value):
            return []
        texts = [i for i in self._candidates if i in self._texts and not is_quality(table, i)]
        first = [i for i in texts if not self._is_headed(i, _NO_TAG_WORDS)][:1]
        return [i for i in first if self._has_value or (np.diff(table.cells(i).codes) != 0).mean() > 0.5]

    def splitting_series(self, tags: list[int], date_order: str | None) -> list[int]:
        """Those whose values run side by side in time, within what the tags give as one series."""
        candidates = [i for i in self._candidates if i not in tags and not self._is_headed(i, _NO_TAG_WORDS)]
        if not candidates:
            return []
        seconds, found = likeliest_seconds(self._stamps, self._stamps, date_order), list[int]()
        for column in self._texts_first(candidates):
            known = tags + found
            # In a wide table a mode may change from row to row too, so the heading must say that it names something.
            is_named = self._is_headed(column, _TAG_WORDS, _ID_WORDS, _MACHINE_WORDS)
            may_take_turns = bool(known) or self._has_value or is_named
            if len(self.columns) > len(known) + 1 and _splits_series(
                self._table, seconds, known, column, may_take_turns
            ):
                found.append(column)
        return found

    def _is_headed(self, column: int, *words: str) -> bool:
        return has_word(self._table.names[column], " ".join(words))

    def _texts_first(self, columns: list[int]) -> list[int]:
        return sorted(columns, key=lambda i: i not in self._texts)

    def _repeated_share(self, tags: list[int]) -> float:
        """Of the rows, those that have the machine, the time and these tags of another."""
        table, times = self._table, self._stamps.cells
        key = table.machine_numbers * len(times.distinct) + times.codes
        for column in tags:
            key = np.unique(key, return_inverse=True)[1] * len(table) + table.cells(column).codes
        return 1 - len(np.unique(key)) / len(table)


def _holds_words(table: Table, column: int) -> bool:
    """Numbers with a unit after them look like words, so a column that is headed as a value never does."""
    share = np.mean([is_word(text) for text in table.sample(column, 50)] or [False])
    return bool(share > 0.9) and not is_value_name(table.names[column])


def _has_value_column(names: list[str]) -> bool:
    """Home Assistant calls it the state of an entity."""
    has_state = any(has_word(name, "entity") for name in names) and "state" in map(name_key, names)
    return has_state or any(map(is_value_name, names))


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
