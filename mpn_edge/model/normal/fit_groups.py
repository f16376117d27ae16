"""From the normal rows of a history to the groups of columns that the graph judges."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import leaves_list, linkage

from mpn_edge.display.progress import bar
from mpn_edge.model.normal.drift import drifts
from mpn_edge.model.normal.mahalanobis import LEAST_VALUES, fit_spread, outliers, usual_peak
from mpn_edge.model.normal.regimes import LEAST_ROWS, find_regimes, moments
from mpn_export.normal import ColumnGroup, Mahalanobis, Smoother, repeated_share
from mpn_runtime.arrays import Array

# Among more, one column's deviation would drown, and the file would grow with their square.
MOST_COLUMNS = 80
_FINEST = 0.005  # of a column's deviation over all regimes
_STUCK_MARGIN = 0.05
_NOISE_IN_A_LEVEL = 0.35


@dataclass(frozen=True)
class FittedGroup:
    """A group of columns, with what its fit has found."""

    group: ColumnGroup
    regimes: Array  # of each window
    telling: Array  # the columns of `past` that tell the regimes apart
    is_outlier: Array
    drifting: Array  # columns of `past`


def varying_columns(last: Array) -> Array:
    """Of rows x columns. One that never moved gives no measure of what a large move is."""
    is_varying = np.fmax.reduce(last, axis=0) > np.fmin.reduce(last, axis=0)
    return np.flatnonzero(is_varying & ((~np.isnan(last)).sum(axis=0) >= LEAST_VALUES))


def fit_groups(past: Array, periods: Array) -> list[FittedGroup]:
    """`past` is steps x windows x columns, in order of time. `periods` gives each window's named period."""
    groups = _grouped(past[-1], varying_columns(past[-1]))
    return [_fit_group(past, columns, periods) for columns in bar(groups, "learning what is normal", unit=" groups")]


def _grouped(last: Array, columns: Array) -> list[Array]:
    """Columns that move together stay together."""
    if len(columns) <= MOST_COLUMNS:
        return [columns] if len(columns) else []
    mean, variance = moments(last[:, columns])
    scaled = np.nan_to_num((last[:, columns] - mean) / np.sqrt(variance))
    unlikeness = 1 - abs(scaled.T @ scaled / len(scaled)).clip(max=1)
    order = columns[leaves_list(linkage(unlikeness[np.triu_indices(len(columns), 1)], "average"))]
    return [np.sort(each) for each in np.array_split(order, -(-len(order) // MOST_COLUMNS))]


def _fit_group(past: Array, columns: Array, periods: Array) -> FittedGroup:
    viewer, finest = _first_viewer(past[-1], columns)
    scaled = viewer.scaled(past)
    viewer = replace(viewer, stuck_above=(usual_peak(repeated_share(scaled)) + _STUCK_MARGIN).astype(np.float32))
    labels, telling = find_regimes(scaled[-1])
    viewer, regimes, views, is_outlier = _sorted_out(viewer, scaled, labels, finest)
    # The user has said that such a period is normal, however unlike the rest it is.
    unlike = [own for period in np.unique(periods) if is_outlier[own := periods == period].mean() > 0.5]
    for own in unlike:
        labels = np.where(own & is_outlier, labels.max() + 1, labels)
    if unlike:
        viewer, regimes, views, is_outlier = _sorted_out(viewer, scaled, labels, finest)
    kept = [views[(regimes == regime) & ~is_outlier] for regime in range(len(viewer.regime_centers))]
    found = [drifts(own[:, 1]) for own in kept]
    fits = [
        list(map(fit_spread, own.swapaxes(0, 1), _finest_by_view(own, finest), (drift, drift, drift[:0])))
        for own, (drift, _) in zip(kept, found, strict=True)
    ]
    spread = Mahalanobis(*(np.array([[vars(fit)[name] for fit in own] for own in fits]) for name in vars(fits[0][0])))
    drifting = columns[found[int(np.bincount(regimes).argmax())][1]]
    return FittedGroup(ColumnGroup(viewer, spread), regimes, columns[telling], is_outlier, drifting)


def _first_viewer(last: Array, columns: Array) -> tuple[Smoother, Array]:
    """With one regime. Also each column's finest deviation, which a coarse sensor's smallest change sets."""
    found = []
    for column in last.T[columns]:
        values = column[~np.isnan(column)].astype(float)
        distinct, counts = np.unique(values, return_counts=True)
        tame = values.clip(*np.quantile(values, [0.02, 0.98]))
        center = distinct[np.lexsort((abs(distinct - np.median(values)), -counts))[0]]
        step = np.diff(distinct).min()
        deviation = max(tame.std(), step / 3)
        low, high = (np.quantile(values, [0.005, 0.995]) - center) / deviation
        found.append((center, 1 / deviation, low - 1, high + 1, max(step / 3 / deviation, _FINEST)))
    center, gain, low, high, finest = np.array(found).T.astype(np.float32)
    ones = np.ones_like(center)
    return Smoother(columns, center, gain, np.array([low, high]), ones, 0 * ones[None], ones), finest


def _sorted_out(viewer: Smoother, scaled: Array, labels: Array, finest: Array) -> tuple[Smoother, Array, Array, Array]:
    """The viewer for these regimes; and for each window its regime, its views, and whether it is an outlier."""
    tame = scaled[-1].clip(*viewer.span) if labels.max() else scaled[-1]
    centers = np.nan_to_num([moments(tame[labels == label])[0] for label in np.unique(labels)])
    within = moments(tame - centers[np.unique(labels, return_inverse=True)[1]])[1]
    weights = 1 / np.maximum(within, np.maximum(finest, 0.1) ** 2)  # or one wrong flag would outvote the sensors
    viewer = replace(viewer, regime_centers=centers.astype(np.float32), regime_weights=weights.astype(np.float32))
    # A regime of which nothing is known would find every window normal.
    sizes = np.bincount(viewer.regimes(scaled[-1]), minlength=len(centers))
    viewer = replace(viewer, regime_centers=viewer.regime_centers[sizes >= min(LEAST_ROWS, sizes.max())])
    regimes, views, is_outlier = viewer.regimes(scaled[-1]), viewer.views(scaled), np.zeros(len(labels), bool)
    for regime in np.unique(regimes):
        own = views[regimes == regime]
        drift = drifts(own[:, 1])[0]
        for view, least in enumerate(_finest_by_view(own, finest)[:2]):
            is_outlier[regimes == regime] |= outliers(own[:, view], least, drift)
    return viewer, regimes, views, is_outlier


def _finest_by_view(views: Array, finest: Array) -> list[Array]:
    """A level is no steadier than the mean of so many noisy readings, though a short period may make it seem so."""
    changes = pd.DataFrame(views[:, 2])
    noise = changes.clip(changes.quantile(0.02), changes.quantile(0.98), axis=1).std().to_numpy()
    return [finest, np.fmax(finest, _NOISE_IN_A_LEVEL * noise), finest]
