"""Reads a column of text as numbers, on/off states or categories."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpn_edge.data.limits import AmbiguityError
from mpn_edge.data.request import DataRequest
from mpn_edge.data.tables.cell_types import is_unit
from mpn_edge.data.tables.table import Cells, Table
from mpn_runtime.arrays import Array
from mpn_runtime.errors import UsageError
from mpn_runtime.text.spellings import SWITCH_WORDS, is_missing_text, parse_number
from mpn_runtime.text.wording import quoted

_PLAIN = r"^[-+]?(\d+(MARK\d*)?|MARK\d+)([eE][-+]?\d+)?$"
_SAMPLE = 1000
_WITH_SUFFIX = re.compile(r"(.*?\d)\s*([%°‰][\w/]{0,3}|[^\W\d][^\s]{0,9})(?:\s*\{ok\})?")


def _where(texts: Any, pattern: str) -> Array:
    found: Array = pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)
    return found


def proven_marks(texts: Any) -> set[str]:
    """The decimal marks that some cell can only mean as such: 1,5 or 0,123 or 1.234,5, but not 1,234."""
    marks = set()
    for mark, group in ((".", ","), (",", ".")):
        m, g = f"[{mark}]", f"[{group} ']"
        proof = rf"^[-+−(]?(\d*{m}(\d{{1,2}}|\d{{4,}})|(0?|\d{{4,}}){m}\d+|\d*{m}\d+[eE][-+]?\d+"
        proof += rf"|\d{{1,3}}({g}\d{{3}})+{m}\d+|\d{{1,3}}([{group}]\d{{3}}){{2,}})([^\d.,:/-][^\d]*|-)?$"
        if pc.any(pc.match_substring_regex(texts, proof)).as_py():
            marks.add(mark)
    return marks


class DecimalMarks:
    """Decides a column's decimal mark: by its own cells, else by the file's other columns, else by its separator."""

    def __init__(self, table: Table, columns: list[int], request: DataRequest, needs_proof: bool = False) -> None:
        self._table, self._needs_proof = table, needs_proof
        self._columns = columns
        self._chosen = {"point": ".", "comma": ","}.get(request.decimal or "", request.decimal)
        if self._chosen not in (None, ".", ","):
            raise UsageError("--decimal takes point or comma")
        self._in_file: set[str] | None = None
        self.used: set[str] = set()

    def of(self, cells: Cells, name: str) -> str:
        mark = self._chosen or self._decided(cells, name)
        if pc.any(pc.match_substring_regex(cells.distinct, rf"^[-+]?\d*[{mark}]\d")).as_py():
            self.used.add(mark)
        return mark

    def allows_a_point(self, column: Any) -> bool:
        """Whether `of` would surely give the point, for a column that Arrow can read as numbers."""
        if self._chosen == ",":
            return False
        sample = column.take(np.linspace(0, len(column) - 1, min(len(column), _SAMPLE)).astype(np.int64))
        if "." in proven_marks(sample) and _where(sample, r"^[-+]?\d*\.\d").any():
            self.used.add(".")
            return True
        return not pc.any(pc.match_substring(column, ".")).as_py()

    def _decided(self, cells: Cells, name: str) -> str:
        own = proven_marks(cells.distinct)
        doubtful = _where(cells.distinct, r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$")
        if len(own) == 1 or not doubtful.any():
            return min(own) if len(own) == 1 else "."
        example = cells.distinct.filter(doubtful)[0].as_py()
        mark = example[-4]
        if self._in_file is None:
            self._in_file = {m for i in self._columns for m in proven_marks(self._table.cells(i).distinct)}
        if len(self._in_file) == 1 and not own:
            return min(self._in_file)
        has_commas = _where(cells.distinct.filter(doubtful), ",").any()
        if not has_commas and (not (self._in_file or self._needs_proof) or self._table.format["kind"] != "text"):
            return "."
        if mark == "," and not self._in_file and self._table.format.get("delimiter") == ";":
            return ","
        as_decimals, as_thousands = ("comma", "point") if mark == "," else ("point", "comma")
        raise AmbiguityError(
            f"{self._table.source}, column {quoted(name)}: in {quoted(example)} the '{mark}' may mark decimals or "
            "thousands.",
            "Say which is the decimal mark with --decimal comma or --decimal point",
            "What does it mark?",
            "decimal",
            {as_decimals: "decimals", as_thousands: "thousands"},
        )


@dataclass(frozen=True)
class Values:
    """A column read as numbers, states or categories, with an entry for each distinct text."""

    numbers: Array  # NaN where it is no number
    is_number: Array
    is_switch: Array
    is_word: Array  # neither a number, an on/off word nor a known way of writing "no value"
    suffix: str


def plain_numbers(column: Any) -> Array | None:
    """For each row, if the column has nothing but finite numbers with a point, and gaps. Most columns are so."""
    is_gap = pc.equal(column, "")
    try:
        numbers: Array = (
            (pc.if_else(is_gap, None, column) if pc.any(is_gap).as_py() else column).cast(pa.float64()).to_numpy()
        )
    except pa.ArrowInvalid:
        return None
    return None if np.isinf(numbers).any() or np.isnan(numbers).all() else numbers


def parse_values(cells: Cells, mark: str, missing_words: frozenset[str] = frozenset()) -> Values:
    texts = cells.distinct
    is_number = _where(texts, _PLAIN.replace("MARK", f"[{mark}]")).copy()
    numbers = np.full(len(texts), np.nan)
    numbers[is_number] = pc.replace_substring(texts.filter(is_number), ",", ".").cast(pa.float64()).to_numpy()
    is_switch, is_word = np.zeros(len(texts), bool), np.zeros(len(texts), bool)
    suffixed: dict[int, tuple[float, str]] = {}
    rest = np.flatnonzero(~is_number)
    for i, text in zip(rest.tolist(), texts.take(rest).to_pylist(), strict=True):
        word = text.casefold()
        if word in missing_words or is_missing_text(text):
            continue
        if word in SWITCH_WORDS:
            numbers[i], is_switch[i] = SWITCH_WORDS[word], True
        elif (number := _number(text, mark)) is not None:
            numbers[i], is_number[i] = number, True
        else:
            is_word[i] = True
            if (parts := _WITH_SUFFIX.fullmatch(text)) and (number := _number(parts[1], mark)) is not None:
                suffixed[i] = number, text[len(parts[1]) :].strip()
    # One unit after the numbers is decoration. Several (W and kW) would be a silent error of scale.
    suffixes = Counter(suffix for _, suffix in suffixed.values())
    suffix = next(iter(suffixes)) if len(suffixes) == 1 and 2 * len(suffixed) >= is_word.sum() else ""
    if suffix.isalpha() and not is_unit(suffix) and all(number.is_integer() for number, _ in suffixed.values()):
        suffix *= all(" " in texts[i].as_py() for i in suffixed)  # 1st and 2B are names
    if suffix:
        for i, (number, _) in suffixed.items():
            numbers[i], is_number[i], is_word[i] = number, True, False
    return Values(numbers, is_number, is_switch, is_word, suffix)


def _number(text: str, mark: str) -> float | None:
    """A cell that can only be read with the other mark is read so: files are patched together from several."""
    number = parse_number(text, mark)
    return parse_number(text, "." if mark == "," else ",") if number is None else number
