"""The one type that every reader gives and that training, scoring and replay take."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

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


@dataclass(frozen=True)
class Spelling:
    """How the files were written. The model card keeps it, so that the stream may be written the same way."""

    ignored: tuple[str, ...] = ()
    code_columns: tuple[str, ...] = ()
    time_columns: tuple[str, ...] = ()
    date_order: str = ""
    time_format: str = ""
    options: dict[str, Any] = field(default_factory=dict)  # what it takes to read such files the same way again


@dataclass(frozen=True)
class History:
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

    def __len__(self) -> int:
        return len(self.readings)

    @property
    def recorded(self) -> Array:
        """Steps for which anything at all is known."""
        return ~(all_missing(self.readings) & all_missing(self.states))

    def up_to(self, row: int) -> "History":
        return replace(self, readings=self.readings[:row], states=self.states[:row])

    def time_text(self, row: int) -> str:
        return self.grid.text(self.start + int(row))
