"""The rolling inputs of the graph, advanced one step at a time in constant time."""

import math
from collections.abc import Sequence

import numpy as np

from mpn_runtime.arrays import Array, NamedArrays, row_shifter
from mpn_runtime.features.calendar import calendar_row
from mpn_runtime.features.channels import ChannelColumns
from mpn_runtime.features.context import FutureContext
from mpn_runtime.features.earlier_formats.fault_history import FaultHistory
from mpn_runtime.features.habits import Habits
from mpn_runtime.features.layout import Layout
from mpn_runtime.model.card import ModelCard


class InputWindow:
    """The last steps, as the graph reads them.

    Owns the buffers `past`, `future` and `history`, to which the predictor binds once.
    """

    def __init__(self, card: ModelCard) -> None:
        self.card = card
        self.layout = layout = Layout(card)
        self.channels = ChannelColumns(card, layout)
        self.faults: Habits | FaultHistory | None = None
        if card.fault_history:
            self.faults = Habits(card) if card.history_features > 1 else FaultHistory(card)
        self._context = FutureContext(card, layout)
        self.past = np.full((card.window, len(layout.past)), np.nan, np.float32)
        self.future = np.zeros((card.horizon, len(layout.future)), np.float32)
        self._week_slots = np.zeros(card.horizon, np.intp)
        self._context_ahead, self._calendar_ahead = np.hsplit(self.future, [len(layout.context)])
        self._now = self.past[-1]
        self._channels_now, self._states_now, self._calendar_now = (
            self._now[columns] for columns in (layout.channels, layout.states, layout.calendar)
        )
        self._shift_past, self._shift_future = row_shifter(self.past), row_shifter(self.future)
        self._shift_slots = row_shifter(self._week_slots)
        self._ahead_of: int | None = None
        self.index: int | None = None
        self.steps_seen = 0
        self.silent_steps = card.window

    @property
    def inputs(self) -> dict[str, Array]:
        """Views of the buffers, shaped as a batch of one."""
        inputs = {"past": self.past[:, None], "future": self.future[:, None]}
        return inputs | ({"history": self.faults.features[None]} if self.faults else {})

    @property
    def is_warm(self) -> bool:
        return self.steps_seen >= self.card.window

    @property
    def is_stale(self) -> bool:
        """The window holds nothing that the plant reported."""
        return self.silent_steps >= self.card.window

    def advance(self, index: int, readings: Sequence[float], states: Sequence[float]) -> None:
        """Take the next step. Once the window is stale, silent steps may be skipped: they change nothing."""
        card = self.card
        if not all(map(math.isnan, readings)) or (card.fault_feedback and not all(map(math.isnan, states))):
            if self.is_stale:
                self._begin_after_silence(index)
            self.silent_steps = 0
        elif self.is_stale:
            return
        else:
            self.silent_steps += 1
        self.index = index
        self.steps_seen += 1
        self._shift_past()
        if readings:
            self._channels_now[...] = self.channels.advance(index, readings)
        if card.fault_feedback:
            self._states_now[...] = states
        week_second = card.grid.week_second(index)
        if card.calendar:
            self._calendar_now[...] = calendar_row(week_second)
        if self.faults:
            self.faults.advance(week_second, states)

    def look_ahead(self, plan: Array | None = None) -> None:
        """Fill `future` for the current step. `plan` is (horizon, channels), NaN where nothing is planned."""
        assert self.index is not None
        card, context = self.card, self.layout.context
        if card.calendar:
            moved_by_one = self._ahead_of == self.index - 1
            if moved_by_one:
                self._shift_future()
            for ahead in range(card.horizon - 1 if moved_by_one else 0, card.horizon):
                self._calendar_ahead[ahead] = calendar_row(card.grid.week_second(self.index + 1 + ahead))
        if len(context):
            if card.weekly_profile:
                self._advance_week_slots(self.index)
            planned = None if plan is None else self.channels.expand(plan)[:, context]
            self._context.fill(self._context_ahead, self._now.take(context), self._week_slots, planned)
        self._ahead_of = self.index

    def _advance_week_slots(self, index: int) -> None:
        grid, horizon = self.card.grid, self.card.horizon
        if self._ahead_of == index - 1:
            self._shift_slots()
            self._week_slots[-1] = grid.week_slot(index + horizon)
        else:
            self._week_slots[:] = [grid.week_slot(index + 1 + ahead) for ahead in range(horizon)]

    def take_carried_habits(self, index: int) -> None:
        if isinstance(self.faults, Habits):
            self.faults.take_carried(index)

    def _begin_after_silence(self, index: int) -> None:
        card = self.card
        if self.index is None:
            self.take_carried_habits(index)
        skipped = card.window if self.index is None else min(index - self.index - 1, card.window)
        if skipped > 0:
            self.past[:-skipped] = self.past[skipped:]
            self.past[-skipped:] = np.nan
            if card.calendar:
                rows = [calendar_row(card.grid.week_second(step)) for step in range(index - skipped, index)]
                self.past[-skipped:, self.layout.calendar] = rows

    def shift_clock(self, steps: int) -> None:
        """The clock was reset: keep all history, and renumber it."""
        if self.index is not None:
            self.index += steps
        self.channels.shift_clock(steps)

    def arrays(self) -> NamedArrays:
        arrays = {"past": (self.layout.past, self.past)} | self.channels.arrays()
        return arrays | (self.faults.arrays() if self.faults else {})
