"""Gathers records into steps."""

import math
from typing import Any, NamedTuple

from mpn_runtime.model.card import ModelCard
from mpn_runtime.stream.last_values import LastValues
from mpn_runtime.stream.open_step import OpenStep, by_name, by_position
from mpn_runtime.stream.record import Change, Record

# For how many steps closing waits: after a second sample in a step, after a fault that was missed, and at most.
_WAIT_AFTER_SAMPLE, _WAIT_AFTER_MISS, _LONGEST_WAIT = 4, 100, 200


class Step(NamedTuple):
    """One closed step: a reading for each channel and a state for each fault, with NaN for none."""

    number: int
    readings: list[float]
    states: list[float]
    gone: tuple[int, ...] = ()  # channels whose last value must not stand in for a missing one


def _in_order(values: dict[int, float], positions: list[int]) -> list[float]:
    if list(values) == positions:  # as most devices send them
        return list(values.values())
    return [values.get(i, math.nan) for i in positions]


class StepAssembler:
    """Gathers records into the open step, and closes it."""

    def __init__(self, card: ModelCard) -> None:
        self._card = card
        self._channels = list(range(len(card.channels)))
        self._faults = list(range(len(card.faults)))
        self._takes_means = card.aggregate == "mean"
        self._averaged = {i for i, c in enumerate(card.channels) if self._takes_means and c.is_averaged}
        self._on_change = [i for i, channel in enumerate(card.channels) if channel.on_change]
        # The newest value of channels logged on change. It must not be lost for coming second in its step.
        self._newest: dict[int, float] = {}
        self._open: OpenStep | None = None
        self.last_closed: int | None = None
        self._closed_latest = math.inf
        self._closed_states: dict[int, float] = {}
        self._missed: set[int] = set()
        self._steps_to_wait = 0
        self._closed_values: dict[int, float] = {}
        self.last_values = LastValues(card)

    @property
    def open_index(self) -> int | None:
        return self._open.index if self._open else None

    @property
    def position(self) -> int | None:
        return self._open.index if self._open else self.last_closed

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
        return self._open is not None and (self._open.is_from_tags or bool(self.last_values))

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
            step.add_to_means(record, self._averaged)
        else:
            step.add_first_readings(record)
        step.add_states(record)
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

    def _open_step(self, index: int) -> OpenStep:
        self.last_values.begin_step()
        self._open = OpenStep(index)
        return self._open

    def _apply_in_step(self, change: Change, step: OpenStep, time: float) -> None:
        was = self.last_values.apply(change)
        # As in a log, a cleared fault is on in its end's step. A flag that is off from the step's first sample is not.
        was_on_here = was == 1.0 and (change.is_event or time - step.earliest > self._card.grid.step / 4)
        if change.member is not None and (change.value == 1.0 or was_on_here):
            step.states[change.position] = 1.0
        elif change.member is not None and change.value == 0.0 and not change.is_event:
            step.states.setdefault(change.position, 0.0)  # reported, whatever becomes of its source later in the step

    def add_late_changes(self, changes: list[Change], is_news: bool = True) -> None:
        """They stand from now on. A fault among news counts for the next step, even if it is over by then."""
        for change in changes:
            was = self.last_values.apply(change)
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
        if (step := self._open) and self.last_values:
            readings, states = self.last_values.values()
            known = {i: value for i, value in readings.items() if i not in step.values and not math.isnan(value)}
            step.values |= known
            step.counts |= dict.fromkeys(known if self._takes_means else (), 1)
            step.states |= {i: s for i, s in states.items() if s == 1.0 or (s == 0.0 and i not in step.states)}

    def forget(self, prefix: str, spares_kept: bool = False) -> bool:
        """As `LastValues.forget`, from the next step on."""
        self.keep_standing()
        return self.last_values.forget(prefix, spares_kept)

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
                if record.changes is None:
                    self.last_values.note_logged(channel, record)

    def close(self, index: int) -> Step:
        """Close step `index`: the open one, or one for which nothing came."""
        step, was_silent = self._open or OpenStep(index), self._open is None
        self._open, self.last_closed = None, index
        self._closed_latest, self._closed_states = step.latest, step.states
        if self._steps_to_wait:
            self._steps_to_wait -= 1
        if self._missed:
            step.states |= dict.fromkeys(self._missed, 1.0)
            self._missed = set()
        values = {i: total / step.counts[i] for i, total in step.values.items()} if step.counts else step.values
        self._closed_values = values
        gone = self._fill_from_standing(values, step.states, was_silent) if self.last_values else ()
        if lapsed := self.last_values.lapsed:
            self._newest = {channel: value for channel, value in self._newest.items() if channel not in lapsed}
            gone = tuple(sorted({*gone, *(i for i in lapsed if math.isnan(values.get(i, math.nan)))}))
        if self._newest:
            for channel, value in self._newest.items():
                if math.isnan(values.get(channel, math.nan)):
                    values[channel] = value
            self._newest = {channel: value for channel, value in self._newest.items() if value != values[channel]}
        return Step(index, _in_order(values, self._channels), _in_order(step.states, self._faults), gone)

    def _fill_from_standing(
        self, values: dict[int, float], states: dict[int, float], was_silent: bool
    ) -> tuple[int, ...]:
        standing_values, standing_states = self.last_values.values(throughout=was_silent)
        values |= {i: value for i, value in standing_values.items() if i not in values}
        states |= {i: state for i, state in standing_states.items() if state == 1.0 or i not in states}
        for channel in standing_values:
            self._newest.pop(channel, None)
        return tuple(i for i in self._on_change if i in standing_values and math.isnan(values[i]))

    def saved(self) -> dict[str, Any]:
        """By name, so that another model can take over."""
        card, labels = self._card, self._card.labels
        return {
            "last_closed": self.last_closed,
            "newest": by_name(card, self._newest),
            "open": self._open.saved(card) if self._open else None,
            "standing": self.last_values.saved(),
            "pace": {
                "closed_latest": self._closed_latest,
                "closed_on": [labels[i] for i, state in self._closed_states.items() if state == 1.0],
                "missed": [labels[i] for i in sorted(self._missed)],
                "steps_to_wait": self._steps_to_wait,
            },
        }

    def restore(self, saved: dict[str, Any]) -> None:
        card = self._card
        self.last_closed, self._newest = saved["last_closed"], by_position(card, saved["newest"])
        self._open = OpenStep.restored(card, saved["open"]) if saved["open"] else None
        self.last_values.restore(saved["standing"])
        pace = saved["pace"]
        self._closed_latest, self._steps_to_wait = pace["closed_latest"], pace["steps_to_wait"]
        self._closed_states = {i: 1.0 for i, label in enumerate(card.labels) if label in pace["closed_on"]}
        self._missed = {i for i, label in enumerate(card.labels) if label in pace["missed"]}
