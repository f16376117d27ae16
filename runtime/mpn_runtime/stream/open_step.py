"""What has arrived for the step that is being gathered."""

import math
from dataclasses import dataclass, field
from typing import Any

from mpn_runtime.model.card import ModelCard
from mpn_runtime.stream.record import Record

_MOST_TIMES_REMEMBERED = 10_000


@dataclass(slots=True)
class OpenStep:
    """The step that is being gathered."""

    index: int
    values: dict[int, float] = field(default_factory=dict)  # first readings, or sums for means
    states: dict[int, float] = field(default_factory=dict)
    counts: dict[int, int] = field(default_factory=dict)
    # time -> bit mask of channels, so a repeat is not averaged in
    taken: dict[float, int] = field(default_factory=dict)
    latest: float = -math.inf  # the time of its latest record, until it is complete
    is_complete: bool = False
    is_from_tags: bool = False
    earliest: float = math.inf

    def add_first_readings(self, record: Record) -> None:
        if not self.values:
            self.values = record.values
        else:
            self.values |= {i: v for i, v in record.values.items() if math.isnan(self.values.get(i, math.nan))}

    def add_to_means(self, record: Record, averaged: set[int]) -> None:
        assert record.time is not None
        taken = self.taken.get(record.time, 0)
        for channel, value in record.values.items():
            if math.isnan(value) or taken >> channel & 1:
                continue
            taken |= 1 << channel
            if channel in averaged or channel not in self.counts:
                self.values[channel] = self.values.get(channel, 0.0) + value
                self.counts[channel] = self.counts.get(channel, 0) + 1
        self.taken[record.time] = taken
        if len(self.taken) > _MOST_TIMES_REMEMBERED:
            del self.taken[next(iter(self.taken))]

    def add_states(self, record: Record) -> None:
        """A fault is on if it is on in any record."""
        if not self.states:
            self.states = record.states
        else:
            known = self.states
            known |= {i: s for i, s in record.states.items() if s == 1.0 or math.isnan(known.get(i, math.nan))}

    def saved(self, card: ModelCard) -> dict[str, Any]:
        return {
            "index": self.index,
            "values": by_name(card, self.values),
            "states": {card.labels[i]: state for i, state in self.states.items()},
            "counts": {card.channels[i].name: count for i, count in self.counts.items()},
            "taken": [[time, hex(mask)] for time, mask in self.taken.items()],
            "latest": self.latest,
            "is_complete": self.is_complete,
            "tags": [self.is_from_tags, self.earliest],
        }

    @classmethod
    def restored(cls, card: ModelCard, saved: dict[str, Any]) -> "OpenStep":
        values, takes_means = by_position(card, saved["values"]), card.aggregate == "mean"
        counts = {i: saved["counts"].get(card.channels[i].name, 1) for i in values}
        if not takes_means:
            values, counts = {i: total / counts[i] if counts[i] > 1 else total for i, total in values.items()}, {}
        states = {i: saved["states"][label] for i, label in enumerate(card.labels) if label in saved["states"]}
        step = cls(saved["index"], values, states, counts, {time: int(mask, 16) for time, mask in saved["taken"]})
        step.latest, step.is_complete = saved["latest"], saved["is_complete"] and not takes_means
        step.is_from_tags, step.earliest = saved["tags"]
        return step


def by_name(card: ModelCard, values: dict[int, float]) -> dict[str, float | str]:
    return {card.channels[i].name: card.channels[i].spelled(v) for i, v in values.items() if not math.isnan(v)}


def by_position(card: ModelCard, values: dict[str, float | str]) -> dict[int, float]:
    found = {
        i: channel.coded(values[channel.name]) for i, channel in enumerate(card.channels) if channel.name in values
    }
    return {i: value for i, value in found.items() if not math.isnan(value)}
