"""Finds channels that tell of a fault too exactly for a sensor: a look-ahead label, or a countdown."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mpn_edge.data.history import runs_of
from mpn_edge.model.inputs.folds import Folds
from mpn_edge.scoring.significance import LEAST_BLOCKS
from mpn_runtime.arrays import Array

_NEARLY_ALL, _MOST = 0.9, 0.8
_MOST_OF_THE_TIME = 0.6  # a value that is there for longer only says that the machine runs
_STEPS_OF_A_COUNTDOWN = 5
_LEAST_JUMP = 0.75  # of the way from the usual value to the one before the fault
# A label may end a step before its fault begins.
_LEADS = (1, 2)


def leaking_channels(folds: Folds) -> list[dict[str, str]]:
    card, owners, columns = folds.windows.card, folds.windows.layout.channel_of_column, folds.columns
    spells = {label: folds.spells(fault) for fault, label in enumerate(card.labels)}
    spells = {label: own[np.diff(own)[:, 0] > _STEPS_OF_A_COUNTDOWN] for label, own in spells.items()}
    spells = {label: own for label, own in spells.items() if len(own) >= LEAST_BLOCKS}
    found: dict[str, str] = {}
    for column, owner in enumerate(owners if spells else ()):
        values = pd.Series(columns[:, column]).ffill().bfill().to_numpy()
        for label, own in spells.items():
            if any(_gives_away(values, own, lead) for lead in _LEADS):
                found.setdefault(card.channels[owner].name, label)
    return [{"channel": channel, "fault": fault} for channel, fault in found.items()]


def _gives_away(values: Array, spells: Array, lead: int) -> bool:
    """Whether the values that it has just before the fault come then, and hardly ever else."""
    before = spells[:, 1] - lead
    last = np.quantile(values[before], 0.5, method="lower")
    for reach, least_jump in _reaches(values, spells, before, last):
        if (abs(values[before] - last) <= reach).mean() < _NEARLY_ALL:
            continue
        if (is_same := abs(values - last) <= reach).mean() > _MOST_OF_THE_TIME:
            continue
        runs = runs_of(is_same)
        has_fault = before.searchsorted(runs[:, 1]) > before.searchsorted(runs[:, 0])
        # Two steps, as a step's mean may blur the edge.
        first = runs[has_fault, 0].clip(2, len(values) - 2)
        jumps = np.maximum(abs(values[first] - values[first - 2]), abs(values[first + 1] - values[first - 1]))
        is_each_ones_own = has_fault.sum() >= max(LEAST_BLOCKS, _MOST * len(runs), len(before) / 2)
        if is_each_ones_own and np.median(jumps) >= least_jump:
            return True
    return False


def _reaches(values: Array, spells: Array, before: Array, last: float) -> Iterator[tuple[float, float]]:
    """How near to `last` a value counts as the same, and by what jump it must get there."""
    yield 0.0, 0.0
    slopes = abs(np.diff(values[before[:, None] - np.arange(_STEPS_OF_A_COUNTDOWN - 1)]))
    if (slope := float(np.median(slopes))) and (abs(slopes / slope - 1) < 0.02).mean() >= _NEARLY_ALL:
        yield slope, 0.0
    if distance := abs(last - np.median(values[spells[:, 0] + np.diff(spells)[:, 0] // 4])):
        yield distance / 2, _LEAST_JUMP * distance
