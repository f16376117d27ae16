"""Finds what moved so slowly that the normal period cannot have shown how far it goes."""

import numpy as np
import pandas as pd
from scipy import fft

from mpn_runtime.arrays import Array

# A level drifts if it is still much the same after this share of the period. Smoothing alone lasts some steps.
_LAG_SHARE, _LEAST_LAG = 0.05, 12
_ALIKE = 0.35
_SURE = 4.0  # standard errors, for one column to count as following another
_TAIL = 0.1  # cut off at each side, or a spell of outliers would pass for a drift
_ROOM = 5.0  # in a column's deviations


def drifts(levels: Array) -> tuple[Array, list[int]]:
    """From rows x columns in order of time to drifts x columns: how far each may carry the columns. Also their leaders.

    The column that drifts most leads the first, and takes along those that follow it. What is left of the others may
    lead the next. So a temperature that follows the weather is still held to the one outside.
    """
    frame = pd.DataFrame(levels[~np.isnan(levels).all(axis=1)].astype(float))
    frame = frame.clip(frame.quantile(_TAIL), frame.quantile(1 - _TAIL), axis=1).interpolate(limit_direction="both")
    rest, times = np.nan_to_num((frame - frame.mean()).to_numpy()), np.linspace(-1, 1, len(frame))[:, None]
    found, leaders = [], []
    while (likeness := _likeness(rest)).max() > _ALIKE:
        leaders.append(leader := int(likeness.argmax()))
        # Any two trends seem to agree, so only their ups and downs show that one column follows another.
        swings = rest - times @ np.linalg.lstsq(times, rest)[0]
        products, sizes = swings[:, leader] @ swings, (swings**2).sum(axis=0) + 1e-12
        shared, worth = products**2 / (sizes * sizes[leader]), independent_values(swings)
        follows = shared * np.maximum(worth, worth[leader]) > _SURE**2 * (1 - shared)
        slopes = np.where(np.arange(len(sizes)) == leader, 1, follows * products / sizes[leader])
        found.append(_ROOM * rest[:, leader].std() * slopes)
        rest = rest - np.outer(rest[:, leader], slopes)
    return np.reshape(found, (-1, levels.shape[1])), leaders


def _likeness(series: Array) -> Array:
    """Each column's autocorrelation. It is taken over a range of lags, or a daily swing could pass for a drift."""
    lag = max(round(_LAG_SHARE * len(series)), _LEAST_LAG)
    if len(series) < 2 * lag:
        return np.zeros(series.shape[1])
    return np.asarray(_autocorrelations(series)[lag // 2 : lag + lag // 2].mean(axis=0))


def independent_values(series: Array) -> Array:
    """For each column, how many its rows are worth, by the sum of its autocorrelations until they first reach 0."""
    later = _autocorrelations(series)[1:]
    return np.asarray(len(series) / (1 + 2 * (later * np.logical_and.accumulate(later > 0)).sum(axis=0)))


def _autocorrelations(series: Array) -> Array:
    """lags x columns, from lag 0."""
    size = fft.next_fast_len(2 * len(series), real=True)
    spectrum = fft.rfft((series - series.mean(axis=0)).T.astype(np.float32, "C"), size)
    products = fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[:, : len(series)].T
    return np.asarray(products / np.maximum(products[0], 1e-12))
