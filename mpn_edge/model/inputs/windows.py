"""A history as the graph's inputs. It holds one row for each step; windows are gathered on demand."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from mpn_edge.data.history import History
from mpn_edge.data.splits import Split, judgeable, segment_labels, windows_between
from mpn_edge.display.progress import bar
from mpn_edge.model.inputs import whole_inputs as whole
from mpn_edge.model.inputs.alignment import aligned
from mpn_runtime.arrays import Array
from mpn_runtime.features.carried_habits import Memory
from mpn_runtime.features.context import FutureContext
from mpn_runtime.features.layout import Layout
from mpn_runtime.model.card import ModelCard

_BATCH_VALUES = 2_000_000


@dataclass(frozen=True)
class Parts:
    """Rows of the windows in each part."""

    training: Array
    validation: Array
    test: Array


class LabelledWindows(Protocol):
    """What the paper's network trains on, whether it comes from a history or from a researcher's arrays."""

    @property
    def labels(self) -> Array: ...

    def step_labels(self, rows: Array) -> Array: ...

    def inputs(self, rows: Array) -> dict[str, Array]: ...

    def batches(self, rows: Array) -> Iterator[dict[str, Array]]: ...


@dataclass(frozen=True)
class Windows:
    card: ModelCard
    history: History  # in the card's terms
    layout: Layout
    past: Array  # a row for each step, and `horizon` more for the calendar ahead
    fault_features: Array
    plans: Array  # the true context, as plan records would give it
    week_slots: Array
    predicted: Array  # rows at which the gateway predicts
    labels: Array
    known: Array  # for each row and fault, whether its label is known; the others count for nothing
    memory: Memory | None  # of the habits, after the last step that is known

    @classmethod
    def of(cls, history: History, card: ModelCard) -> "Windows":
        history = aligned(history, card)
        layout, count = Layout(card), len(history)
        seconds = whole.week_seconds(card.grid, history.start, count + card.horizon)
        taken, predicted = whole.taken_and_predicted(history, card)
        widths = len(layout.past), len(layout.context)
        past, plans = (np.full((len(seconds), width), np.nan, np.float32, "F") for width in widths)
        for position, channel in enumerate(bar(card.channels, "preparing inputs", unit=" channels")):
            columns, values = np.flatnonzero(layout.channel_of_column == position), history.readings[:, position]
            past[:count, columns] = whole.channel_columns(channel, values)
            if channel.context:
                plans[:count, layout.context.searchsorted(columns)] = whole.one_hot(channel, values)
        if card.fault_feedback:
            past[:count, layout.states] = history.states
        past, plans = np.ascontiguousarray(past), np.ascontiguousarray(plans)  # filled by column, read by row
        past[:count][~taken] = np.nan
        if card.calendar:
            past[:, layout.calendar] = whole.calendar_rows(seconds)
        features, memory = np.zeros((count, len(card.faults), len(layout.history)), np.float32), None
        if layout.history and len(rows := np.flatnonzero(taken)):
            first_step = history.start + int(rows[0])
            found, memory = whole.fault_features(card, history.states[rows], seconds[rows], first_step)
            if taken.all():  # as in most histories, which saves a copy of the largest array
                features = found
            else:
                features[rows] = found
        known = judgeable(history.states, card.horizon)
        labels = segment_labels(history.states, card.horizon) & known
        return cls(
            card,
            history,
            layout,
            past,
            features,
            plans,
            whole.week_slots(card.grid, seconds),
            predicted,
            labels,
            known,
            memory,
        )

    def with_card(self, card: ModelCard) -> "Windows":
        """For a card that differs only in what does not change the rows."""
        return replace(self, card=card, layout=Layout(card))

    @property
    def usable(self) -> Array:
        """Rows that the gateway predicts and whose outcome is known for some fault."""
        usable: Array = self.predicted & self.history.recorded & self.known.any(axis=1)
        return usable

    def parts(self, split: Split) -> Parts:
        usable, edges = self.usable, (0, split.training_end, split.validation_end, len(self.history))
        # The paper's losses have no way to pass over one fault.
        learnable = usable & self.known.all(axis=1) if self.card.preset == "paper" else usable
        masks = (learnable, learnable, usable)
        return Parts(*(windows_between(masks[i], edges[i], edges[i + 1], self.card.horizon) for i in range(3)))

    def onsets(self, rows: Array) -> int:
        return int((np.diff(self.history.states[rows], axis=0) > 0).sum())

    def ahead(self, rows: Array) -> Array:
        """windows x horizon: the rows that each window's horizon covers."""
        covered: Array = rows[:, None] + np.arange(1, self.card.horizon + 1)
        return covered

    def step_labels(self, rows: Array) -> Array:
        labels: Array = (self.history.states[self.ahead(rows)] == 1) & self.known[rows][:, None]
        return labels

    def inputs(self, rows: Array) -> dict[str, Array]:
        card, layout, ahead = self.card, self.layout, self.ahead(rows)
        future = np.zeros((len(rows), card.horizon, len(layout.future)), np.float32)
        if width := len(layout.context):
            plan = self.plans[ahead] if card.planned_context else None
            last = self.past[rows][:, layout.context]
            FutureContext(card, layout).fill(future[..., :width], last, self.week_slots[ahead], plan)
        if card.calendar:
            future[..., width:] = self.past[:, layout.calendar][ahead]
        inputs = {
            "past": self.past[np.arange(1 - card.window, 1)[:, None] + rows],
            "future": np.ascontiguousarray(future.swapaxes(0, 1)),
        }
        return inputs | ({"history": self.fault_features[rows]} if card.fault_history else {})

    def in_batches(self, rows: Array) -> list[Array]:
        size = max(1, min(2048, _BATCH_VALUES // (self.card.window * len(self.layout.past))))
        return [rows[first : first + size] for first in range(0, len(rows), size)]

    def batches(self, rows: Array) -> Iterator[dict[str, Array]]:
        return map(self.inputs, self.in_batches(rows))


def evenly(rows: Array, most: int) -> Array:
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(int)]
