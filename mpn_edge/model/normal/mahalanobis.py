"""Fits how the columns of one view vary together in one regime, and sets its limit on rows that were held out."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtri

from mpn_edge.data.history import all_missing
from mpn_edge.model.normal.drift import independent_values
from mpn_export.normal import Mahalanobis, completed
from mpn_runtime.arrays import Array

LEAST_VALUES = 25
_INSIDE = 0.995  # of the normal steps that were held out lie within a limit
_FOLDS, _BLOCKS = 3, 20
_LEAST_SHRINKAGE = 1e-3  # also keeps the graph's float32 sums exact enough
# A machine that warms up is often far too cold and never far too hot, so each side of a column has its own scale.
_MOST_LOPSIDED = 2.0
_CORE, _OUTLIER = 0.8, 2.0  # the share that outliers are first judged by; and by how much they pass the usual peak
_MOST_OUTLIERS = 0.1


def usual_peak(values: Array) -> Array:
    """The height that is reached in a quarter of the stretches, and so belongs to the machine. Rows are in time."""
    peaks = [block.max(axis=0) for block in np.array_split(values, min(_BLOCKS, len(values)))]
    return np.asarray(np.quantile(peaks, 0.75, axis=0))


def _usual_lasting_peak(distances: Array) -> float:
    return float(usual_peak(np.minimum(np.minimum(distances[:-2], distances[1:-1]), distances[2:])))


def outliers(views: Array, finest: Array, drifts: Array) -> Array:
    """A mask of the rows that lie far beyond what the machine keeps doing. They must not widen what is normal."""
    is_known, is_judged = _judgeable(views)
    found = np.zeros(len(views), bool)
    if not is_known.any():
        return found
    rows, finest, drifts = views[is_judged][:, is_known].astype(float), finest[is_known], drifts[:, is_known]
    core = rows.clip(*np.nanquantile(rows, [0.1, 0.9], axis=0))
    for _ in range(3):
        distances = _fit(core, finest, drifts).scores(rows)
        core = rows[distances <= np.quantile(distances, _CORE)]
    usual = _usual_lasting_peak(distances), np.quantile(distances, 1 - _MOST_OUTLIERS), _reach_of_noise(len(finest))
    found[is_judged] = distances > _OUTLIER * max(map(float, usual))
    return found


def fit_spread(views: Array, finest: Array, drifts: Array) -> Mahalanobis:
    """`finest` is the least deviation that each column may have."""
    (is_known, is_judged), width = _judgeable(views), views.shape[1]
    middle, above, below, mean, whitener = *np.zeros((4, width)), np.zeros((width, width))
    limit = 1.0
    if is_known.any():
        rows, finest, drifts = views[is_judged][:, is_known].astype(float), finest[is_known], drifts[:, is_known]
        fit = _fit(rows, finest, drifts)
        middle[is_known], above[is_known], below[is_known] = fit.middle, fit.gain_above, fit.gain_below
        mean[is_known] = fit.mean
        whitener[np.ix_(is_known, is_known)] = fit.whitener.astype(np.float16)  # halves its share of the file
        held_out = [
            _fit(np.delete(rows, fold, axis=0), finest, drifts).scores(rows[fold])
            for fold in np.array_split(np.arange(len(rows)), _FOLDS)
        ]
        limit = _limit(np.concatenate(held_out), (~np.isnan(rows)).sum(axis=1), len(finest))
    parts = middle, above, below, whitener, mean, np.array(limit)
    return Mahalanobis(*(each.astype(np.float32) for each in parts))


def _limit(distances: Array, readings: Array, columns: int) -> float:
    """From held-out rows, and how many readings each has. Plain noise gives the measure of what they cannot show."""
    as_if_whole = distances * _reach_of_noise(columns) / _reach_of_noise(readings)
    # The furthest of ten independent rows is not as far as the furthest of two hundred.
    shown = min(_INSIDE, 1 - 1 / (1 + float(independent_values(distances[:, None])[0])))
    limit = np.quantile(as_if_whole, _INSIDE) * _reach_of_noise(columns) / _reach_of_noise(columns, shown)
    # Start-ups are few among the rows, but they come every day.
    return float(max(limit, _usual_lasting_peak(as_if_whole), _reach_of_noise(1)))


def _reach_of_noise(columns: Any, share: float = _INSIDE) -> Any:
    return np.sqrt(chdtri(columns, 1 - share))


def _judgeable(views: Array) -> tuple[Array, Array]:
    """The columns with enough values, and the rows with a value of those."""
    is_known = (~np.isnan(views)).sum(axis=0) >= LEAST_VALUES
    return is_known, ~all_missing(views[:, is_known])


def _fit(rows: Array, finest: Array, drifts: Array) -> Mahalanobis:
    is_missing = np.isnan(rows)
    is_blank = is_missing.all(axis=0)  # in this part of the rows
    rows, is_missing = np.where(is_blank, 0, rows), is_missing & ~is_blank
    spread = _scales(rows, finest)
    evened = spread.evened(rows)
    filled, unexplained = np.where(is_missing, np.nanmean(evened, axis=0), evened), np.ones(len(finest))
    for rounds_left in reversed(range(4 if is_missing.any() else 1)):
        mean = filled.mean(axis=0)
        covariance = _covariance(filled - mean, unexplained * is_missing.mean(axis=0))
        if rounds_left:
            precision = np.linalg.inv(covariance)
            filled, unexplained = mean + completed(evened - mean, precision), 1 / precision.diagonal()
    room = drifts * np.minimum(spread.gain_above, spread.gain_below)
    return replace(
        spread, whitener=_power(covariance + room.T @ room, -0.5) * np.outer(~is_blank, ~is_blank), mean=mean
    )


def _scales(rows: Array, finest: Array) -> Mahalanobis:
    """With them, each column has a deviation of 1, or less if it is finer than it can be read."""
    low, middle, high = (np.nanquantile if np.isnan(rows).any() else np.quantile)(rows, [0.01, 0.5, 0.99], axis=0)
    up, down = np.maximum(high - middle, 3 * finest), np.maximum(middle - low, 3 * finest)
    above, below = np.minimum(1, _MOST_LOPSIDED * down / up), np.minimum(1, _MOST_LOPSIDED * up / down)
    spread = Mahalanobis(middle, above, below, np.eye(len(middle)), 0 * middle, np.array(1.0))
    deviation = np.maximum(np.nanstd(spread.evened(rows), axis=0), finest)
    return replace(spread, gain_above=above / deviation, gain_below=below / deviation)


def _covariance(centered: Array, unseen: Array) -> Array:
    """`unseen` is the variance that filling in the missing values has hidden."""
    plain = centered.T @ centered / len(centered)
    sizes, worth = np.sqrt(plain.diagonal()) + 1e-9, independent_values(centered)
    squares = (plain / np.outer(sizes, sizes))[pairs := np.triu_indices(len(sizes), 1)] ** 2
    # Correlations shrink by the share of them that is chance, which is large where neighbouring rows are alike.
    by_chance = ((1 - squares) ** 2 / np.maximum.outer(worth, worth)[pairs]).sum()
    shrunk = (1 - np.clip(by_chance / max(squares.sum(), 1e-9), _LEAST_SHRINKAGE, 1)) * plain
    np.fill_diagonal(shrunk, np.maximum(plain.diagonal() + unseen, 1))
    return np.asarray(shrunk)


def _power(covariance: Array, exponent: float) -> Array:
    sizes, directions = np.linalg.eigh(covariance)
    return np.asarray(directions * sizes**exponent @ directions.T)
