"""Simulated fault logs of every kind of habit, so that the prior learns to read a habit rather than to assume one.

Times are in steps. Real plants of one trade show only that trade's habits.
"""

import numpy as np
from numpy.random import Generator

from mpn_runtime.arrays import Array
from mpn_runtime.model.grid import DAY


def log_uniform(random: Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


class LogSimulator:
    """Draws simulated fault logs."""

    def __init__(self, random: Generator, steps: int, step: float, horizon: int) -> None:
        self._random, self._steps, self._step, self._horizon = random, steps, step, horizon
        self._day = DAY / step
        self._shift_begins = random.uniform(0, self._day)
        self._shift_lasts = self._day * (random.uniform(0.3, 0.7) if random.random() < 0.3 else 1)
        self._working_days = 5 if random.random() < 0.3 else 7
        self._events: list[tuple[Array, Array]] = []

    def states(self) -> Array:
        """steps x faults"""
        states = np.zeros((self._steps, self._random.choice([1, 2, 3, 4, 6, 8])), np.float32)
        for column in states.T:
            starts = np.concatenate([self._cause() for _ in range(1 + (self._random.random() < 0.4))])
            starts, ends = self._with_relapses(self._in_working_hours(self._in_seasons(starts)))
            self._events.append((starts, ends))
            inside = (starts >= 0) & (starts < self._steps)
            came, went = (
                np.bincount(times[inside].clip(max=self._steps).astype(int), minlength=self._steps)[: self._steps]
                for times in (starts, ends + 1)
            )
            column[:] = (came - went).cumsum() > 0
        return states

    def _cause(self) -> Array:
        kind = self._random.choice(["chance", "day", "week", "cycle", "other"], p=[0.35, 0.25, 0.05, 0.15, 0.2])
        period = self._day * (7 if kind == "week" else 1)
        if kind in ("day", "week") and 2 * self._horizon < period and self._steps > 3 * self._day:
            return np.concatenate([self._by_the_clock(period) for _ in range(self._random.integers(1, 4))])
        if kind == "cycle":
            interval = self._horizons(1.2, 60)
            intervals = self._around(
                interval, log_uniform(self._random, 0.01, 0.6), int(2 * self._steps / interval) + 2
            )
            return self._some(intervals.cumsum(), self._random.uniform(0.7, 1.2))
        if kind == "other" and self._events:
            times = self._events[self._random.integers(len(self._events))][int(self._random.random() < 0.3)]
            delays = self._around(self._horizons(0.02, 1.5), log_uniform(self._random, 0.1, 1), len(times))
            return self._some(times + delays, self._random.uniform(0.2, 1))
        return self._random.uniform(0, self._steps, self._random.poisson(self._steps / self._horizons(3, 300)))

    def _by_the_clock(self, period: float) -> Array:
        random, count = self._random, int(self._steps / period) + 1
        jitter = random.normal(0, log_uniform(random, 120, 10_000), count)
        drift = random.normal(0, log_uniform(random, 10, 1000), count).cumsum()
        times = (np.arange(count) + random.random()) * period + (jitter + drift) / self._step
        return self._some(times, random.uniform(0.2, 1))

    def _in_seasons(self, starts: Array) -> Array:
        random = self._random
        if random.random() < 0.5:
            return starts
        length = log_uniform(random, max(10 * self._horizon, self._steps / 100), max(11 * self._horizon, self._steps))
        is_in_season = (random.exponential(length, 400).cumsum().searchsorted(starts) + random.integers(2)) % 2 == 0
        kept: Array = starts[is_in_season | (random.random(len(starts)) < random.uniform(0, 0.3))]
        return kept

    def _in_working_hours(self, starts: Array) -> Array:
        in_shift = (starts - self._shift_begins) % self._day < self._shift_lasts
        kept: Array = starts[in_shift & (starts / self._day % 7 < self._working_days)]
        return kept

    def _with_relapses(self, starts: Array) -> tuple[Array, Array]:
        random = self._random
        found: list[tuple[Array, Array]] = []
        lasts = self._horizons(0.02, 4), random.uniform(0.1, 1.5)
        returns_after = self._horizons(0.1, 5), random.uniform(0.3, 1.5)
        chance = random.uniform(0.1, 0.85) * (random.random() < 0.5)
        while len(starts) or not found:
            found.append((starts, starts + self._around(*lasts, len(starts))))
            ends = self._some(found[-1][1], chance)
            starts = ends + self._around(*returns_after, len(ends))
        starts, ends = np.hstack(found)
        return starts, ends

    def _horizons(self, low: float, high: float) -> float:
        return log_uniform(self._random, low, high) * self._horizon

    def _around(self, median: float, spread: float, count: int) -> Array:
        return median * self._random.lognormal(0, spread, count)

    def _some(self, times: Array, share: float) -> Array:
        kept: Array = times[self._random.random(len(times)) < share]
        return kept
