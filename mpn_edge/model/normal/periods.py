"""Which steps of a history count as normal."""

import re
from collections.abc import Sequence

import numpy as np

from mpn_edge.data.history import History
from mpn_edge.data.limits import DataError
from mpn_edge.data.period import moment_of
from mpn_edge.data.splits import ahead_counts
from mpn_runtime.arrays import Array
from mpn_runtime.errors import UsageError
from mpn_runtime.model.grid import DAY
from mpn_runtime.text.wording import quoted

# In horizons: wear may show well before a warning is due, and a machine takes a while to settle.
_RUN_UP, _AFTERMATH = 2, 0.5
_LEAST_KEPT = 0.25


def named_periods(history: History, texts: Sequence[str]) -> list[list[int]]:
    """Of --normal: each one's first and last step on the grid."""
    grid, steps, periods = history.grid, history.indices[history.recorded], []
    for text in texts:
        start, end = (part.strip() for part in text.split("/"))
        first = grid.index(moment_of(start, "--normal", grid.dial)) if start else int(steps.min())
        last = grid.index(moment_of(end, "--normal", grid.dial)) if end else int(steps.max())
        if not grid.unit and re.fullmatch(r"\d{4}-\d\d-\d\d", end):  # that day is meant too
            last += max(round(DAY / grid.step) - 1, 0)
        if start and end and last < first:
            raise UsageError(f"--normal: {quoted(text)} ends before it starts. Write the earlier time first")
        if not ((first <= steps) & (steps <= last)).any():
            covered = " to ".join(history.period())
            raise DataError(f"--normal: {history.source} has nothing from {quoted(text)}. It covers {covered}")
        periods.append([max(first, int(steps.min())), min(last, int(steps.max()))])
    return periods


def period_numbers(history: History, periods: Sequence[Sequence[int]]) -> Array:
    """For each row, which of them it is in, counted from 1; 0 for none. Of two, the shorter counts."""
    numbers = np.zeros(len(history), np.int32)
    for number, (first, last) in enumerate(sorted(periods, key=lambda each: each[0] - each[1]), 1):
        numbers[(first <= history.indices) & (history.indices <= last)] = number
    return numbers


def away_from_faults(history: History, among: Array, is_known: Array, horizon: int) -> tuple[Array, list[str]]:
    """Those rows without the faults and their run-up. Also the faults that are so common that they must stay in.

    Only faults at the rows of `is_known` count, as the test period must have no say.
    """
    is_on = (history.states == 1) & is_known[:, None]
    before, after = (
        ahead_counts(is_on, _RUN_UP * horizon),
        ahead_counts(is_on[::-1], max(1, round(_AFTERMATH * horizon))),
    )
    near = (is_on | (before > 0) | (after[::-1] > 0)) & among[:, None]
    kept, common = among, []
    for fault in near.sum(axis=0).argsort(kind="stable"):
        if (rest := kept & ~near[:, fault]).sum() >= _LEAST_KEPT * among.sum():
            kept = rest
        else:
            common.append(history.faults[fault].label)
    return kept, common
