"""Joins older exports and a recording, on one grid. Where both know a step, the exports count."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_edge.data.gridding import check_size
from mpn_edge.data.history import History, Machine, laid_out
from mpn_edge.data.limits import MAX_FAULTS, DataError
from mpn_edge.data.recorded.restating import restated
from mpn_runtime.arrays import Array
from mpn_runtime.model.card import Channel, Fault
from mpn_runtime.text.machine_names import machine_key, natural_order
from mpn_runtime.text.spellings import name_key
from mpn_runtime.text.wording import listed


def joined(exported: History, recorded: History) -> History:
    machines = _machines_of_both(exported, recorded)
    check_size(exported.grid, machines.values(), len(exported.channels) + len(recorded.channels))
    spans = tuple(machines.values())
    steps, old, new = spans[-1].end, _rows_among(exported, machines), _rows_among(recorded, machines)
    findings = exported.findings
    findings.take(recorded.findings)

    readings = _Columns(steps, np.float64)
    channels = {name_key(channel.name): channel for channel in exported.channels}
    for channel, values in zip(exported.channels, exported.readings.T, strict=True):
        readings.fill(name_key(channel.name), old, values)
    for channel, values in zip(recorded.channels, recorded.readings.T, strict=True):
        key = name_key(channel.name)
        values, channels[key] = restated(values, channel, channels.get(key, channel))
        readings.fill(key, new, values)

    states, faults = _Columns(steps, np.float32), {fault.label: fault for fault in exported.faults}
    label_of = {name_key(name): fault.label for fault in exported.faults for name in (*fault.aliases, fault.label)}
    theirs: dict[str, list[int]] = {}
    for position, fault in enumerate(recorded.faults):
        label = label_of.get(name_key(fault.label), fault.label)
        faults.setdefault(label, fault)
        theirs.setdefault(label, []).append(position)
    for fault, values in zip(exported.faults, exported.states.T, strict=True):
        states.fill(fault.label, old, values)
    for label, positions in theirs.items():
        states.fill(label, new, np.fmax.reduce(recorded.states[:, positions], axis=1))
    if len(faults) > MAX_FAULTS:
        raise DataError(
            f"the files and the recording have {len(faults)} faults; the limit is {MAX_FAULTS}. Use --predict"
        )

    _note_what_one_lacks("channels", exported.channels, recorded.channels, findings)
    _note_what_one_lacks("faults", exported.faults, tuple(faults[label] for label in theirs), findings)
    findings.faults = _recounted(findings.faults + recorded.findings.faults, states.by_key, label_of)
    return replace(
        exported,
        name=recorded.name,
        source=f"{exported.source} and {recorded.source}",
        simulated=exported.simulated or recorded.simulated,
        start=spans[0].start,
        machines=spans if exported.machines else (),
        channels=tuple(channels.values()),
        readings=readings.stacked(),
        faults=tuple(faults.values()),
        states=states.stacked(),
    )


def _machines_of_both(exported: History, recorded: History) -> dict[str, Machine]:
    if bool(exported.machines) != bool(recorded.machines):
        raise DataError(
            f"{recorded.source} holds a family of machines, and {exported.source} one plant. Name the column that "
            "tells the machines apart with --machine-column"
        )
    periods: dict[str, tuple[str, int, int]] = {}
    for name, start, steps, _ in exported.spans + recorded.spans:
        name, first, count = periods.get(machine_key(name), (name, start, steps))
        periods[machine_key(name)] = name, min(first, start), max(first + count, start + steps) - min(first, start)
    keys = sorted(periods, key=natural_order)
    return dict(zip(keys, laid_out(map(periods.__getitem__, keys)), strict=True))


def _rows_among(history: History, machines: dict[str, Machine]) -> Array:
    own = (machines[machine_key(each.name)] for each in history.spans)
    rows: Array = history.indices + history.by_row([each.row - each.start for each in own])
    return rows


class _Columns:
    def __init__(self, steps: int, kind: type) -> None:
        self._blank: Array = np.full(steps, np.nan, kind)
        self.by_key: dict[str, Array] = {}

    def fill(self, key: str, rows: Array, values: Array) -> None:
        column = self.by_key.setdefault(key, self._blank.copy())
        column[rows] = np.where(np.isnan(column[rows]), values, column[rows])

    def stacked(self) -> Array:
        return np.array(list(self.by_key.values()), self._blank.dtype).reshape(-1, len(self._blank)).T


def _note_what_one_lacks(
    kind: str, exported: tuple[Channel | Fault, ...], recorded: tuple[Channel | Fault, ...], findings: Findings
) -> None:
    old, new = (
        [each.name if isinstance(each, Channel) else each.label for each in side] for side in (exported, recorded)
    )
    for where, own, other in (("files have", old, new), ("recording has", new, old)):
        keys = set(map(name_key, other))
        if other and (alone := [name for name in own if name_key(name) not in keys]):
            findings.warn(f"{kind} of {where}", f"only the {where} these {kind}, unknown for the rest: {listed(alone)}")


def _recounted(
    entries: list[dict[str, Any]], states: dict[str, Array], label_of: dict[str, str]
) -> list[dict[str, Any]]:
    merged: dict[str, dict[str, Any]] = {}
    for entry in entries:
        merged.setdefault(label_of.get(name_key(entry["name"]), entry["name"]), entry)
    for label, column in states.items():
        count = int((np.diff((column == 1).astype(int), prepend=0) > 0).sum())
        events = merged[label]["events"] + max(0, count - merged[label]["count"])
        merged[label] = merged[label] | {"events": events, "count": count, "steps_on": int((column == 1).sum())}
    return list(merged.values())
