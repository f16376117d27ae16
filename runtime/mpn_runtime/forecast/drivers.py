"""Names the inputs behind an alarm: hide one input at a time, and see how far the fault's margin falls."""

import numpy as np

from mpn_runtime.arrays import Array
from mpn_runtime.features.habits import Habits
from mpn_runtime.features.window import InputWindow
from mpn_runtime.forecast.predictor import Predictor

MOST_DRIVERS = 3
# Effects this much smaller than the strongest are mostly rounding.
_LEAST_SHARE = 0.1
_MOST_HELD_STILL = 3
# Larger batches fall out of the processor's cache.
_BATCH = 16


class _Trials:
    """Copies of the window, each with one input hidden. They run in batches, so their number costs no memory."""

    def __init__(self, fault: int, window: InputWindow, predictor: Predictor) -> None:
        self._fault, self._inputs, self._predictor = fault, window.inputs, predictor
        self._batch: dict[str, Array] = {}
        self._names: list[str] = []
        self.effects: dict[str, float] = {}

    def add(self, name: str) -> tuple[Array, Array]:
        """The `past` and `future` of a new copy."""
        if len(self._names) == _BATCH - 1:
            self.run()
        if not self._names:
            self._batch = {key: each.repeat(_BATCH, 0 if key == "history" else 1) for key, each in self._inputs.items()}
        self._names.append(name)
        return self._batch["past"][:, len(self._names)], self._batch["future"][:, len(self._names)]

    @property
    def features(self) -> Array:
        """The fault's own, in the latest copy."""
        features: Array = self._batch["history"][len(self._names), self._fault]
        return features

    def run(self) -> None:
        """The first of a batch hides nothing. int8 rounds a whole batch alike, so the others are measured from it."""
        used = slice(len(self._names) + 1)
        batch = {key: each[used] if key == "history" else each[:, used] for key, each in self._batch.items()}
        whole, *margins = self._predictor.margins(batch)[:, self._fault].tolist()
        for name, margin in zip(self._names, margins, strict=True):
            self.effects[name] = max(whole - margin, self.effects.get(name, 0.0))
        self._names = []


def drivers_of(fault: int, window: InputWindow, predictor: Predictor) -> tuple[str, ...]:
    card, layout, trials = window.card, window.layout, _Trials(fault, window, predictor)
    # The graph fills NaN with the training mean, so a hidden input reads as an ordinary one.
    past_start = future_start = 0
    for channel in card.channels:
        (past, future), width = trials.add(channel.name), len(channel.columns)
        past[:, past_start : past_start + width] = np.nan
        past_start += width
        if channel.context:
            future[:, future_start : future_start + width] = np.nan
            future_start += width
    # A sensor can move towards its mean and still be the cause, as one that warms up at night.
    since = -1 - min(card.horizon, card.window - 1)
    for name, column in _most_moved(window, since) if card.format_version >= 3 else ():
        trials.add(name)[0][since:, column] = window.past[since, column]
    for other, label in enumerate(card.labels if card.fault_feedback else ()):
        trials.add(f"recent {label}")[0][:, layout.states.start + other] = 0
        if window.faults:
            window.faults.hide_recent(trials.features, fault, other)
    if card.calendar or isinstance(window.faults, Habits):
        past, future = trials.add("time of day")
        past[:, layout.calendar], future[:, future_start:] = np.nan, 0
        if window.faults:
            window.faults.hide_time_of_day(trials.features, fault)
    trials.run()

    effects = trials.effects
    ranked = sorted(effects, key=lambda name: -effects[name])[:MOST_DRIVERS]
    return tuple(name for name in ranked if effects[name] > _LEAST_SHARE * effects[ranked[0]])


def _most_moved(window: InputWindow, since: int) -> list[tuple[str, int]]:
    """The sensors that have crossed most of their range since that row, with their columns."""
    moves = abs(window.past[-1] - window.past[since]).tolist()
    owners = (window.card.channels[i] for i in window.layout.channel_of_column.tolist())
    shares = [
        (move / (channel.range[1] - channel.range[0]), channel.name, column)
        for column, (channel, move) in enumerate(zip(owners, moves, strict=False))
        if move > 0 and not channel.context and channel.range and channel.range[0] < channel.range[1]
    ]
    return [(name, column) for _, name, column in sorted(shares)[-_MOST_HELD_STILL:]]
