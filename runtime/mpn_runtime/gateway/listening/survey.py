"""Gathers, for each wire name, what has arrived."""

import csv
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mpn_runtime.errors import RecordError
from mpn_runtime.stream.parser import PHM_BY_WIDTH
from mpn_runtime.tags.forms import readings_of
from mpn_runtime.tags.items import Line, LineReader
from mpn_runtime.tags.reading import Batch, Reading
from mpn_runtime.tags.resolver import MOST_NAMES
from mpn_runtime.tags.vocabulary import Vocabulary
from mpn_runtime.text.spellings import parse_number
from mpn_runtime.text.stamps import split_stamp
from mpn_runtime.text.wording import quoted


@dataclass
class Heard:
    last: Reading
    first_at: float
    last_at: float
    count: int = 0
    stands: bool = False

    @property
    def interval(self) -> float | None:
        return (self.last_at - self.first_at) / (self.count - 1) if self.count > 1 else None


class Survey:
    """`columns` are the names of a row without a header, after its time."""

    def __init__(self, words: Vocabulary, columns: Sequence[str]) -> None:
        self._words, self._columns = words, list(columns)
        self._readers: dict[str, LineReader] = {}
        self._header: list[str] = []
        self.heard: dict[str, Heard] = {}
        self.problems: dict[str, str] = {}
        self.problem_counts: Counter[str] = Counter()

    def complain(self, code: str, message: str) -> None:
        self.problems.setdefault(code, message)
        self.problem_counts[code] += 1

    def take(self, line: Line | Batch, topic: str, source: str) -> None:
        try:
            batch = line if isinstance(line, Batch) else Batch(self.read(line, topic, source)[1])
        except RecordError as error:
            self.complain(error.code, str(error))
            return
        now = time.monotonic()
        for reading in batch.readings:
            name = reading.name[:500]
            if name not in self.heard and len(self.heard) >= MOST_NAMES:
                self.complain("too_many", f"more than {MOST_NAMES:,} names arrive; listen to fewer topics")
                continue
            heard = self.heard.setdefault(name, Heard(reading, now, now))
            shown = reading.value[:200] if isinstance(reading.value, str | list) else reading.value
            heard.last, heard.last_at, heard.stands = reading._replace(name=name, value=shown), now, batch.stands
            heard.count += 1

    def read(self, line: Line, topic: str, source: str) -> tuple[Any, list[Reading]]:
        """The item that the line completes, with a row as an object, and its readings."""
        item = self._readers.setdefault(source, LineReader(self.complain)).item_of(line)
        if item is None:
            return None, []
        if (readings := readings_of(item, topic, self._words)) is not None:
            return item, readings
        readings = self._of_row(item, topic)
        values = {reading.name.removeprefix(f"{topic}/"): reading.value for reading in readings}
        return ({"time": readings[0].time} | values if readings else None), readings

    def _of_row(self, text: str, topic: str) -> list[Reading]:
        delimiter = next((mark for mark in "\t;,|" if mark in text), None)
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True)) if delimiter else []
        except csv.Error:
            cells = []
        has_data = any(split_stamp(cell) or parse_number(cell.replace(",", "."), ".") is not None for cell in cells)
        if not cells:
            raise RecordError("bad_line", f"{quoted(text)} has no form that is known")
        if not has_data:
            self._header = cells
            return []
        if len(cells) == len(self._header):
            row = dict(zip(self._header, cells, strict=True))
            if split_stamp(cells[0]) and self._words.time_in(row)[0] is None:  # as `run` takes it
                row["time"] = row.pop(self._header[0])
            return readings_of(row, topic, self._words) or []
        if len(cells) > 2 and split_stamp(cells[1]) and (columns := PHM_BY_WIDTH.get(len(cells))):
            return [
                Reading(f"{cells[0]}.{name}", cell, cells[1]) for name, cell in zip(columns, cells[2:], strict=True)
            ]
        at = cells.pop(0) if split_stamp(cells[0]) else None
        fits = self._columns and len(cells) - len(self._columns) in (0, 1)
        names = [*self._columns, "faults"] if fits else [f"column {i + 1}" for i in range(len(cells))]
        return [Reading(name, cell, at) for name, cell in zip(names, cells, strict=False)]
