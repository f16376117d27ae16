"""The features of each fault's own past that model files of formats 1 and 2 read. They must never change.

Averages stand still while a fault's state is unknown, and three "known" features tell the network so.
That is also how it recognises its first hours, when there is no history yet.
"""

import math
from collections.abc import Sequence

import numpy as np

from mpn_runtime.arrays import Array, NamedArrays
from mpn_runtime.features.calendar import CALENDAR_COLUMNS, calendar_row
from mpn_runtime.model.card import ModelCard
from mpn_runtime.model.grid import DAY

# What one step tells about each fault. "Lately" is within the last horizon.
_SIGNALS = ("on", "off", "onset", "on_lately", "onset_lately", "known")
_ON, _OFF, _ONSET, _ON_LATELY, _ONSET_LATELY, _KNOWN = range(len(_SIGNALS))

# (signal, half-life in steps)
_AVERAGES = (
    *((_ON, steps) for steps in (2, 8, 32, 96, 672)),
    *((_ONSET, steps) for steps in (8, 96, 672)),
    *((_KNOWN, steps) for steps in (4, 96, 672)),
)
# (signal, half-life in days): how the coming horizon's hours went on earlier days
_DAILY = (
    *((signal, 7) for signal in (_ON_LATELY, _ONSET_LATELY)),
    *((_ON_LATELY, days) for days in (0.3, 2, 28)),
    *((_ONSET_LATELY, days) for days in (2, 28)),
)
# The first two of those are also read this many horizons earlier and later: a fault rarely keeps to the minute.
_SHIFTS = (-1, -0.5, 0.5, 1)
_WEEKLY = ((_ON_LATELY, 0.3), (_ON_LATELY, 3))  # half-lives in weeks
_AGES = ("since_on", "since_off", "since_onset")
_OLDEST = 5000.0


def feature_names(calendar: bool) -> tuple[str, ...]:
    def named(kind: str, table: tuple[tuple[int, float], ...]) -> list[str]:
        return [f"{kind}_{_SIGNALS[signal]}_{half_life}" for signal, half_life in table]

    shifted = [name for shift in _SHIFTS for name in named(f"shifted_{shift}", _DAILY[:2])]
    seasonal = [*named("daily", _DAILY), *named("weekly", _WEEKLY), *shifted, *CALENDAR_COLUMNS] if calendar else []
    return ("on", "known", *_AGES, *named("mean", _AVERAGES), *seasonal)


class FaultHistory:
    """Each fault's history features, as model formats 1 and 2 read them."""

    def __init__(self, card: ModelCard) -> None:
        grid, faults = card.grid, len(card.faults)
        self._card = card
        self._names = feature_names(card.calendar)
        self.features = np.zeros((faults, len(self._names)), np.float32)
        self._signals = np.zeros((len(_SIGNALS), faults), np.float32)
        self._was_off = np.zeros(faults, np.float32)
        self._ages = np.full((len(_AGES), faults), _OLDEST, np.float32)
        self._states: Sequence[float] | None = None

        # Averages, then the daily and the weekly slot that this step updates: one array, updated in one go.
        table = _AVERAGES + (_DAILY + _WEEKLY if card.calendar else ())
        self._sources = np.array([signal for signal, _ in table])
        steps_per_slot = max(1.0, DAY / grid.slots_per_day / grid.step)
        lives = np.array([life * (steps_per_slot if i >= len(_AVERAGES) else 1) for i, (_, life) in enumerate(table)])
        self._rates = np.repeat(1 - 0.5 ** (1 / lives[:, None]), faults, axis=1).astype(np.float32)
        self._rates_now = self._rates
        self._read = np.zeros((len(table) + 2 * len(_SHIFTS) * card.calendar, faults), np.float32)
        self._means, self._shifted = self._read[: len(table)], self._read[len(table) :].reshape(-1, 2, faults)
        self._daily_rows = self._means[len(_AVERAGES) : len(_AVERAGES) + len(_DAILY)]
        self._weekly_rows = self._means[len(_AVERAGES) + len(_DAILY) :]
        slots = grid.slots_per_day if card.calendar else 0
        self._daily = np.zeros((slots, len(_DAILY), faults), np.float32)
        self._weekly = np.zeros((7 * slots, len(_WEEKLY), faults), np.float32)
        shifts = np.array(_SHIFTS) * max(2.0, card.horizon / steps_per_slot)
        shifted_slots = (np.arange(slots)[:, None] + shifts.round().astype(np.intp)) % max(1, slots)
        self._shifted_rows = shifted_slots[..., None] * len(_DAILY) + np.arange(2)
        self._daily_by_row = self._daily.reshape(-1, faults)

        by_feature = self.features.T
        self._now_out, self._ages_out = by_feature[:2], by_feature[2:5]
        self._read_out, self._calendar_out = (
            by_feature[5 : 5 + len(self._read)],
            self.features[:, 5 + len(self._read) :],
        )
        self._resets = np.ones_like(self._ages)
        self._horizons = np.full((2, faults), card.horizon, np.float32)
        self._ones, self._oldest = np.ones_like(self._ages), self._ages.copy()
        self._ages_of_lately, self._lately = self._ages[::2], self._signals[_ON_LATELY : _ONSET_LATELY + 1]

    def advance(self, week_second: float, states: Sequence[float]) -> None:
        card, ages, means = self._card, self._ages, self._means
        if states != self._states:
            self._take_new_states(states)
        ages += self._ones
        ages *= self._resets
        self._lately[...] = self._ages_of_lately < self._horizons
        if card.calendar:
            # What happened lately is the outcome of the step one horizon ago, so it goes into that step's slot.
            slots = len(self._daily)
            then = math.floor((week_second - card.horizon * card.grid.step) * slots / DAY)
            daily, weekly = self._daily[then % slots], self._weekly[then % (7 * slots)]
            self._daily_rows[...], self._weekly_rows[...] = daily, weekly
        change = self._signals.take(self._sources, 0)
        change -= means
        change *= self._rates_now
        means += change
        if card.calendar:
            daily[...], weekly[...] = self._daily_rows, self._weekly_rows
            now = int(week_second * slots / DAY)
            self._daily_rows[...], self._weekly_rows[...] = self._daily[now % slots], self._weekly[now]
            self._daily_by_row.take(self._shifted_rows[now % slots], 0, self._shifted, "clip")
            self._calendar_out[...] = calendar_row(week_second)
        self._read_out[...] = np.sqrt(self._read)
        self._ages_out[...] = np.log1p(np.minimum(ages, self._oldest, out=ages))

    def _take_new_states(self, states: Sequence[float]) -> None:
        signals, now = self._signals, np.array(states, np.float32)
        known = ~np.isnan(now)
        signals[_ON], signals[_OFF], signals[_KNOWN] = now == 1, now == 0, known
        signals[_ONSET] = signals[_ON] * self._was_off
        np.copyto(self._was_off, signals[_OFF], where=known)
        self._resets = 1 - signals[: len(_AGES)]
        self._rates_now = self._rates if known.all() else self._rates * (known | (self._sources == _KNOWN)[:, None])
        self._now_out[...] = signals[_ON], known
        # An onset lasts one step, so the next step is new even with the same states.
        self._states = None if signals[_ONSET].any() else states

    def hide_recent(self, features: Array, fault: int, other: int) -> None:
        """Make a copy of a fault's features look as if `other`, which may be itself, had been off for a long time."""
        for i, name in enumerate(self._names if other == fault else ()):
            if name == "on" or name.startswith(("mean_on", "since_on")):
                features[i] = math.log1p(_OLDEST) if name.startswith("since") else 0

    def hide_time_of_day(self, features: Array, fault: int) -> None:
        """Make it look as at an average hour."""
        daily, weekly = self._daily[..., fault].mean(0), self._weekly[..., fault].mean(0)
        levelled = np.sqrt([*daily, *weekly, *np.tile(daily[:2], len(_SHIFTS))])
        features[-len(CALENDAR_COLUMNS) - len(levelled) :] = *levelled, *[0] * len(CALENDAR_COLUMNS)

    def arrays(self) -> NamedArrays:
        kept = {"means": self._means[: len(_AVERAGES)], "ages": self._ages, "was_off": self._was_off}
        kept |= {"daily": self._daily, "weekly": self._weekly}
        return {f"fault_{name}": (self._card.labels, array) for name, array in kept.items()}
