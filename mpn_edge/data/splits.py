"""Splits a history by time. Windows are named by the row of their last step, and never copied."""

from dataclasses import dataclass

import numpy as np

from mpn_edge.data.history import History
from mpn_runtime.arrays import Array
from mpn_runtime.text.wording import duration_text

_LEAST_WINDOWS = 20


@dataclass(frozen=True)
class Split:
    """Rows before `training_end` train, those up to `validation_end` validate, and the rest test."""

    training_end: int
    validation_end: int


def split_by_time(history: History, holdout: float) -> Split:
    """Shares count the steps that were recorded, so that a long outage cannot swallow a part."""
    rows = np.append(np.flatnonzero(history.recorded), len(history))
    kept = (len(rows) - 1) * (1 - holdout)
    return Split(int(rows[int(kept * 0.75 + 1e-6)]), int(rows[int(kept + 1e-6)]))


def steps_to_split(window: int, horizon: int, holdout: float) -> int:
    shares = min(share for share in ((1 - holdout) / 4, holdout) if share)
    return round(
        max((horizon + _LEAST_WINDOWS) / shares, (window + horizon + 3 * _LEAST_WINDOWS) / (0.75 * (1 - holdout)))
    )


def length_problem(history: History, window: int, horizon: int, holdout: float, has_prior: bool) -> str | None:
    """With a prior, a history need not be long enough to split."""
    needed = window + horizon + _LEAST_WINDOWS if has_prior else steps_to_split(window, horizon, holdout)
    present = int(history.recorded.sum())
    if present >= needed:
        return None
    step = history.grid.step
    return (
        f"too little history to train: {present:,} steps of {duration_text(step)} ({duration_text(present * step)}), "
        f"where at least {needed:,} ({duration_text(needed * step)}) are needed. Export a longer period"
    )


def ahead_counts(mask: Array, horizon: int) -> Array:
    """For each row, how many of the next `horizon` rows are True."""
    total = np.cumsum(np.concatenate([mask, np.zeros((horizon, *mask.shape[1:]), bool)]), axis=0, dtype=np.int32)
    counts: Array = total[horizon:] - total[:-horizon]
    return counts


def segment_labels(states: Array, horizon: int) -> Array:
    """Whether each fault is on at some step of each row's horizon."""
    return ahead_counts(states == 1, horizon) > 0


def judgeable(states: Array, horizon: int) -> Array:
    """For each row and fault, whether its state is known over at least half of the horizon."""
    return np.asarray(2 * ahead_counts(~np.isnan(states), horizon) >= horizon)


def windows_between(usable: Array, start: int, end: int, horizon: int) -> Array:
    """The usable rows from `start` whose horizon ends before `end`."""
    return start + np.flatnonzero(usable[start : max(start, end - horizon)])
