"""Fits how the columns of one view vary together in one regime, and sets its limit on rows that were held out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtri, ndtri, stdtrit
from sklearn.covariance import ledoit_wolf_shrinkage

from mpn_edge.data.history import all_missing
from mpn_export.normal import Spread, completed
from mpn_runtime.arrays import Array

LEAST_VALUES = 25
_INSIDE = 0.995
_FOLDS, _BLOCKS = 5, 20
_LEAST_SHRINKAGE = 1e-3  # also keeps the graph's float32 sums exact enough
# A machine that warms up is often far too cold and never far too hot, so each side of a column has its own scale.
_MOST_LOPSIDED = 2.0
_CORE, _OUTLIER = 0.8, 2.0  # the share that outliers are first judged by; and by how much they pass the usual peak
_SLOW_DIRECTIONS, _MOST_WIDENING = 5, 100.0


@dataclass(frozen=True)
class _Fit:
    spread: Spread
    widening: Array  # for each column, by what factor its variance grew because it drifts


def usual_peak(values: Array) -> Array:
    """The height that is reached in a quarter of the stretches, and so belongs to the machine. Rows are in time."""
    peaks = [block.max(axis=0) for block in np.array_split(values, min(_BLOCKS, len(values)))]
    return np.asarray(np.quantile(peaks, 0.75, axis=0))


def outliers(views: Array, finest: Array) -> Array:
    """A mask of the rows that lie far beyond what the machine keeps doing. They must not widen what is normal."""
    is_known, is_judged = _judgeable(views)
    found = np.zeros(len(views), bool)
    if not is_known.any():
        return found
    rows, finest = views[is_judged][:, is_known].astype(float), finest[is_known]
    core = rows.clip(*np.nanquantile(rows, [0.1, 0.9], axis=0))
    for _ in range(3):
        distances = _fit(core, finest, is_final=False).spread.scores(rows)
        core = rows[distances <= np.quantile(distances, _CORE)]
    lasting = np.minimum(np.minimum(distances[:-2], distances[1:-1]), distances[2:])
    found[is_judged] = distances > _OUTLIER * max(float(usual_peak(lasting)), _reach_of_noise(len(finest)))
    return found


def fit_spread(views: Array, finest: Array) -> tuple[Spread, Array]:
    """Also how much each column was widened for its drift. `finest` is the least deviation that each may have."""
    (is_known, is_judged), width = _judgeable(views), views.shape[1]
    middle, above, below, mean, whitener = *np.zeros((4, width)), np.zeros((width, width))
    limit, widening = 1.0, np.ones(width)
    if is_known.any():
        rows, finest = views[is_judged][:, is_known].astype(float), finest[is_known]
        fit = _fit(rows, finest)
        middle[is_known], above[is_known], below[is_known] = (
            fit.spread.middle,
            fit.spread.gain_above,
            fit.spread.gain_below,
        )
        mean[is_known], widening[is_known] = fit.spread.mean, fit.widening
        whitener[np.ix_(is_known, is_known)] = fit.spread.whitener.astype(np.float16)  # halves the file's share
        held_out = [
            _fit(np.delete(rows, fold, axis=0), finest).spread.scores(rows[fold])
            for fold in np.array_split(np.arange(len(rows)), _FOLDS)
        ]
        # A row with few readings lies nearer than a whole one would.
        as_if_whole = _reach_of_noise(len(finest)) / _reach_of_noise((~np.isnan(rows)).sum(axis=1))
        limit = max(float(np.quantile(np.concatenate(held_out) * as_if_whole, _INSIDE)), _reach_of_noise(1))
    parts = middle, above, below, whitener, mean, np.array(limit)
    return Spread(*(each.astype(np.float32) for each in parts)), widening


def _reach_of_noise(columns: Any) -> Any:
    return np.sqrt(chdtri(columns, 1 - _INSIDE))


def _judgeable(views: Array) -> tuple[Array, Array]:
    """The columns with enough values, and the rows with a value of those."""
    is_known = (~np.isnan(views)).sum(axis=0) >= LEAST_VALUES
    return is_known, ~all_missing(views[:, is_known])


def _fit(rows: Array, finest: Array, is_final: bool = True) -> _Fit:
    is_missing = np.isnan(rows)
    is_blank = is_missing.all(axis=0)  # in this part of the rows
    rows, is_missing = np.where(is_blank, 0, rows), is_missing & ~is_blank
    spread = _scales(rows, finest, 0.01 if is_final else 0.25)
    evened = spread.evened(rows)
    filled, unexplained = np.where(is_missing, np.nanmean(evened, axis=0), evened), np.ones(len(finest))
    for rounds_left in reversed(range(4 if is_missing.any() else 1)):
        mean = filled.mean(axis=0)
        covariance = _covariance(filled - mean, unexplained * is_missing.mean(axis=0))
        if rounds_left:
            precision = np.linalg.inv(covariance)
            filled, unexplained = mean + completed(evened - mean, precision), 1 / precision.diagonal()
    widened = covariance + _drift(filled - mean, covariance)
    whitener = _power(widened, -0.5) * ~is_blank
    return _Fit(replace(spread, whitener=whitener, mean=mean), widened.diagonal() / covariance.diagonal())


def _scales(rows: Array, finest: Array, tail: float) -> Spread:
    """With them, each column has a deviation of 1, or less if it is finer than it can be read."""
    low, middle, high = (np.nanquantile if np.isnan(rows).any() else np.quantile)(rows, [tail, 0.5, 1 - tail], axis=0)
    up, down = np.maximum(high - middle, 3 * finest), np.maximum(middle - low, 3 * finest)
    above, below = np.minimum(1, _MOST_LOPSIDED * down / up), np.minimum(1, _MOST_LOPSIDED * up / down)
    spread = Spread(middle, above, below, np.eye(len(middle)), 0 * middle, np.array(1.0))
    deviation = np.maximum(np.nanstd(spread.evened(rows), axis=0), finest)
    return replace(spread, gain_above=above / deviation, gain_below=below / deviation)


def _covariance(centered: Array, unseen: Array) -> Array:
    """`unseen` is the variance that filling in the missing values has hidden."""
    plain = centered.T @ centered / len(centered)
    shrinkage = ledoit_wolf_shrinkage(centered, assume_centered=True) if plain.any() else 1.0
    shrunk = (1 - max(shrinkage, _LEAST_SHRINKAGE)) * plain
    np.fill_diagonal(shrunk, np.maximum(plain.diagonal() + unseen, 1))
    return np.asarray(shrunk)


def _power(covariance: Array, exponent: float) -> Array:
    sizes, directions = np.linalg.eigh(covariance)
    return np.asarray(directions * sizes**exponent @ directions.T)


def _drift(centered: Array, covariance: Array) -> Array:
    """More variance for what moved so slowly that the period cannot have shown how far it goes.

    It is added along the drift itself. So a temperature that follows the weather is still held to the one outside.
    """
    white = centered @ _power(covariance, -0.5)
    means = np.array([block.mean(axis=0) for block in np.array_split(white, min(10, len(white)))])
    directions = np.linalg.svd(means, full_matrices=False)[2][:_SLOW_DIRECTIONS]
    added = np.zeros_like(covariance)
    for series, loading in zip(directions @ white.T, directions @ _power(covariance, 0.5), strict=True):
        # As Student's t widens an interval from few values. A series seems to have two more than it has.
        freedom = max(float(_independent_values(series[:, None])[0]) - 2, 0.5)
        widening = min((stdtrit(freedom, _INSIDE) / ndtri(_INSIDE)) ** 2, _MOST_WIDENING) - 1
        if widening > 0.2:
            rest = centered - np.outer(series, loading)
            rest /= np.sqrt(_independent_values(rest))
            doubt = rest.T @ rest / len(rest)  # of the loading
            takes_part = loading**2 > np.minimum(9 * doubt.diagonal(), 0.5)
            added += widening * (np.outer(loading, loading) + doubt) * np.outer(takes_part, takes_part)
    return added


def _independent_values(series: Array) -> Array:
    """For each column, how many its rows are worth, by the sum of its autocorrelations until they first reach 0."""
    count = len(series)
    size = 1 << (2 * count - 1).bit_length()
    products = np.fft.irfft(abs(np.fft.rfft(series - series.mean(axis=0), size, axis=0)) ** 2, size, axis=0)[:count]
    correlations = products[1:] / np.maximum(products[0], 1e-12)
    return np.asarray(count / (1 + 2 * (correlations * np.logical_and.accumulate(correlations > 0)).sum(axis=0)))
