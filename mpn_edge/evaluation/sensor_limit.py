"""The rule that a controls engineer would set up first: for each fault, one limit on one channel."""

from typing import NamedTuple

import numpy as np

from mpn_edge.model.inputs.windows import Windows
from mpn_edge.scoring.warning_scores import WarningJudge, warning_f1
from mpn_runtime.arrays import Array

_MOST_STEPS = 60_000
_SHORTLIST = 4
_SHARES_MISSED = np.linspace(0, 0.9, 10)
_FINE_LEVELS = 40


class Limit(NamedTuple):
    """A limit on one column."""

    column: int
    side: int  # 1 for above, -1 for below
    level: float

    def is_crossed(self, past: Array) -> Array:
        crossed: Array = self.side * past[:, self.column] > np.float32(self.side * self.level)
        return crossed

    def text(self, windows: Windows) -> str:
        """Such as "dp above 180"."""
        layout = windows.layout
        channel = windows.card.channels[layout.channel_of_column[self.column]]
        if channel.kind == "category":
            category = layout.channel_columns[self.column].removeprefix(f"{channel.name}=")
            return f"{channel.name} is {'not ' * (self.side < 0)}{category}"
        level = f"{'above' if self.side > 0 else 'below'} {np.format_float_positional(self.level, trim='-')}"
        return f"{channel.name} counts {level} a step" if channel.kind == "meter" else f"{channel.name} {level}"


def best_limit(windows: Windows, earlier: Array, fault: int) -> Limit | None:
    """The one with the best warning F1 in the `earlier` windows; None where the fault did not begin there."""
    horizon, (span, all_states) = windows.card.horizon, windows.states_in_period_of(earlier)
    if not len(onsets := WarningJudge(all_states[:, fault], horizon).onsets):
        return None
    skipped = max(0, min(len(all_states) - _MOST_STEPS, int(onsets[-50:][0]) - horizon))
    states, rows = all_states[skipped:, fault], slice(span.start + skipped, span.stop)
    may_warn = (windows.predicted & windows.period_of(earlier))[rows] & (states != 1)
    past = windows.past[rows, windows.layout.channels].copy("F")
    past[~may_warn] = np.nan
    judge = WarningJudge(states, horizon)
    run_ups = (judge.onsets[:, None] - np.arange(1, horizon + 1)).clip(0)

    def merit(limit: Limit) -> tuple[float, float]:
        """Of equally good limits, the one in the middle of the run-up leaves most room on both sides."""
        warned = judge.judge(limit.is_crossed(past))
        lead = np.median(warned.lead_steps) if len(warned.lead_steps) else 0
        return float(warning_f1(*warned.counts)), -abs(float(lead) - horizon / 2)

    limits = [
        Limit(column, side, level)
        for column, side in _shortlist(past, run_ups)
        for level in _levels(past[:, column], run_ups, side)
    ]
    return max(limits, key=merit, default=None)


def _shortlist(past: Array, run_ups: Array) -> list[tuple[int, int]]:
    """Columns and sides, by a quick count: a warning comes true in each run-up that crosses, and lapses elsewhere."""
    horizon, elsewhere = run_ups.shape[1], past.copy()
    elsewhere[run_ups] = np.nan
    blocks = elsewhere[: len(past) // horizon * horizon].reshape(-1, horizon, past.shape[1])
    merits = []
    for side, extreme in ((1, np.fmax), (-1, np.fmin)):
        before, other = (side * extreme.reduce(each, axis=1) for each in (past[run_ups], blocks))
        levels = np.quantile(np.nan_to_num(before, nan=-1e30), _SHARES_MISSED, axis=0, method="lower")
        confirmed, lapsed = (np.array([(each >= level).sum(0) for level in levels]) for each in (before, other))
        merits.append(warning_f1(len(run_ups), confirmed, lapsed).max(0))
    best = np.argsort(-np.ravel(merits), kind="stable")[:_SHORTLIST].tolist()
    return [(place % past.shape[1], 1 if place < past.shape[1] else -1) for place in best]


def _levels(values: Array, run_ups: Array, side: int) -> list[float]:
    """Round numbers, each just short of a value that some run-up reached."""
    reached, distinct = side * values[run_ups].ravel(), np.unique(side * values[~np.isnan(values)]).astype(float)
    if len(distinct) < 2 or np.isnan(reached).all():
        return []
    wanted = np.unique(np.nanquantile(reached, np.linspace(0, 0.99, _FINE_LEVELS), method="lower")).astype(float)
    below = distinct[(distinct.searchsorted(wanted) - 1).clip(0)]
    lows = np.minimum(below, np.append(below[:1], (wanted[1:] + wanted[:-1]) / 2))
    return [side * _roundest(low, high) + 0.0 for low, high in zip(lows, wanted, strict=True) if low < high]


def _roundest(low: float, high: float) -> float:
    rounded = (float(f"{(low + high) / 2:.{digits}g}") for digits in range(1, 10))
    return next((each for each in rounded if low <= np.float32(each) < high), low)
