"""Joins two parts of a history, such as older exports and a recording. Where both know a step, the first counts."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_edge.data.gridding import check_size, require_grid
from mpn_edge.data.history import History, Machine, Spelling, laid_out
from mpn_edge.data.limits import MAX_FAULTS, DataError
from mpn_edge.data.recorded.merging_channels import restated
from mpn_edge.scoring.onsets import occurrence_count
from mpn_runtime.arrays import Array
from mpn_runtime.text.machine_names import machine_key, natural_order
from mpn_runtime.text.spellings import name_key
from mpn_runtime.text.wording import listed


def joined(earlier: History, later: History) -> History:
    require_grid(later, earlier.grid, earlier.source)
    machines = _machines_of_both(earlier, later)
    check_size(earlier.grid, machines.values(), len(earlier.channels) + len(later.channels))
    spans = tuple(machines.values())
    steps, old, new = spans[-1].end, _rows_among(earlier, machines), _rows_among(later, machines)
    findings = earlier.findings
    findings.take(later.findings)

    readings = _Columns(steps, np.float64)
    channels = {name_key(channel.name): channel for channel in earlier.channels}
    for channel, values in zip(earlier.channels, earlier.readings.T, strict=True):
        readings.fill(name_key(channel.name), old, values)
    for channel, values in zip(later.channels, later.readings.T, strict=True):
        key = name_key(channel.name)
        values, channels[key] = restated(values, channel, channels.get(key, channel))
        readings.fill(key, new, values)

    states, faults = _Columns(steps, np.float32), {fault.label: fault for fault in earlier.faults}
    label_of = {name_key(name): fault.label for fault in earlier.faults for name in (*fault.aliases, fault.label)}
    theirs: dict[str, list[int]] = {}
    for position, fault in enumerate(later.faults):
        label = label_of.get(name_key(fault.label), fault.label)
        faults.setdefault(label, fault)
        theirs.setdefault(label, []).append(position)
    for fault, values in zip(earlier.faults, earlier.states.T, strict=True):
        states.fill(fault.label, old, values)
    for label, positions in theirs.items():
        states.fill(label, new, np.fmax.reduce(later.states[:, positions], axis=1))
    if len(faults) > MAX_FAULTS:
        raise DataError(
            f"{earlier.source} and {later.source} have {len(faults)} faults; the limit is {MAX_FAULTS}. Use --predict"
        )

    sources = earlier.source, later.source
    _note_what_one_lacks("channels", sources, [[each.name for each in h.channels] for h in (earlier, later)], findings)
    _note_what_one_lacks("faults", sources, [[each.label for each in earlier.faults], list(theirs)], findings)
    findings.faults = _recounted(findings.faults + later.findings.faults, states.by_key, label_of)
    return replace(
        earlier,
        name=later.name,
        source=earlier.source if earlier.source.endswith(later.source) else f"{earlier.source} and {later.source}",
        spelling=_spelling_of_both(earlier.spelling, later.spelling, {*channels, *map(name_key, faults)}),
        simulated=earlier.simulated or later.simulated,
        start=spans[0].start,
        machines=spans if earlier.machines else (),
        channels=tuple(channels.values()),
        readings=readings.stacked(),
        faults=tuple(faults.values()),
        states=states.stacked(),
    )


def _spelling_of_both(earlier: Spelling, later: Spelling, used: set[str]) -> Spelling:
    ignored = (name for name in dict.fromkeys(earlier.ignored + later.ignored) if name_key(name) not in used)
    code_columns = tuple(dict.fromkeys(earlier.code_columns + later.code_columns))
    return replace(earlier, ignored=tuple(ignored), code_columns=code_columns, options=later.options | earlier.options)


def _machines_of_both(earlier: History, later: History) -> dict[str, Machine]:
    if bool(earlier.machines) != bool(later.machines):
        family, plant = (earlier, later) if earlier.machines else (later, earlier)
        raise DataError(
            f"{family.source} holds a family of machines, and {plant.source} one plant. Name the column that "
            "tells the machines apart with --machine-column"
        )
    periods: dict[str, tuple[str, int, int]] = {}
    for name, start, steps, _ in earlier.spans + later.spans:
        name, first, count = periods.get(machine_key(name), (name, start, steps))
        periods[machine_key(name)] = name, min(first, start), max(first + count, start + steps) - min(first, start)
    keys = sorted(periods, key=natural_order)
    return dict(zip(keys, laid_out(map(periods.__getitem__, keys)), strict=True))


def _rows_among(history: History, machines: dict[str, Machine]) -> Array:
    own = (machines[machine_key(each.name)] for each in history.spans)
    rows: Array = history.indices + history.by_row([each.row - each.start for each in own])
    return rows


class _Columns:
    """The columns of a joined history, as they are filled."""

    def __init__(self, steps: int, kind: type) -> None:
        self._blank: Array = np.full(steps, np.nan, kind)
        self.by_key: dict[str, Array] = {}

    def fill(self, key: str, rows: Array, values: Array) -> None:
        column = self.by_key.setdefault(key, self._blank.copy())
        column[rows] = np.where(np.isnan(column[rows]), values, column[rows])

    def stacked(self) -> Array:
        return np.array(list(self.by_key.values()), self._blank.dtype).reshape(-1, len(self._blank)).T


def _note_what_one_lacks(kind: str, sources: tuple[str, str], names: list[list[str]], findings: Findings) -> None:
    for source, own, other in zip(sources, names, reversed(names), strict=True):
        keys = set(map(name_key, other))
        if other and (alone := [name for name in own if name_key(name) not in keys]):
            text = f"these {kind} are only in {source}, and unknown for the rest of the time: {listed(alone)}"
            findings.warn(f"{kind} of {source}", text)


def _recounted(
    entries: list[dict[str, Any]], states: dict[str, Array], label_of: dict[str, str]
) -> list[dict[str, Any]]:
    merged: dict[str, dict[str, Any]] = {}
    for entry in entries:
        merged.setdefault(label_of.get(name_key(entry["name"]), entry["name"]), entry)
    for label, column in states.items():
        count = occurrence_count(column)
        events = merged[label]["events"] + max(0, count - merged[label]["count"])
        merged[label] = merged[label] | {"events": events, "count": count, "steps_on": int((column == 1).sum())}
    return list(merged.values())
