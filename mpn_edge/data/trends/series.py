"""One channel's valid readings in time order, before the grid."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_edge.data.limits import MAX_CATEGORIES, DataError
from mpn_edge.data.request import DataRequest
from mpn_edge.data.tables.cell_types import any_number
from mpn_edge.data.tables.layouts import ChannelCells
from mpn_edge.data.tables.table import Cells
from mpn_edge.data.tables.values import Values, parse_values, plain_numbers
from mpn_runtime.arrays import Array
from mpn_runtime.model.card import Channel
from mpn_runtime.text.spellings import (
    LEAST_GARBAGE,
    PLACEHOLDERS,
    SWITCH_WORDS,
    WILD_MAGNITUDE,
    is_missing_text,
    name_key,
)
from mpn_runtime.text.wording import counted, listed, quoted

_LEAST_OVER_RANGE = 3
# In a column of states these are states, though among numbers they mean "no reading".
_STATE_WORDS = frozenset({"none", "error", "failed", "shutdown", "timeout"})
_PLAIN_SWITCH_WORDS = frozenset({"true", "false", "on", "off", "yes", "no"})

ValueKind = Literal["guess", "number", "category"]


@dataclass(frozen=True)
class Series:
    """One channel's readings in time order."""

    channel: Channel
    times: Array
    values: Array  # categories as codes
    unit: str = ""
    column: int = -1
    machines: Array | None = None  # of a family: each reading's. They are sorted by it first.

    def by_machine(self) -> dict[int, "Series"]:
        if self.machines is None or not len(self.machines):
            return {0: self}
        firsts = np.flatnonzero(np.diff(self.machines, prepend=-1)).tolist()
        return {
            int(self.machines[first]): replace(
                self, times=self.times[first:end], values=self.values[first:end], machines=None
            )
            for first, end in pairwise([*firsts, len(self.machines)])
        }

    @property
    def longest(self) -> "Series":
        """That of one machine, for what must be judged by neighbouring readings."""
        return max(self.by_machine().values(), key=lambda each: len(each.times))

    def keeping(self, kept: Array) -> "Series":
        machines = None if self.machines is None else self.machines[kept]
        return replace(self, times=self.times[kept], values=self.values[kept], machines=machines)


@dataclass(frozen=True)
class _Parsed:
    """One piece of a channel, with its cells read."""

    piece: ChannelCells
    cells: Cells
    values: Values


def read_series(
    pieces: Sequence[ChannelCells], reading: ValueKind, request: DataRequest, findings: Findings
) -> Series | None:
    """None, with a note, for a column that holds nothing to learn from."""
    name, suffix = pieces[0].name, ""
    if reading == "category" or (by_row := _plain(pieces)) is None:
        parsed = [_parse(piece, request) for piece in pieces]
        if reading == "category" or (reading == "guess" and _is_categorical(parsed)):
            return _category_series(parsed, reading, request, findings)
        _note_words(name, parsed, findings)
        by_row, suffix = [each.values.numbers[each.cells.codes] for each in parsed], parsed[0].values.suffix
    times, values, machines = _joined(pieces, by_row)
    garbage = _garbage_magnitude(values, request)
    missing = _missing_values(name, values, garbage or WILD_MAGNITUDE, request, findings)
    is_valid = (abs(values) < (garbage or WILD_MAGNITUDE)) & ~np.isin(values, missing)
    if not is_valid.any():
        findings.drop(name, "no valid reading")
        return None
    channel = Channel(name, missing_values=missing, suffix=suffix, missing_from=garbage)
    series = Series(channel, times, values, pieces[0].unit or channel.suffix, pieces[0].column, machines)
    return series if is_valid.all() else series.keeping(is_valid)


def _plain(pieces: Sequence[ChannelCells]) -> list[Array] | None:
    """Each piece's numbers, if no cell needs a closer look."""
    found = []
    for piece in pieces:
        column = piece.stamps.table.columns[piece.column]
        if piece.cells or (numbers := plain_numbers(column)) is None or not piece.marks.allows_a_point(column):
            return None
        found.append(numbers)
    return found


def _note_words(name: str, parsed: Sequence[_Parsed], findings: Findings) -> None:
    for each in parsed:
        if (rows := np.flatnonzero(each.values.is_word[each.cells.codes])).size:
            row = int(rows[0] if each.piece.rows is None else each.piece.rows[rows[0]])
            words = listed(
                (quoted(word, 20) for word in each.cells.distinct.filter(each.values.is_word).to_pylist()), 4
            )
            where = each.piece.stamps.table.place(row)
            findings.warn(
                "text among numbers",
                f"{where}: {counted(len(rows), 'cell')} of {name} with text ({words}) taken as missing",
            )


def read_codes(pieces: Sequence[ChannelCells]) -> Series:
    """Every cell's text as it stands, the empty one included."""
    parsed = [_parse(piece, DataRequest(decimal=".")) for piece in pieces]
    texts = sorted({text for each in parsed for text in each.cells.texts})
    position = {text: float(i) for i, text in enumerate(texts)}
    times, codes, machines = _joined(
        pieces, [np.array([position[text] for text in each.cells.texts])[each.cells.codes] for each in parsed]
    )
    return Series(Channel(pieces[0].name, kind="category", categories=tuple(texts)), times, codes, machines=machines)


def _parse(piece: ChannelCells, request: DataRequest) -> _Parsed:
    cells = piece.cells or piece.stamps.table.cells(piece.column)
    mark = request.decimal if request.decimal == "." else piece.marks.of(cells, piece.name)
    return _Parsed(piece, cells, parse_values(cells, mark, _missing_words(request)))


def _missing_words(request: DataRequest) -> frozenset[str]:
    return frozenset(text.strip().casefold() for text in request.missing_value)


def _is_categorical(parsed: Sequence[_Parsed]) -> bool:
    def rows(mask: str) -> int:
        return sum(int(each.cells.counts[getattr(each.values, mask)].sum()) for each in parsed)

    distinct_numbers = sum(int(each.values.is_number.sum()) for each in parsed)
    if distinct_numbers >= 10 or rows("is_number") > rows("is_word") + rows("is_switch"):
        return False
    words = {
        text.casefold() for each in parsed for text in each.cells.distinct.filter(each.values.is_switch).to_pylist()
    }
    # Running, Stopped and Fault are three states, not two.
    meanings = Counter(SWITCH_WORDS[word] for word in words)
    return rows("is_word") > 0 or (max(meanings.values(), default=0) > 1 and not words <= _PLAIN_SWITCH_WORDS)


def _category_series(
    parsed: Sequence[_Parsed], reading: ValueKind, request: DataRequest, findings: Findings
) -> Series | None:
    name, spellings, missing_words = parsed[0].piece.name, dict[str, str](), _missing_words(request)
    for text in (text for each in parsed for text in each.cells.texts):
        word = text.casefold()
        if word not in missing_words and (word in _STATE_WORDS or not is_missing_text(text)):
            spellings.setdefault(name_key(text), text)
        if len(spellings) > MAX_CATEGORIES:
            break
    if len(spellings) > MAX_CATEGORIES:
        reason = f"text with more than {MAX_CATEGORIES} different values, such as {quoted(text, 30)}"
        if reading == "category":
            raise DataError(f"{name} is {reason}; that is the limit for categories. Leave it out with --ignore")
        findings.drop(name, reason)
        return None
    if len(spellings) < 2 and reading == "guess":
        findings.drop(name, f"only ever says {listed(map(quoted, spellings.values())) or 'nothing'}")
        return None
    code_of = {key: float(code) for code, key in enumerate(sorted(spellings))}
    codes = [
        np.array([code_of.get(name_key(text), np.nan) for text in each.cells.texts])[each.cells.codes]
        for each in parsed
    ]
    times, values, machines = _joined([each.piece for each in parsed], codes)
    if not len(times):
        findings.drop(name, "no valid reading")
        return None
    channel = Channel(name, kind="category", categories=tuple(spellings[key] for key in code_of))
    return Series(channel, times, values, column=parsed[0].piece.column, machines=machines)


def _joined(pieces: Sequence[ChannelCells], by_row: Sequence[Array]) -> tuple[Array, Array, Array | None]:
    all_times, all_values, all_machines = [], [], []
    for piece, values in zip(pieces, by_row, strict=True):
        rows = slice(None) if piece.rows is None else piece.rows
        times = piece.stamps.seconds[rows]
        keep = ~(np.isnan(times) | np.isnan(values))
        if piece.is_good is not None:
            keep &= piece.is_good[rows]
        all_times.append(times if keep.all() else times[keep])
        all_values.append(values if keep.all() else values[keep])
        if (owners := piece.stamps.table.machine_of_row) is not None:
            all_machines.append(owners[rows][keep])
    machines = np.concatenate(all_machines) if all_machines else None
    times, values = (each[0] if len(pieces) == 1 else np.concatenate(each) for each in (all_times, all_values))
    if machines is None and (times[1:] >= times[:-1]).all():
        return times, values, None
    # Where the newest comes first, the lower of two rows with one time came first.
    order = np.arange(len(times))[:: -1 if np.sign(np.diff(times)).sum() < 0 else 1]
    order = order[np.lexsort([times[order]] if machines is None else [times[order], machines[order]])]
    return times[order], values[order], None if machines is None else machines[order]


def _garbage_magnitude(values: Array, request: DataRequest) -> float:
    """A bad register read as a float is a billion times any real reading. 0 where there is none such."""
    sizes = abs(values[(values != 0) & (abs(values) < WILD_MAGNITUDE)])
    if not len(sizes) or sizes.max() < LEAST_GARBAGE:
        return 0.0
    least = float(f"{max(LEAST_GARBAGE, 1e9 * np.quantile(sizes, 0.25)):.0e}")
    is_allowed = any(abs(any_number(text.strip()) or 0) >= least for text in request.valid_value)
    return least if sizes.max() >= least and not is_allowed else 0.0


def _missing_values(
    name: str, values: Array, wild: float, request: DataRequest, findings: Findings
) -> tuple[float, ...]:
    named = [number for text in request.missing_value if (number := any_number(text.strip())) is not None]
    allowed = [any_number(text.strip()) for text in request.valid_value]
    is_wild = abs(values) >= wild
    is_open = ~(is_wild | np.isin(values, named))
    found = [
        value for value in placeholders_among(values if is_open.all() else values[is_open]) if value not in allowed
    ]
    if count := int(np.isin(values, found).sum() + is_wild.sum()):
        shown = listed([f"{value:g}" for value in (*found, *values[is_wild][:1])])
        findings.warn(
            "placeholders",
            f"{name}: {counted(count, 'placeholder')} ({shown}) taken as missing. --valid-value keeps one",
        )
    return tuple(sorted({*named, *found}))


def placeholders_among(values: Array) -> list[float]:
    values = values if (is_number := abs(values) < WILD_MAGNITUDE).all() else values[is_number]
    # Compared in single precision too, as a historian may have stored 3276.7 as 3276.699951.
    is_suspect = np.isin(values.astype(np.float32), np.array(PLACEHOLDERS, np.float32))
    if not is_suspect.any():
        return []
    rest = values[~is_suspect] if not is_suspect.all() else np.zeros(1)
    low, high = np.quantile(rest, [0.001, 0.999])
    suspects, counts = np.unique(values[is_suspect], return_counts=True)
    is_far = (suspects < low - (high - low)) | (suspects > high + (high - low))
    # A sensor that is over its range writes the same mark again and again, just beyond all its readings.
    is_at_the_end = ((suspects < rest.min()) | (suspects > rest.max())) & (counts >= _LEAST_OVER_RANGE)
    found: list[float] = suspects[is_far | is_at_the_end].tolist()
    return found
