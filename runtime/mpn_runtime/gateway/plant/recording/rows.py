"""Gathers a row of the recording for each step: the values that came, not only the one that a model would take."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from mpn_runtime.gateway.plant.recording.raw_values import RawValue
from mpn_runtime.model.card import Channel, ModelCard
from mpn_runtime.stream.assembly import Step, StepAssembler
from mpn_runtime.stream.record import Record

# This fault is never on. It is off where the plant reported its faults, known by then or not.
REPORTED = "@reported"
_MOST_CODES = 8  # in one step. More different whole numbers are a measurement.


@dataclass(slots=True)
class SampleSummary:
    """What one wire name said within a step. Of a measurement, the first reading, the mean and the last are enough."""

    kept: list[float | str] = field(default_factory=list)
    last: float | str = ""
    time: float = -math.inf
    total: float = 0.0
    numbers: int = 0
    is_measurement: bool = False

    def add(self, sent: float, time: float) -> None:
        spelling, is_number = (sent.spelling, sent.is_number) if isinstance(sent, RawValue) else (sent, True)
        kept = self.kept
        if time <= self.time and (spelling == self.last or spelling in kept):  # it was sent again
            return
        self.last, self.time = spelling, max(time, self.time)
        if is_number:
            self.total, self.numbers = self.total + sent, self.numbers + 1
            self.is_measurement |= bool(sent % 1) or len(kept) >= _MOST_CODES
        may_be_a_code = not (is_number and self.is_measurement) and len(kept) < 2 * _MOST_CODES
        if spelling not in kept and (may_be_a_code or (is_number and self.numbers == 1)):
            kept.append(spelling)

    def saved(self) -> list[Any]:
        return [list(self.kept), self.last, self.time, self.total, self.numbers, self.is_measurement]

    @property
    def cell(self) -> Any:
        """One value; or their mean, and then the values in order."""
        values = self.kept if self.kept[-1] == self.last else [*self.kept, self.last]
        if len(values) == 1 and (self.numbers < 2 or not self.is_measurement):
            return values[0]
        return [float(f"{self.total / self.numbers:.10g}") if self.numbers else None, *values]


@dataclass(slots=True)
class Row:
    """One step of the recording."""

    index: int
    utc_offset: int | None = None  # of its times as they were written
    times: list[float] = field(default_factory=list)  # of its first sample and its last
    summaries: dict[str, SampleSummary] = field(default_factory=dict)
    standing: dict[str, float | str] = field(default_factory=dict)
    states: dict[str, float] = field(default_factory=dict)
    # Most steps have one record, and need no summaries: its wires, values and time.
    first: tuple[Sequence[Channel], dict[int, float], float] | None = None

    def add(self, wires: Sequence[Channel], values: dict[int, float], time: float) -> None:
        if self.first or self.summaries:
            self._summarize_first()
            self._summarize(wires, values, time)
        else:
            self.first = wires, values.copy(), time

    def _summarize_first(self) -> None:
        if first := self.first:
            self.first = None
            self._summarize(*first)

    def _summarize(self, wires: Sequence[Channel], values: dict[int, float], time: float) -> None:
        summaries = self.summaries
        for position, value in values.items():
            if not math.isnan(value):
                name = wires[position].name
                (summaries.get(name) or summaries.setdefault(name, SampleSummary())).add(value, time)

    def has_every(self, wires: Sequence[Channel]) -> bool:
        """Whether its only record has a value for each."""
        values = self.first[1].values() if self.first and self.first[0] is wires else ()
        return len(values) == len(wires) and not any(map(math.isnan, values))

    def cells(self, wires: Sequence[Channel]) -> list[Any]:
        """None for a wire of which nothing is known."""
        if self.first and self.first[0] is wires and not self.standing:
            values = map(self.first[1].get, range(len(wires)))
            return [each.spelling if type(each) is RawValue else each if each == each else None for each in values]
        self._summarize_first()
        summaries, standing = self.summaries, self.standing
        return [summaries[wire.name].cell if wire.name in summaries else standing.get(wire.name) for wire in wires]

    def saved(self) -> list[Any]:
        self._summarize_first()
        return [self.index, self.utc_offset, self.times, {name: each.saved() for name, each in self.summaries.items()}]

    @classmethod
    def restored(cls, saved: list[Any]) -> "Row":
        index, utc_offset, times, summaries = saved
        return cls(index, utc_offset, times, {name: SampleSummary(*each) for name, each in summaries.items()})


class RowAssembler(StepAssembler):
    """Gathers rows beside the steps. A row is given again, whole, if something comes for it after it was closed."""

    def __init__(
        self, card: ModelCard, on_row: Callable[[Row], None], utc_offset_at: Callable[[float], int | None]
    ) -> None:
        super().__init__(card)
        self._on_row, self._utc_offset_at = on_row, utc_offset_at
        self.open_row: Row | None = None
        self.closed_row: Row | None = None

    def add(self, index: int, record: Record) -> bool:
        if self.open_row is None or self.open_row.index != index:
            assert record.time is not None
            self.open_row = Row(index, self._utc_offset_at(record.time))
        self._add_to_row(self.open_row, record)
        return super().add(index, record)

    def add_late_part(self, index: int, record: Record) -> bool:
        row = self.closed_row
        if row is None or row.index != index:
            return super().add_late_part(index, record)
        before = row.cells(self._card.channels), dict(row.states)
        self._add_to_row(row, record)
        self._note_states(row, record.states)
        if before != (row.cells(self._card.channels), row.states):
            self._on_row(row)
        super().add_late_part(index, record)
        return True

    def forget_open(self) -> None:
        self.open_row = None
        super().forget_open()

    def close(self, index: int) -> Step:
        told = set(self._open.states if self._open else ())
        step, row = super().close(index), self.open_row
        row = row if row and row.index == index else Row(index)
        if not row.has_every(self._card.channels):
            cells = row.cells(self._card.channels)
            for channel, cell, value in zip(self._card.channels, cells, step.readings, strict=True):
                if cell is None and not math.isnan(value):
                    row.standing[channel.name] = channel.spelled(value)
        self._note_states(row, dict(enumerate(step.states)))
        if REPORTED in row.states and len(row.states) < len(step.states):
            # A fault that was first named after this step's report was not on in it.
            told = {*told, *self.last_values.values()[1]}
            self._note_states(row, {i: 0.0 for i in range(len(step.states)) if i not in told})
        self.open_row, self.closed_row = None, row
        self._on_row(row)
        return step

    def _add_to_row(self, row: Row, record: Record) -> None:
        assert record.time is not None
        row.add(self._card.channels, record.values, record.time)
        if record.states or len(record.values) > sum(change.member is None for change in record.changes or ()):
            row.times = [min([record.time, *row.times]), max([record.time, *row.times])]

    def _note_states(self, row: Row, states: dict[int, float]) -> None:
        faults = self._card.faults
        for position, state in states.items():
            if not math.isnan(state):
                row.states[faults[position].label] = max(state, row.states.get(faults[position].label, 0.0))
