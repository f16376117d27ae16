"""Gathers records into steps."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mpn_runtime.model.card import ModelCard
from mpn_runtime.stream.record import Change, Record
from mpn_runtime.stream.standing import Standing

# For how many steps closing waits: after a second sample in a step, after a fault that was missed, and at most.
_WAIT_AFTER_SAMPLE, _WAIT_AFTER_MISS, _LONGEST_WAIT = 4, 100, 200
_MOST_TIMES_REMEMBERED = 10_000


class Step(NamedTuple):
    number: int
    readings: list[float]
    states: list[float]
    gone: tuple[int, ...] = ()  # channels logged on change whose last value no longer stands


@dataclass(slots=True)
class _OpenStep:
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


def _in_order(by_position: dict[int, float], positions: list[int]) -> list[float]:
    if list(by_position) == positions:  # as most devices send them
        return list(by_position.values())
    return [by_position.get(i, math.nan) for i in positions]


class StepAssembler:
    def __init__(self, card: ModelCard) -> None:
        self._card = card
        self._channels = list(range(len(card.channels)))
        self._faults = list(range(len(card.faults)))
        self._takes_means = card.aggregate == "mean"
        self._averaged = {i for i, c in enumerate(card.channels) if self._takes_means and c.is_averaged}
        self._on_change = [i for i, channel in enumerate(card.channels) if channel.on_change]
        # The newest value of channels logged on change. It must not be lost for coming second in its step.
        self._newest: dict[int, float] = {}
        self._open: _OpenStep | None = None
        self.last_closed: int | None = None
        self._closed_latest = math.inf
        self._closed_states: dict[int, float] = {}
        self._missed: set[int] = set()
        self._steps_to_wait = 0
        self._closed_values: dict[int, float] = {}
        self.standing = Standing(card)

    @property
    def open_index(self) -> int | None:
        return self._open.index if self._open else None

    @property
    def is_complete(self) -> bool:
        return self._open is not None and self._open.is_complete

    @property
    def waits(self) -> bool:
        """Whether more samples may come for a step that has all its values. The first step has yet to show."""
        return self._takes_means or self._steps_to_wait > 0 or self.last_closed is None

    @property
    def is_from_tags(self) -> bool:
        """Whether the open step comes in parts, of which none can be known to be the last."""
        return self._open is not None and (self._open.is_from_tags or bool(self.standing))

    def is_repeat(self, index: int, time: float) -> bool:
        """For the open step and the last closed one: whether a record of this time brings no new sample."""
        if self._open and index == self._open.index:
            return self._open.is_complete and time <= self._open.latest
        return time <= self._closed_latest

    def add(self, index: int, record: Record) -> bool:
        """Add to the open step, or open one; say whether to close it. The step may keep the record's parts."""
        assert record.time is not None
        step = self._open or self._open_step(index)
        is_new_sample = record.time > step.latest and not step.values.keys().isdisjoint(record.values)
        step.earliest = min(step.earliest, record.time)
        if record.changes is not None:
            step.is_from_tags = True
            for change in record.changes:
                self._apply_in_step(change, step, record.time)
        if self._takes_means:
            self._add_to_means(step, record)
        elif not step.values:
            step.values = record.values
        else:
            step.values |= {i: v for i, v in record.values.items() if math.isnan(step.values.get(i, math.nan))}
        if not step.states:
            step.states = record.states
        else:
            step.states |= {
                i: s for i, s in record.states.items() if s == 1.0 or math.isnan(step.states.get(i, math.nan))
            }
        self.note_changes(record)
        if is_new_sample and (step.is_complete or step.is_from_tags):
            self._wait_longer(_WAIT_AFTER_SAMPLE)
        if step.is_complete:
            return False
        step.latest = max(step.latest, record.time)
        has_states = len(step.states) == len(self._faults) or not self._card.fault_feedback
        has_states = has_states or (bool(self._channels) and self.is_from_tags)
        step.is_complete = has_states and len(step.values) == len(self._channels) and not self._takes_means
        return step.is_complete and not (self.waits or self.is_from_tags)

    def _open_step(self, index: int) -> _OpenStep:
        self.standing.begin_step()
        self._open = _OpenStep(index)
        return self._open

    def _apply_in_step(self, change: Change, step: _OpenStep, time: float) -> None:
        was = self.standing.apply(change, is_late=False)
        # As in a log, a cleared fault is on in its end's step. A flag that is off from the step's first sample is not.
        was_on_here = was == 1.0 and (change.is_event or time - step.earliest > self._card.grid.step / 4)
        if change.member is not None and (change.value == 1.0 or was_on_here):
            step.states[change.position] = 1.0
        elif change.member is not None and change.value == 0.0 and not change.is_event:
            step.states.setdefault(change.position, 0.0)  # reported, whatever becomes of its source later in the step

    def add_late_changes(self, changes: list[Change], is_news: bool = True) -> None:
        """They stand from now on. A fault among news counts for the next step, even if it is over by then."""
        for change in changes:
            was = self.standing.apply(change, is_late=True)
            has_come = change.member is not None and change.value == 1.0 and was not in (None, 1.0)
            if is_news and has_come and self._closed_states.get(change.position) != 1.0:
                self._missed.add(change.position)
                self._wait_longer(_WAIT_AFTER_MISS)

    def add_late_part(self, index: int, record: Record) -> bool:
        """For tags of a closed step. Says whether no reading was lost."""
        assert record.changes is not None
        self.add_late_changes(record.changes)
        sampled = record.values.keys() - {change.position for change in record.changes if change.member is None}
        if index != self.last_closed:
            return not sampled
        if record.values and not self._open:
            self._wait_longer(_WAIT_AFTER_SAMPLE)
        return sampled <= self._closed_values.keys()

    def keep_standing(self) -> None:
        """Call before a source goes down: what stood in the open step counts for it."""
        if (step := self._open) and self.standing:
            readings, states = self.standing.values()
            known = {i: value for i, value in readings.items() if i not in step.values and not math.isnan(value)}
            step.values |= known
            step.counts |= dict.fromkeys(known if self._takes_means else (), 1)
            step.states |= {i: s for i, s in states.items() if s == 1.0 or (s == 0.0 and i not in step.states)}

    def add_after_closing(self, record: Record) -> None:
        """A later sample for the last closed step. A fault that only it shows counts for the next step."""
        missed = {i for i, state in record.states.items() if state == 1.0 and self._closed_states.get(i) != 1.0}
        self._missed |= missed
        self._wait_longer(_WAIT_AFTER_MISS if missed else _WAIT_AFTER_SAMPLE)

    def _wait_longer(self, steps: int) -> None:
        self._steps_to_wait = min(self._steps_to_wait + steps, _LONGEST_WAIT)

    def forget_open(self) -> None:
        self._open = None

    def note_changes(self, record: Record) -> None:
        for channel in self._on_change:
            if not math.isnan(value := record.values.get(channel, math.nan)):
                self._newest[channel] = value

    def _add_to_means(self, step: _OpenStep, record: Record) -> None:
        assert record.time is not None
        taken = step.taken.get(record.time, 0)
        for channel, value in record.values.items():
            if math.isnan(value) or taken >> channel & 1:
                continue
            taken |= 1 << channel
            if channel in self._averaged or channel not in step.counts:
                step.values[channel] = step.values.get(channel, 0.0) + value
                step.counts[channel] = step.counts.get(channel, 0) + 1
        step.taken[record.time] = taken
        if len(step.taken) > _MOST_TIMES_REMEMBERED:
            del step.taken[next(iter(step.taken))]

    def close(self, index: int) -> Step:
        """Close step `index`: the open one, or one for which nothing came."""
        step, was_silent = self._open or _OpenStep(index), self._open is None
        self._open, self.last_closed = None, index
        self._closed_latest, self._closed_states = step.latest, step.states
        if self._steps_to_wait:
            self._steps_to_wait -= 1
        if self._missed:
            step.states |= dict.fromkeys(self._missed, 1.0)
            self._missed = set()
        values = {i: total / step.counts[i] for i, total in step.values.items()} if step.counts else step.values
        self._closed_values = values
        gone = self._fill_from_standing(values, step.states, was_silent) if self.standing else ()
        if self._newest:
            for channel, value in self._newest.items():
                if math.isnan(values.get(channel, math.nan)):
                    values[channel] = value
            self._newest = {channel: value for channel, value in self._newest.items() if value != values[channel]}
        return Step(index, _in_order(values, self._channels), _in_order(step.states, self._faults), gone)

    def _fill_from_standing(
        self, values: dict[int, float], states: dict[int, float], was_silent: bool
    ) -> tuple[int, ...]:
        standing_values, standing_states = self.standing.values(throughout=was_silent)
        values |= {i: value for i, value in standing_values.items() if i not in values}
        states |= {i: state for i, state in standing_states.items() if state == 1.0 or i not in states}
        for channel in standing_values:
            self._newest.pop(channel, None)
        return tuple(i for i in self._on_change if i in standing_values and math.isnan(values[i]))

    def saved(self) -> dict[str, Any]:
        """By name, so that another model can take over."""
        names, labels = [channel.name for channel in self._card.channels], self._card.labels

        def named(values: dict[int, float]) -> dict[str, float | str]:
            return {names[i]: self._card.channels[i].spelled(v) for i, v in values.items() if not math.isnan(v)}

        saved: dict[str, Any] = {"last_closed": self.last_closed, "newest": named(self._newest), "open": None}
        saved["standing"] = self.standing.saved()
        saved["pace"] = {
            "closed_latest": self._closed_latest,
            "closed_on": [labels[i] for i, state in self._closed_states.items() if state == 1.0],
            "missed": [labels[i] for i in sorted(self._missed)],
            "steps_to_wait": self._steps_to_wait,
        }
        if step := self._open:
            saved["open"] = {
                "index": step.index,
                "values": named(step.values),
                "states": {labels[i]: state for i, state in step.states.items()},
                "counts": {names[i]: count for i, count in step.counts.items()},
                "taken": [[time, hex(mask)] for time, mask in step.taken.items()],
                "latest": step.latest,
                "is_complete": step.is_complete,
                "tags": [step.is_from_tags, step.earliest],
            }
        return saved

    def restore(self, saved: dict[str, Any]) -> None:
        channels = list(enumerate(self._card.channels))

        def placed(values: dict[str, float | str]) -> dict[int, float]:
            found = {i: channel.coded(values[channel.name]) for i, channel in channels if channel.name in values}
            return {i: value for i, value in found.items() if not math.isnan(value)}

        self.last_closed = saved["last_closed"]
        self._newest = placed(saved["newest"])
        if pace := saved.get("pace"):  # state format 1 has none
            self.standing.restore(saved["standing"])
            self._closed_latest, self._steps_to_wait = pace["closed_latest"], pace["steps_to_wait"]
            self._closed_states = {i: 1.0 for i, label in enumerate(self._card.labels) if label in pace["closed_on"]}
            self._missed = {i for i, label in enumerate(self._card.labels) if label in pace["missed"]}
        if step := saved["open"]:
            values = placed(step["values"])
            counts = {i: step["counts"].get(channel.name, 1) for i, channel in channels if i in values}
            if not self._takes_means:
                values, counts = {i: total / counts[i] for i, total in values.items()}, {}
            states = {i: step["states"][label] for i, label in enumerate(self._card.labels) if label in step["states"]}
            taken = {time: int(mask, 16) for time, mask in step["taken"]}
            self._open = _OpenStep(step["index"], values, states, counts, taken, step.get("latest", -math.inf))
            self._open.is_complete = step.get("is_complete", False) and not self._takes_means
            self._open.is_from_tags, self._open.earliest = step.get("tags", (False, math.inf))
