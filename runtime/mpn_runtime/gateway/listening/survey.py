"""Gathers, for each wire name, what has arrived."""

import csv
import re
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mpn_runtime.errors import RecordError
from mpn_runtime.stream.row_reader import PHM_BY_WIDTH
from mpn_runtime.tags.conflicts import Publisher
from mpn_runtime.tags.forms import readings_of
from mpn_runtime.tags.items import Line, LineReader
from mpn_runtime.tags.reading import Batch, Reading
from mpn_runtime.tags.resolver import MOST_NAMES
from mpn_runtime.tags.vocabulary import Vocabulary
from mpn_runtime.text.machine_names import MACHINE_LEVEL, machine_key
from mpn_runtime.text.spellings import parse_number
from mpn_runtime.text.stamps import split_stamp
from mpn_runtime.text.wording import quoted

if TYPE_CHECKING:
    from mpn_runtime.tags.machines import MachineFinder


@dataclass
class TagStats:
    """What has arrived under one wire name."""

    last: Reading
    first_at: float
    last_at: float
    count: int = 0
    stands: bool = False
    machines: int = 1  # that share the name

    @property
    def interval(self) -> float | None:
        rounds = self.count / self.machines
        return (self.last_at - self.first_at) / (rounds - 1) if rounds >= 2 else None


class Survey:
    """What has arrived under each wire name.

    `columns` are the names of a row without a header, after its time. A family's machines count as one.
    """

    def __init__(self, words: Vocabulary, columns: Sequence[str], finder: "MachineFinder | None" = None) -> None:
        self._finder = finder
        self.machines: dict[str, str] = {}  # of a family, by their keys
        self._words, self._columns = words, list(columns)
        self._readers: dict[str, LineReader] = {}
        self._header: list[str] = []
        self.heard: dict[Publisher, TagStats] = {}
        self.problems: dict[str, str] = {}
        self.problem_counts: Counter[str] = Counter()

    def report_error(self, code: str, message: str) -> None:
        self.problems.setdefault(code, message)
        self.problem_counts[code] += 1

    def take(self, line: Line | Batch, topic: str, source: str) -> None:
        try:
            item = line if isinstance(line, Batch) else self._item_of(line, source)
            parts = self._finder.parts(item, topic, source, self._words) if self._finder and item is not None else None
            for machine, own in [(None, item)] if parts is None else parts:
                self._note(
                    own if isinstance(own, Batch) else Batch(self._readings_of(own, topic, source)), machine, source
                )
        except RecordError as error:
            self.report_error(error.code, str(error))

    def _note(self, batch: Batch, machine: str | None, source: str) -> None:
        if machine == "" and any(map(self._words.is_of_use, batch.readings)):
            self.report_error("no_machine", f"nothing says which machine {quoted(batch.readings[0].name, 200)} is of")
        elif machine and batch.readings and len(self.machines) < MOST_NAMES:
            self.machines.setdefault(machine_key(machine), machine)
        now = time.monotonic()
        for reading in batch.readings:
            name = with_machine_level(reading.name[:500], machine) if machine else reading.name[:500]
            key = Publisher("", name) if machine else Publisher(source, name, reading.sender)
            if key not in self.heard and len(self.heard) >= MOST_NAMES:
                self.report_error("too_many", f"more than {MOST_NAMES:,} names arrive; listen to fewer topics")
                continue
            heard = self.heard.setdefault(key, TagStats(reading, now, now))
            shown = reading.value[:200] if isinstance(reading.value, str | list) else reading.value
            heard.last, heard.last_at, heard.stands = reading._replace(name=name, value=shown), now, batch.stands
            heard.count += 1
            heard.machines = max(1, len(self.machines))

    def _readings_of(self, line: Line, topic: str, source: str) -> list[Reading]:
        if (item := self._item_of(line, source)) is None:
            return []
        readings = readings_of(item, topic, self._words)
        return self._of_row(item, topic) if readings is None else readings

    def _item_of(self, line: Line, source: str) -> Any:
        return self._readers.setdefault(source, LineReader(self.report_error)).item_of(line)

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


def with_machine_level(name: str, machine: str) -> str:
    """Rather a whole level, as the machine 1 is not the 1 of site1."""
    own = re.escape(machine)
    for pattern in (rf"(?<![^/.]){own}(?![^/.])", rf"(?<!\d){own}(?!\d)(?=.*[/._])"):
        if found := re.search(pattern, name):
            return name[: found.start()] + MACHINE_LEVEL + name[found.end() :]
    return name
