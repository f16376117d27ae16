"""From events, flags and codes to each fault's state at each step."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mpn_edge.data.history import Findings
from mpn_edge.data.limits import MAX_FAULT_CELLS, MAX_FAULTS, DataError
from mpn_edge.data.names import require_matching
from mpn_edge.data.request import DataRequest
from mpn_edge.data.trends.series import Series
from mpn_runtime.arrays import Array
from mpn_runtime.errors import UsageError
from mpn_runtime.model.card import Fault
from mpn_runtime.model.grid import TimeGrid
from mpn_runtime.text.spellings import NO_FAULT_WORDS, is_missing_text, name_key, parse_switch, split_codes
from mpn_runtime.text.wording import listed, quoted


@dataclass(frozen=True)
class Events:
    name: str
    starts: Array
    ends: Array  # infinite while the fault is open

    @property
    def count(self) -> int:
        return len(self.starts)

    def states(self, grid: TimeGrid, first: int, steps: int) -> Array:
        """On from the start's step to the end's, both included."""
        edges = grid.seconds(first - 1), grid.seconds(first + steps)
        starts, ends = (grid.indices(np.clip(times, *edges)) - first for times in (self.starts, self.ends))
        change = np.bincount(starts.clip(0, steps), minlength=steps + 1)
        change -= np.bincount((ends + 1).clip(0, steps), minlength=steps + 1)
        return (np.cumsum(change)[:steps] > 0).astype(np.float32)


@dataclass(frozen=True)
class Flag:
    name: str
    times: Array
    is_on: Array

    @property
    def count(self) -> int:
        return int((np.diff(self.is_on, prepend=0) > 0).sum())

    def states(self, grid: TimeGrid, first: int, steps: int) -> Array:
        """On at a step if any reading there says so. Between readings the last one stands, but not across an outage."""
        rows = (grid.indices(self.times) - first).clip(-1, steps) + 1
        any_on, last = np.full((2, steps + 2), np.nan)
        np.fmax.at(any_on, rows, self.is_on)
        ends_step = np.r_[np.diff(rows) > 0, True]
        last[rows[ends_step]] = self.is_on[ends_step]
        gaps = np.diff(np.unique(self.times)) / grid.step
        usual = float(np.median(gaps)) if len(gaps) else 0.0
        is_sampled = len(gaps) > 2 and (abs(gaps - usual) <= 0.25 * usual).mean() > 0.7
        is_sampled = is_sampled and (np.diff(self.is_on) == 0).mean() > 0.1
        if is_sampled:
            last[0] = np.nan
        reach = round(usual) - 1 if is_sampled else steps + 2
        standing = pd.Series(last).ffill(limit=reach).to_numpy() if reach > 0 else last
        states: Array = np.where(np.isnan(any_on), standing, any_on)[1:-1].astype(np.float32)
        return states


FaultSource = Events | Flag


def flags_of(series: Series) -> tuple[list[Flag], bool]:
    """One flag for a column of on/off values, or one for each code in a column of codes (then also True)."""
    name, texts = series.channel.name, series.channel.categories
    codes = series.values.astype(int)
    switches = [0.0 if text and text.casefold() in NO_FAULT_WORDS else _flag_value(text) for text in texts]
    if None not in switches:
        values = np.array(switches, float)[codes]
        if 0.0 not in switches:  # only the faults are marked
            values[np.array([not text for text in texts])[codes]] = 0.0
        known = ~np.isnan(values)
        return ([Flag(name, series.times[known], values[known])] if known.any() else []), False
    is_healthy = [text.casefold() in NO_FAULT_WORDS for text in texts]
    blank_is_unknown = any(healthy and text for healthy, text in zip(is_healthy, texts, strict=True))
    is_known = [
        (not blank_is_unknown) if not t else h or not is_missing_text(t) for t, h in zip(texts, is_healthy, strict=True)
    ]
    holders: dict[str, tuple[str, list[int]]] = {}
    for position, text in enumerate(texts):
        for code in split_codes(code_text(text)) if is_known[position] and not is_healthy[position] else ():
            holders.setdefault(name_key(code), (code, []))[1].append(position)
    if len(holders) > 20 * MAX_FAULTS:
        raise DataError(f"{name} has {len(holders):,} different values, so it is no column of fault flags or codes")
    known = np.array(is_known)[codes]
    times, codes = series.times[known], codes[known]
    flags = [Flag(code, times, np.isin(codes, places).astype(np.int8)) for code, places in holders.values()]
    return sorted(flags, key=lambda flag: natural_order(flag.name)), True


def _flag_value(text: str) -> float | None:
    if re.fullmatch(r"-?1([.,]0*)?|x|✓", text, re.IGNORECASE):
        return 1.0
    state = parse_switch(text)
    return None if state == 1.0 and not text.isalpha() else state


def code_text(text: str) -> str:
    """A spreadsheet turns the code 12 into 12.0."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", text)


def natural_order(name: str) -> list[str]:
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", name.casefold())]


def choose_faults(
    sources: Sequence[FaultSource], request: DataRequest, findings: Findings
) -> list[tuple[Fault, list[FaultSource]]]:
    """Apply --group and --predict."""
    by_name: dict[str, list[FaultSource]] = {}
    spelled: dict[str, str] = {}
    for source in sources:
        by_name.setdefault(spelled.setdefault(name_key(source.name), source.name), []).append(source)
    members = {name: [name] for name in by_name}
    for group in request.group:
        label, _, wanted = (part.strip() for part in group.partition("="))
        if not label or not wanted:
            raise UsageError(f"--group: write {quoted(group)} as LABEL=NAME,NAME; * matches any text")
        names = require_matching([wanted], list(by_name), "--group", "the fault log")
        grouped = [name for name in names if members.pop(name, None)]
        members[label] = members.get(label, []) + grouped
    if request.predict:
        kept = require_matching(request.predict, list(members), "--predict", "the fault log")
        for name in (name for label in members if label not in kept for name in members[label]):
            findings.drop(name, "a fault that --predict does not name")
        members = {label: members[label] for label in kept}
    _note_near_twins(list(members), findings)
    if len(members) > MAX_FAULTS:
        commonest = sorted(by_name, key=lambda name: -sum(source.count for source in by_name[name]))
        raise DataError(
            f"there are {len(members):,} different faults; the limit is {MAX_FAULTS}. Choose with --predict A,B or "
            f"join them with --group 'LABEL=A,B*'. The commonest: {listed(commonest, 12)}"
        )
    return [
        (Fault(label, tuple(n for n in names if n != label)), [source for name in names for source in by_name[name]])
        for label, names in members.items()
    ]


def _note_near_twins(labels: list[str], findings: Findings) -> None:
    first_of: dict[str, str] = {}
    for label in labels:
        if (first := first_of.setdefault(name_key(label).rstrip(".,;:!"), label)) != label:
            findings.warn(f"{quoted(first)} and {quoted(label)} count as two faults. --group joins them")


def states_on_grid(groups: Sequence[Sequence[FaultSource]], grid: TimeGrid, first: int, steps: int) -> Array:
    if steps * len(groups) > MAX_FAULT_CELLS:
        raise DataError(
            f"{steps:,} steps of {len(groups)} faults is past the limit of {MAX_FAULT_CELLS:,} fault states. "
            "Use a longer --step, or fewer faults with --predict"
        )
    states = np.zeros((steps, len(groups)), np.float32)
    for column, sources in enumerate(groups):
        if sources:
            states[:, column] = np.nan
        for source in sources:
            np.fmax(states[:, column], source.states(grid, first, steps), out=states[:, column])
    return states
