"""A history as the graph's inputs. It holds one row for each step; windows are gathered on demand."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from mpn_edge.data.history import History
from mpn_edge.data.splits import Split, known_labels
from mpn_edge.display.progress import bar
from mpn_edge.model.inputs import whole_inputs as whole
from mpn_edge.model.inputs.alignment import aligned
from mpn_edge.model.inputs.fault_features import FaultFeatures
from mpn_runtime.arrays import Array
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
    """A history's windows, with their labels."""

    card: ModelCard
    history: History  # in the card's terms, and spaced for its horizon
    layout: Layout
    past: Array  # a row for each step, and `horizon` more for the calendar ahead
    fault_features: FaultFeatures
    plans: Array  # the true context, as plan records would give it, if the model takes those
    week_slots: Array
    predicted: Array  # rows at which the gateway predicts
    labels: Array
    known: Array  # for each row and fault, whether its label is known; the others count for nothing

    @classmethod
    def of(cls, history: History, card: ModelCard) -> "Windows":
        history = aligned(history, card).spaced_for(card.horizon)
        layout, count = Layout(card), len(history)
        seconds, (taken, predicted) = np.zeros(count + card.horizon), np.zeros((2, count), bool)
        widths = len(layout.past), len(layout.context) * card.planned_context
        past, plans = (np.full((len(seconds), width), np.nan, np.float32, "F") for width in widths)
        for position, channel in enumerate(bar(card.channels, "preparing inputs", unit=" channels")):
            columns, values = np.flatnonzero(layout.channel_of_column == position), history.readings[:, position]
            for machine in history.spans:
                past[machine.rows, columns] = whole.channel_columns(channel, values[machine.rows])
            if channel.context and card.planned_context:
                plans[:count, layout.context.searchsorted(columns)] = whole.one_hot(channel, values)
        for machine in history.spans:
            ahead = whole.week_seconds(card.grid, machine.start, machine.steps + card.horizon)
            seconds[machine.row : machine.end + card.horizon] = ahead
            taken[machine.rows], predicted[machine.rows] = whole.taken_and_predicted(history.of(machine), card)
        if card.fault_feedback:
            past[:count, layout.states] = history.states
        past, plans = np.ascontiguousarray(past), np.ascontiguousarray(plans)  # filled by column, read by row
        past[:count][~taken] = np.nan
        if card.calendar:
            past[:, layout.calendar] = whole.calendar_rows(seconds)
        features = FaultFeatures(history, card, taken, seconds)
        labels, known = known_labels(history, card.horizon)
        slots = whole.week_slots(card.grid, seconds)
        return cls(card, history, layout, past, features, plans, slots, predicted, labels, known)

    def with_card(self, card: ModelCard) -> "Windows":
        """For a card that differs only in what does not change the rows."""
        return replace(self, card=card, layout=Layout(card))

    @property
    def usable(self) -> Array:
        """Rows that the gateway predicts and whose outcome is known for some fault."""
        usable: Array = self.predicted & self.history.recorded & self.known.any(axis=1)
        return usable

    def parts(self, split: Split) -> Parts:
        usable, edges = self.usable, (-np.inf, split.training_end, split.validation_end, np.inf)
        # The paper's losses have no way to pass over one fault.
        learnable = usable & self.known.all(axis=1) if self.card.preset == "paper" else usable
        masks = (learnable, learnable, usable)
        return Parts(*(split.windows(masks[i], edges[i], edges[i + 1], self.card.horizon) for i in range(3)))

    def period_of(self, rows: Array) -> Array:
        """A mask: for each machine, from the first of these windows to the end of the last one's horizon."""
        period = np.zeros(len(self.history), bool)
        for machine, own in zip(self.history.spans, self.history.by_machine(rows), strict=True):
            if len(own):
                period[own[0] : min(own[-1] + self.card.horizon + 1, machine.end)] = True
        return period

    def warming_up_for(self, rows: Array) -> Array:
        """A mask: the start of each machine that these windows cover from its first, and machines with no window."""
        mask, usable = np.zeros(len(self.history), bool), self.usable
        for machine, own in zip(self.history.spans, self.history.by_machine(rows), strict=True):
            before = slice(machine.row, own[0] if len(own) else machine.end)
            mask[before] = not usable[before].any()
        return mask

    def states_in_period_of(self, rows: Array) -> tuple[slice, Array]:
        """The rows that hold that period, and their states, which are unknown outside of it."""
        span = slice(int(rows[0]), int(rows[-1]) + self.card.horizon + 1)
        return span, np.where(self.period_of(rows)[span, None], self.history.states[span], np.nan)

    def windows_at(self, rows: Array, events: Array) -> Array:
        """For rows in the period of these windows, the place of the next window, or else of its machine's last."""
        places, owners = rows.searchsorted(events).clip(max=len(rows) - 1), self.history.owners
        return np.asarray(places - (owners[rows[places]] > owners[events]))

    def ahead(self, rows: Array) -> Array:
        """windows x horizon: the rows that each window's horizon covers."""
        covered: Array = rows[:, None] + np.arange(1, self.card.horizon + 1)
        return covered

    def step_labels(self, rows: Array) -> Array:
        labels: Array = (self.history.states[self.ahead(rows)] == 1) & self.known[rows][:, None]
        return labels

    def inputs(self, rows: Array) -> dict[str, Array]:
        return self.sequences(rows) | ({"history": self.fault_features[rows]} if self.card.fault_history else {})

    def sequences(self, rows: Array) -> dict[str, Array]:
        """The inputs of the LSTM."""
        card, layout, ahead = self.card, self.layout, self.ahead(rows)
        future = np.zeros((len(rows), card.horizon, len(layout.future)), np.float32)
        if width := len(layout.context):
            plan = self.plans[ahead] if card.planned_context else None
            last = self.past[rows][:, layout.context]
            FutureContext(card, layout).fill(future[..., :width], last, self.week_slots[ahead], plan)
        if card.calendar:
            future[..., width:] = self.past[:, layout.calendar][ahead]
        return {
            "past": self.past[np.arange(1 - card.window, 1)[:, None] + rows],
            "future": np.ascontiguousarray(future.swapaxes(0, 1)),
        }

    def in_batches(self, rows: Array) -> list[Array]:
        card, layout = self.card, self.layout
        values = max(card.window * len(layout.past), 4 * len(card.faults) * len(layout.history))
        size = max(1, min(2048, _BATCH_VALUES // values))
        return [rows[first : first + size] for first in range(0, len(rows), size)]

    def batches(self, rows: Array) -> Iterator[dict[str, Array]]:
        return map(self.inputs, self.in_batches(rows))


def evenly(rows: Array, most: int) -> Array:
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(int)]
