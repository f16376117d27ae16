"""From events, flags and codes to each fault's state at each step."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mpn_edge.data.history import Machine, runs_of
from mpn_edge.data.limits import MAX_FAULTS, DataError
from mpn_edge.data.trends.series import Series
from mpn_runtime.arrays import Array
from mpn_runtime.model.grid import TimeGrid
from mpn_runtime.text.machine_names import natural_order
from mpn_runtime.text.spellings import NO_FAULT_WORDS, is_missing_text, name_key, parse_switch, split_codes


@dataclass(frozen=True)
class Events:
    """The starts and ends of one named alarm."""

    name: str
    starts: Array
    ends: Array  # infinite while the fault is open
    machine: str = ""
    includes_end: bool = True  # a status ends with the row that says another
    owner: int = 0  # its place among the machines of a family, whose faults are not named by them

    def spans(self) -> tuple[Array, Array]:
        return self.starts, self.ends

    def states(self, grid: TimeGrid, first: int, steps: int) -> Array:
        """On from the start's step to the end's, both included."""
        edges = grid.seconds(first - 1), grid.seconds(first + steps)
        starts, ends = (grid.indices(np.clip(times, *edges)) - first for times in (self.starts, self.ends))
        if not self.includes_end:
            ends = np.where(ends > starts, ends - 1, ends)
        change = np.bincount(starts.clip(0, steps), minlength=steps + 1)
        change -= np.bincount((ends + 1).clip(0, steps), minlength=steps + 1)
        return (np.cumsum(change)[:steps] > 0).astype(np.float32)


@dataclass(frozen=True)
class Flag:
    """The samples of one on/off column."""

    name: str
    times: Array
    is_on: Array
    machine: str = ""
    owner: int = 0

    def spans(self) -> tuple[Array, Array]:
        starts, ends = np.append(self.times, self.times[-1])[runs_of(self.is_on == 1)].T
        return starts, ends

    @cached_property
    def is_sampled(self) -> bool:
        return is_sampled(self.times, self.is_on)

    def states(self, grid: TimeGrid, first: int, steps: int) -> Array:
        """On at a step if any reading there says so. Between readings the last one stands, but not across an outage."""
        rows = (grid.indices(self.times) - first).clip(-1, steps) + 1
        any_on, last = np.full((2, steps + 2), np.nan)
        np.fmax.at(any_on, rows, self.is_on)
        ends_step = np.r_[np.diff(rows) > 0, True]
        last[rows[ends_step]] = self.is_on[ends_step]
        if self.is_sampled:
            last[0] = np.nan
        reach = round(np.median(np.diff(np.unique(self.times))) / grid.step) - 1 if self.is_sampled else steps + 2
        standing = pd.Series(last).ffill(limit=reach).to_numpy() if reach > 0 else last
        states: Array = np.where(np.isnan(any_on), standing, any_on)[1:-1].astype(np.float32)
        return states


FaultSource = Events | Flag


def is_sampled(times: Array, values: Array) -> bool:
    """Written at regular times, whether it changed or not."""
    gaps = np.diff(np.unique(times[~np.isnan(times)]))
    if len(gaps) <= 2:
        return False
    return bool(
        (abs(gaps - np.median(gaps)) <= 0.25 * np.median(gaps)).mean() > 0.7 and (np.diff(values) == 0).mean() > 0.1
    )


def flags_of(series: Series, healthy: Sequence[str] = ()) -> tuple[list[Flag], bool]:
    """One flag for a column of on/off values, or one for each code in a column of codes (then also True)."""
    name, texts = series.channel.name, series.channel.categories
    codes = series.values.astype(int)
    switches = [0.0 if text and text.casefold() in NO_FAULT_WORDS else _flag_value(text) for text in texts]
    if None not in switches:
        values = np.array(switches, float)[codes]
        if 0.0 not in switches:  # only the faults are marked
            values[np.array([not text for text in texts])[codes]] = 0.0
        return _flags_by_machine(name, replace(series, values=values).keeping(~np.isnan(values))), False
    is_healthy = [text.casefold() in NO_FAULT_WORDS or text in healthy for text in texts]
    blank_is_unknown = any(is_well and text for is_well, text in zip(is_healthy, texts, strict=True))
    is_known = [
        (not blank_is_unknown) if not t else h or not is_missing_text(t) for t, h in zip(texts, is_healthy, strict=True)
    ]
    holders: dict[str, tuple[str, list[int]]] = {}
    for position, text in enumerate(texts):
        if is_known[position] and not is_healthy[position]:
            for code in split_codes(code_text(text)):
                holders.setdefault(name_key(code), (code, []))[1].append(position)
    if len(holders) > 20 * MAX_FAULTS:
        raise DataError(f"{name} has {len(holders):,} different values, so it is no column of fault flags or codes")
    known = series.keeping(np.array(is_known)[codes])
    flags = [
        flag
        for code, places in holders.values()
        for flag in _flags_by_machine(code, replace(known, values=np.isin(known.values, places).astype(np.int8)))
    ]
    return sorted(flags, key=lambda flag: natural_order(flag.name)), True


def _flags_by_machine(name: str, states: Series) -> list[Flag]:
    return [Flag(name, own.times, own.values, owner=i) for i, own in states.by_machine().items() if len(own.times)]


def _flag_value(text: str) -> float | None:
    if re.fullmatch(r"-?1([.,]0*)?|x|✓", text, re.IGNORECASE):
        return 1.0
    state = parse_switch(text)
    return None if state == 1.0 and not text.isalpha() else state


def code_text(text: str) -> str:
    """A spreadsheet turns the code 12 into 12.0."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", text)


Placed = Mapping[int, Machine]  # the machines of a history, by their number as owners


def states_of(sources: Sequence[FaultSource], grid: TimeGrid, machines: Placed) -> Array:
    """One fault's: on where any of its sources is. A log speaks for all machines, and a flag only for its own."""
    states = np.full(sum(each.steps for each in machines.values()), np.nan, np.float32)
    if not sources or any(isinstance(source, Events) for source in sources):
        states[:] = 0
    for source in sources:
        if machine := machines.get(source.owner):
            own = states[machine.rows]
            np.fmax(own, source.states(grid, machine.start, machine.steps), out=own)
    return states
