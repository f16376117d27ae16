"""A history as the records that a device would have sent."""

import heapq
import math
from collections.abc import Iterator
from operator import itemgetter
from typing import Any

import numpy as np

from mpn_edge.data.history import History, Machine
from mpn_runtime.text.machine_names import MACHINE_KEY


def records_of(history: History, first_step: int = 0, plan_ahead: int = 0) -> Iterator[dict[str, Any]]:
    """One record for each step with anything to report, from so many steps after the earliest.

    With `plan_ahead`, plans for that many steps go before it. The machines of a family take turns, in order of time.
    """
    first = min(each.start for each in history.spans) + first_step

    def of_machine(machine: Machine) -> Iterator[tuple[int, dict[str, Any]]]:
        named = {MACHINE_KEY: machine.name} if history.machines else {}
        for row, record in _records(history.of(machine), max(0, first - machine.start), plan_ahead):
            yield machine.start + row, named | record

    return (record for _, record in heapq.merge(*map(of_machine, history.spans), key=itemgetter(0)))


def _records(history: History, first_row: int, plan_ahead: int) -> Iterator[tuple[int, dict[str, Any]]]:
    labels = [fault.label for fault in history.faults]
    planned_up_to = first_row
    standing = _standing_values(history, first_row)
    for row in (first_row + np.flatnonzero(history.recorded[first_row:])).tolist():
        for ahead in range(max(planned_up_to, row) + 1, min(row + plan_ahead + 1, len(history))):
            values = _values(history, ahead)
            if plan := {c.name: values[c.name] for c in history.channels if c.context and values[c.name] is not None}:
                yield row, {"time": history.time_text(ahead), "plan": plan}
        planned_up_to = row + plan_ahead

        values = _values(history, row)
        values |= {name: value for name, value in standing.items() if values[name] is None}
        standing = {}
        record: dict[str, Any] = {"time": history.time_text(row), "values": values}
        states = dict(zip(labels, history.states[row].tolist(), strict=True))
        unknown = sum(map(math.isnan, states.values()))
        if labels and not unknown:
            record["faults"] = [label for label, state in states.items() if state]
        elif labels:
            record["faults"] = {label: None if math.isnan(state) else bool(state) for label, state in states.items()}
        yield row, record


def _values(history: History, row: int) -> dict[str, float | str | None]:
    """A null tells the gateway not to wait for that channel."""
    pairs = zip(history.channels, history.readings[row].tolist(), strict=True)
    return {channel.name: None if math.isnan(value) else _brief(channel.spelled(value)) for channel, value in pairs}


def _brief(value: float | str) -> float | str:
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value


def _standing_values(history: History, row: int) -> dict[str, float | str]:
    """What the channels that are logged on change last said before `row`."""
    standing = {}
    for channel, column in zip(history.channels, history.readings[:row].T, strict=True):
        if channel.on_change and len(earlier := column[~np.isnan(column)]):
            standing[channel.name] = channel.spelled(float(earlier[-1]))
    return standing
