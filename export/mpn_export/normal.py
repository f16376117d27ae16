"""What is normal for a group of columns, and how far a window is from it. `normal_graph` computes the same."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from mpn_runtime.arrays import Array

# The steps that it looks back. Older ones would have under 5% of the weight.
REACH = 20
LEAST_REACH = 4
_HALF_LIFE = 4
# A window is seen in three ways: its last reading, its recent level, and the difference of the two.
VIEWS = 3
# A level is judged only if it rests on this much of the weight, or two columns' levels would be of different times.
LEAST_WEIGHT = 0.9
MOST_SCALED = 1e4
TINY = 1e-12


@cache
def fading(steps: int) -> Array:
    weights = 0.5 ** (np.arange(steps)[::-1] / _HALF_LIFE)
    return np.asarray(weights / weights.sum(), np.float32)


@dataclass(frozen=True)
class Smoother:
    """Turns windows into views. Its arrays have an entry for each of the group's columns."""

    columns: Array  # of `past`
    center: Array  # the commonest value, such as a stopped machine's 0. A reading may rest there without being stuck.
    gain: Array
    span: Array  # lowest and highest, scaled. A reading that stands outside them is judged, not taken for stuck.
    stuck_above: Array  # of the recent share of readings that repeat the one before
    regime_centers: Array  # regimes x columns, scaled
    regime_weights: Array

    def scaled(self, readings: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray((readings.take(self.columns, -1) - self.center) * self.gain).clip(
                -MOST_SCALED, MOST_SCALED
            )

    def regimes(self, scaled: Array) -> Array:
        """The nearest, by the columns that were read."""
        weighted, is_read = self.regime_centers * self.regime_weights, ~np.isnan(scaled)
        costs = is_read @ (weighted * self.regime_centers).T - 2 * np.where(is_read, scaled, 0) @ weighted.T
        return np.asarray(costs.argmin(axis=-1))

    def views(self, scaled: Array) -> Array:
        """From steps x windows x columns to windows x VIEWS x columns, with NaN for what cannot be judged."""
        is_within = (self.span[0] < scaled[-1]) & (scaled[-1] < self.span[1])
        scaled = np.where((repeated_share(scaled) > self.stuck_above) & is_within, np.nan, scaled)
        regimes, is_read, last = self.regimes(scaled), ~np.isnan(scaled), scaled[-1]
        values, counts = np.where(is_read, scaled, 0), is_read & (regimes == regimes[-1])[..., None]
        # The middle of three readings, so that one wild reading does not drag the level.
        first, second, third = values[:-2], values[1:-1], values[2:]
        middle = np.maximum(np.minimum(first, second), np.minimum(np.maximum(first, second), third))
        counts = counts[:-2] & counts[1:-1] & counts[2:]
        weight = _faded(counts)
        level = np.where(weight > LEAST_WEIGHT, _faded(middle * counts) / (weight + TINY), np.nan)
        views = np.stack([last, level, last - level], axis=1)
        return np.where(is_read[-1][:, None], views, np.nan)


def _faded(by_step: Array) -> Array:
    return np.tensordot(fading(len(by_step)), by_step, 1)


def repeated_share(scaled: Array) -> Array:
    return _faded((scaled[2:] == scaled[1:-1]) & (scaled[2:] != 0))


@dataclass(frozen=True)
class Mahalanobis:
    """How the views vary together. Fitted for one view in one regime, and stacked as regimes x VIEWS in a group."""

    middle: Array
    gain_above: Array
    gain_below: Array
    whitener: Array  # columns x columns, symmetric; zeros for a column of which nothing is known
    mean: Array  # of what `evened` gives
    limit: Array  # of the distance

    def evened(self, views: Array) -> Array:
        offsets = views - self.middle
        return np.asarray(offsets * np.where(offsets > 0, self.gain_above, self.gain_below))

    def scores(self, views: Array) -> Array:
        deviations = completed(self.evened(views) - self.mean, self.whitener.T @ self.whitener)
        return np.asarray(np.linalg.norm(deviations @ self.whitener.T, axis=1) / self.limit)


def completed(deviations: Array, precision: Array) -> Array:
    """With what the others let one expect in place of each NaN. The distance is then that of the others alone."""
    is_missing = np.isnan(deviations) & (precision.diagonal() > 0)
    filled = np.where(np.isnan(deviations), 0, deviations)
    counts = is_missing.sum(axis=1) * ~np.isnan(deviations).all(axis=1)
    for count in np.unique(counts[counts > 0]).tolist():
        alike = np.flatnonzero(counts == count)
        for rows in np.array_split(alike, 1 + len(alike) * count**2 // 2_000_000):
            places = is_missing[rows].nonzero()[1].reshape(-1, count)
            pull = np.take_along_axis(filled[rows] @ precision, places, 1)
            among = precision[places[:, :, None], places[:, None, :]]
            filled[rows[:, None], places] = -np.linalg.solve(among, pull[..., None])[..., 0]
    return filled


@dataclass(frozen=True)
class ColumnGroup:
    """A group of columns that is judged as one."""

    viewer: Smoother
    spread: Mahalanobis

    def scores(self, past: Array) -> Array:
        """For steps x windows x columns of `past`: the worst view, in the regime that fits best."""
        views = self.viewer.views(self.viewer.scaled(past[-REACH:]))
        by_regime = [
            [self._spread_of(regime, view).scores(views[:, view]) for view in range(VIEWS)]
            for regime in range(len(self.spread.limit))
        ]
        return np.where(np.isnan(views).all(axis=(1, 2)), np.nan, np.max(by_regime, axis=1).min(axis=0))

    def _spread_of(self, regime: int, view: int) -> Mahalanobis:
        return Mahalanobis(*(each[regime, view].astype(float) for each in vars(self.spread).values()))


Normal = tuple[ColumnGroup, ...]


def normal_scores(normal: Normal, past: Array) -> Array:
    """1 is the limit of normal. NaN where nothing can be judged."""
    return np.asarray(np.fmax.reduce([group.scores(past) for group in normal]))
