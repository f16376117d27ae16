"""Names the inputs behind an alarm: hide one input at a time, and see how far the fault's margin falls."""

from collections.abc import Callable

import numpy as np

from mpn_runtime.arrays import Array
from mpn_runtime.features.habits import Habits
from mpn_runtime.features.window import InputWindow
from mpn_runtime.forecast.predictor import Predictor

MOST_DRIVERS = 3
TIME_OF_DAY = "time of day"
# Effects this much smaller than the strongest are mostly rounding.
_LEAST_SHARE = 0.1
_MOST_HELD_STILL = 3
# Larger batches fall out of the processor's cache.
_BATCH = 16


def recent(label: str) -> str:
    """The name of a fault's past, as an input."""
    return f"recent {label}"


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
        """Each fault's, in the latest copy."""
        features: Array = self._batch["history"][len(self._names)]
        return features

    def run(self) -> None:
        """The first of a batch hides nothing. int8 rounds a whole batch alike, so the others are measured from it."""
        if not self._names:
            return
        used = slice(len(self._names) + 1)
        batch = {key: each[used] if key == "history" else each[:, used] for key, each in self._batch.items()}
        whole, *margins = self._predictor.margins(batch)[:, self._fault].tolist()
        for name, margin in zip(self._names, margins, strict=True):
            self.effects[name] = max(whole - margin, self.effects.get(name, 0.0))
        self._names = []


def drivers_of(fault: int, window: InputWindow, predictor: Predictor) -> tuple[str, ...]:
    """They are sought among the inputs that the fault's forecasts rest on. Files before format 4 do not say which.

    Where its history showed none, only a habit that has formed since can be the cause.
    """
    card, trials = window.card, _Trials(fault, window, predictor)
    relied_on = card.relies_on.get(card.labels[fault])

    def matters(name: str) -> bool:
        if relied_on is None:
            return True
        return name in relied_on if relied_on else all(name != channel.name for channel in card.channels)

    _try_channels(trials, window, matters)
    for other, label in enumerate(card.labels if card.fault_feedback else ()):
        if matters(recent(label)) and _was_reported(window, other):
            trials.add(recent(label))[0][:, window.layout.states.start + other] = 0
            if window.faults:
                for reader in {fault, other}:
                    window.faults.hide_recent(trials.features[reader], reader, other)
    if matters(TIME_OF_DAY) and (card.calendar or isinstance(window.faults, Habits)):
        past, future = trials.add(TIME_OF_DAY)
        past[:, window.layout.calendar], future[:, len(window.layout.context) :] = np.nan, 0
        if window.faults:
            window.faults.hide_time_of_day(trials.features[fault], fault)
    trials.run()

    effects = trials.effects
    ranked = sorted(effects, key=lambda name: -effects[name])[:MOST_DRIVERS]
    return tuple(name for name in ranked if effects[name] > _LEAST_SHARE * effects[ranked[0]])


def _try_channels(trials: _Trials, window: InputWindow, matters: Callable[[str], bool]) -> None:
    """The graph fills NaN with the training mean, so a hidden input reads as an ordinary one."""
    card, past_start, future_start = window.card, 0, 0
    for channel in card.channels:
        width = len(channel.columns)
        if matters(channel.name):
            past, future = trials.add(channel.name)
            past[:, past_start : past_start + width] = np.nan
            future[:, future_start : future_start + width * channel.context] = np.nan
        past_start, future_start = past_start + width, future_start + width * channel.context
    # A sensor can move towards its mean and still be the cause, as one that warms up at night.
    since = -1 - min(card.horizon, card.window - 1)
    if card.format_version >= 3:
        for name, column in _most_moved(window, since, matters):
            trials.add(name)[0][since:, column] = window.past[since, column]


def _was_reported(window: InputWindow, fault: int) -> bool:
    """Whether the plant tells this fault's state, and has had it on as far as is remembered."""
    is_told = not np.isnan(window.past[:, window.layout.states.start + fault]).all()
    return is_told and (not isinstance(window.faults, Habits) or window.faults.has_been_on(fault))


def _most_moved(window: InputWindow, since: int, matters: Callable[[str], bool]) -> list[tuple[str, int]]:
    """The sensors that have crossed most of their range since that row, with their columns."""
    moves = abs(window.past[-1] - window.past[since]).tolist()
    owners = (window.card.channels[i] for i in window.layout.channel_of_column.tolist())
    shares = [
        (move / (channel.range[1] - channel.range[0]), channel.name, column)
        for column, (channel, move) in enumerate(zip(owners, moves, strict=False))
        if move > 0 and not channel.context and channel.range and channel.range[0] < channel.range[1]
    ]
    return [(name, column) for _, name, column in sorted(shares) if matters(name)][-_MOST_HELD_STILL:]
