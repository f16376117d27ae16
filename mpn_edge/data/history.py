"""The one type that every reader gives and that training, scoring and replay take."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_runtime.arrays import Array
from mpn_runtime.model.card import Channel, Fault
from mpn_runtime.model.grid import TimeGrid


def all_missing(rows: Array) -> Array:
    return np.asarray(np.isnan(rows).all(axis=1))


def runs_of(mask: Array) -> Array:
    """(first, one past the last) of each unbroken run of True."""
    return np.flatnonzero(np.diff(mask.astype(np.int8), prepend=0, append=0)).reshape(-1, 2)


class Machine(NamedTuple):
    """Where one machine's steps lie among the rows of a history."""

    name: str
    start: int  # the grid index of its first row
    steps: int
    row: int

    @property
    def end(self) -> int:
        return self.row + self.steps

    @property
    def rows(self) -> slice:
        return slice(self.row, self.end)


def laid_out(periods: Iterable[tuple[str, int, int]], gap: int = 0) -> tuple[Machine, ...]:
    """From each machine's name, start and steps."""
    machines: list[Machine] = []
    for period in periods:
        machines.append(Machine(*period, machines[-1].end + gap if machines else 0))
    return tuple(machines)


@dataclass(frozen=True)
class Spelling:
    """How the files were written. The model card keeps it, so that the stream may be written the same way."""

    ignored: tuple[str, ...] = ()
    code_columns: tuple[str, ...] = ()
    time_columns: tuple[str, ...] = ()
    date_order: str = ""
    time_format: str = ""
    options: dict[str, Any] = field(default_factory=dict)  # what it takes to read such files the same way again
    machine_columns: tuple[str, ...] = ()


@dataclass(frozen=True)
class History:
    """The readings and fault states of one plant, or of a family, whose machines lie one after another."""

    name: str
    source: str
    grid: TimeGrid
    start: int  # the grid index of row 0
    channels: tuple[Channel, ...]
    readings: Array  # steps x channels, float64; categories as codes; NaN where nothing was read
    faults: tuple[Fault, ...]
    states: Array  # steps x faults, float32; 1 on, 0 off, NaN unknown
    aggregate: Literal["first", "mean"] = "first"
    simulated: bool = False
    window: int = 30  # the task's usual sizes
    horizon: int = 10
    spelling: Spelling = field(default_factory=Spelling)
    findings: Findings = field(default_factory=Findings, compare=False)
    machines: tuple[Machine, ...] = ()  # none for one plant

    def __len__(self) -> int:
        return len(self.readings)

    @property
    def recorded(self) -> Array:
        """Steps for which anything at all is known."""
        return ~(all_missing(self.readings) & all_missing(self.states))

    @property
    def spans(self) -> tuple[Machine, ...]:
        """The machines, or one plant as a machine without a name."""
        return self.machines or (Machine("", self.start, len(self), 0),)

    @cached_property
    def owners(self) -> Array:
        """For each row, the place of its machine in `spans`. Blank rows belong to the machine before them."""
        firsts = [each.row for each in self.spans]
        return np.arange(len(firsts), dtype=np.int32).repeat(np.diff(firsts, append=len(self)))

    def by_row(self, values: Sequence[Any] | Array) -> Array:
        """From a value for each of `spans`."""
        return np.asarray(values).take(self.owners)

    @cached_property
    def indices(self) -> Array:
        """Each row's step on the grid."""
        steps: Array = np.arange(len(self)) + self.by_row([each.start - each.row for each in self.spans])
        return steps

    @property
    def steps_left(self) -> Array:
        """For each row, how many of its machine's follow. It is negative for blank rows."""
        left: Array = self.by_row([each.end - 1 for each in self.spans]) - np.arange(len(self))
        return left

    @property
    def steps_so_far(self) -> Array:
        before: Array = np.arange(len(self)) - self.by_row([each.row for each in self.spans])
        return before

    def by_machine(self, rows: Array) -> list[Array]:
        """Sorted rows, parted into those of each of `spans`."""
        return np.split(rows, rows.searchsorted([each.row for each in self.spans[1:]]))

    def of(self, machine: Machine) -> "History":
        own = {"readings": self.readings[machine.rows], "states": self.states[machine.rows]}
        return replace(self, start=machine.start, machines=(), **own)  # type: ignore[arg-type]

    def with_only(self, kept: Sequence[Machine], gap: int = 0) -> "History":
        """These stretches of its rows, each followed by `gap` blank ones."""
        machines = laid_out((each[:3] for each in kept), gap)
        readings, states = (
            np.full((machines[-1].end + gap, each.shape[1]), np.nan, each.dtype, "F")
            for each in (self.readings, self.states)
        )
        for old, new in zip(kept, machines, strict=True):
            readings[new.rows], states[new.rows] = self.readings[old.rows], self.states[old.rows]
        return replace(self, start=machines[0].start, readings=readings, states=states, machines=machines)

    def spaced_for(self, horizon: int) -> "History":
        """With blank rows after each machine, so that no horizon, warning or onset reaches the next one."""
        if not self.machines or len(self) - self.machines[-1].end == horizon + 1:
            return self
        return self.with_only(self.machines, horizon + 1)

    def up_to(self, row: int) -> "History":
        """For one plant."""
        return replace(self, readings=self.readings[:row], states=self.states[:row])

    def time_text(self, row: int) -> str:
        return self.grid.text(int(self.indices[row]) if self.machines else self.start + int(row))

    def period(self, among: Array | None = None) -> tuple[str, str]:
        """The earliest and the latest time of the rows that the mask keeps."""
        steps = self.indices[self.steps_left >= 0 if among is None else among]
        return self.grid.text(int(steps.min())), self.grid.text(int(steps.max()))
