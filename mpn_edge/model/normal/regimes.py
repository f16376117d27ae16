"""Finds a machine's regimes, such as stopped and running: levels of a column with next to nothing between them."""

from dataclasses import dataclass

import numpy as np

from mpn_edge.data.history import runs_of
from mpn_runtime.arrays import Array

MOST_REGIMES = 8
LEAST_ROWS = 40
# A regime comes back, and is met in both halves of the period. Any other level is an outlier or a drift.
_LEAST_VISITS, _LEAST_IN_A_HALF, _LEAST_SHARE = 3, 0.05, 0.02
# The middle of the way between two levels, and how much of the smaller side may lie there.
_GAP, _MOST_IN_GAP = 0.2, 0.1
# A coarse sensor has levels too, but it hops between them and nothing else moves with it.
_LEAST_STAY, _LEAST_EFFECT = 10, 2.0


@dataclass(frozen=True)
class _Cut:
    """A split of the rows by the level of one column."""

    merit: float
    column: int
    is_above: Array


def find_regimes(scaled: Array) -> tuple[Array, list[int]]:
    """For rows in order of time: each one's regime, and the columns that tell them apart."""
    labels, columns = np.zeros(len(scaled), int), []
    cuts = {0: _best_cut(scaled, labels == 0)}
    while len(cuts) < MOST_REGIMES and (found := {label: cut for label, cut in cuts.items() if cut}):
        label = max(found, key=lambda each: found[each].merit)
        labels[found[label].is_above] = new = len(cuts)
        columns.append(found[label].column)
        cuts |= {each: _best_cut(scaled, labels == each) for each in (label, new)}
    return labels, list(dict.fromkeys(columns))


def _best_cut(scaled: Array, among: Array) -> _Cut | None:
    best = None
    for column, values in enumerate(scaled.T):
        if (level := _level_between(values[among & ~np.isnan(values)])) is None:
            continue
        sides = among & (values <= level), among & (values > level)
        visits = [len(runs_of(side[~np.isnan(values)])) for side in sides]
        shares = [side.mean() for side in sides]
        early = [side[: len(side) // 2].sum() / side.sum() for side in sides]
        is_in_both = all(_LEAST_IN_A_HALF <= share <= 1 - _LEAST_IN_A_HALF for share in early)
        if min(shares) < _LEAST_SHARE or min(visits) < _LEAST_VISITS or not is_in_both:
            continue
        effects = _effects(scaled[sides[0]], scaled[sides[1]])
        stays = min(side.sum() / count for side, count in zip(sides, visits, strict=True)) >= _LEAST_STAY
        if stays or np.delete(effects, column).max(initial=0) >= _LEAST_EFFECT:
            merit = float(np.log1p(effects**2).sum() * min(shares))
            if best is None or merit > best.merit:
                best = _Cut(merit, column, sides[1])
    return best


def _level_between(values: Array) -> float | None:
    """Where the values part best, if there is a gap."""
    count = len(values)
    if count < 2 * LEAST_ROWS:
        return None
    ranked = np.sort(values).astype(float)
    ranked = ranked.clip(ranked[count // 100], ranked[-1 - count // 100])
    below = np.arange(1, count)
    low, high = ranked.cumsum()[:-1] / below, ranked[::-1].cumsum()[-2::-1] / (count - below)
    best = int(((high - low) ** 2 * below * (count - below)).argmax())
    level, apart = (low[best] + high[best]) / 2, high[best] - low[best]
    smaller = min((ranked <= level).sum(), (ranked > level).sum())
    in_gap = (abs(ranked - level) < _GAP * apart / 2).sum()
    # A sparse tail has few values in the gap, but no more at its own level.
    at_levels = min((abs(ranked - each) < _GAP * apart / 2).sum() for each in (low[best], high[best]))
    spread = max(ranked[: best + 1].std(), ranked[best + 1 :].std())
    is_gap = in_gap <= _MOST_IN_GAP * min(smaller, 2 * at_levels) or (not in_gap and spread < apart)
    return float(level) if smaller >= LEAST_ROWS and ranked[0] < ranked[-1] and is_gap else None


def _effects(one: Array, other: Array) -> Array:
    """How many standard deviations each column's two means are apart."""
    (mean, variance), (other_mean, other_variance) = moments(one), moments(other)
    return np.asarray(np.nan_to_num(abs(mean - other_mean) / np.sqrt((variance + other_variance) / 2 + 0.01)))


def moments(rows: Array) -> tuple[Array, Array]:
    """Each column's mean and variance; NaN for one without a value."""
    is_read = ~np.isnan(rows)
    with np.errstate(invalid="ignore"):
        mean = np.where(is_read, rows, 0).sum(axis=0, dtype=float) / is_read.sum(axis=0)
        return mean, (np.where(is_read, rows - mean, 0) ** 2).sum(axis=0) / is_read.sum(axis=0)
