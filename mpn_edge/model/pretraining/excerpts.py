"""Draws the stretches of fault logs that a prior learns from. Each begins with a gateway that knows nothing."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from mpn_edge.model.pretraining.simulated_logs import LogSimulator, log_uniform
from mpn_runtime.arrays import Array
from mpn_runtime.model.grid import WEEK

Kind = Literal["real", "resampled", "simulated"]
_STEPS = 1000, 30_000
_MOST_FAULTS = 8


class LogExcerpt(NamedTuple):
    """A stretch of one plant's fault states."""

    states: Array
    step: float
    horizon: int
    week_seconds: Array


def drawn_stretch(kind: Kind, logs: Sequence[LogExcerpt], random: Generator) -> LogExcerpt:
    steps = int(log_uniform(random, *_STEPS))
    horizon = round(log_uniform(random, 2, 60)) if random.random() < 0.25 else 10
    if kind == "simulated":
        step = float(random.choice([1, 10, 60, 120, 180, 300, 600, 900, 1800, 3600]))
        return LogExcerpt(
            LogSimulator(random, steps, step, horizon).states(), step, horizon, np.arange(steps) * step % WEEK
        )
    lengths = np.array([len(log.states) for log in logs])
    log = logs[random.choice(len(logs), p=lengths / lengths.sum())]
    if kind == "real":
        return _part(log, steps, _MOST_FAULTS, random)
    factor = random.choice([1 / 15, 1 / 5, 1 / 3, 2 / 3, 1, 2, 4])
    part = _part(log, round(steps * factor), int(random.integers(1, 7)), random)
    states = _coarser(part.states, int(factor)) if factor >= 1 else _finer(part.states, factor, random)
    # Played fast, a log's days become cycles that the clock does not explain.
    step = float(random.choice([1, 5, 20])) if random.random() < 0.15 else log.step * factor
    return LogExcerpt(states, step, horizon, (random.uniform(0, WEEK) + np.arange(len(states)) * step) % WEEK)


def _part(log: LogExcerpt, steps: int, faults: int, random: Generator) -> LogExcerpt:
    first = random.integers(max(0, len(log.states) - steps) + 1)
    rows, columns = slice(first, first + steps), random.permutation(log.states.shape[1])[:faults]
    return log._replace(states=log.states[rows, columns], week_seconds=log.week_seconds[rows])


def _coarser(states: Array, factor: int) -> Array:
    coarser: Array = np.fmax.reduceat(states, np.arange(0, len(states), factor))
    return coarser


def _finer(states: Array, factor: float, random: Generator) -> Array:
    """Each change moves to a random moment within half a step, or all would keep to the old grid."""
    times = np.arange(int(len(states) / factor))[:, None] * factor
    nearest = times.round().astype(int)
    moments = nearest + random.uniform(-0.5, 0.5, (len(states) + 1, states.shape[1]))[nearest[:, 0]]
    return np.take_along_axis(states, (nearest - (times < moments)).clip(0, len(states) - 1), axis=0)


def with_blind_spells(states: Array, random: Generator) -> Array:
    """As a gateway sees them, whose plant now and then stops reporting."""
    seen = states.copy()
    for first in random.integers(len(states), size=random.choice(4, p=[0.7, 0.1, 0.1, 0.1])):
        seen[first : first + int(log_uniform(random, 1, 600))] = np.nan
    return seen
