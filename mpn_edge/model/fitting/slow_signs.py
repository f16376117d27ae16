"""Finds sensors that move long before the horizon begins, and the step or horizon that would make use of that."""

import warnings
from typing import Any

import numpy as np

from mpn_edge.model.inputs.folds import Folds
from mpn_edge.model.options import MOST_HORIZON
from mpn_edge.scoring.significance import LEAST_BLOCKS
from mpn_runtime.arrays import Array

# All times here are in horizons.
_LEAST_SPELL, _LEAST_LEAD, _LEAST_GAIN = 12, 6, 3
# The first movement is faint, and a horizon that spans much of a machine's life says nothing.
_SHARE_OF_LEAD, _SHARE_OF_SPELL = 0.4, 0.3
_LEAST_STEPS = 200
_SIXTIETHS = (1, 2, 5, 10, 15, 30)
_STEPS = {f"{count}{unit}": count * seconds for unit, seconds in (("s", 1), ("min", 60)) for count in _SIXTIETHS}
_STEPS |= {f"{count}h": count * 3600 for count in (1, 2, 3, 4, 6, 8, 12, 24)}


def slow_signs(folds: Folds) -> list[dict[str, Any]]:
    card, columns = folds.windows.card, folds.columns
    spells = [
        (folds.spells(fault) + np.array([card.horizon - 1, 0])) // card.horizon for fault in range(len(card.faults))
    ]
    found = []
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a stretch without readings has no mean
        count = len(columns) // card.horizon
        means = np.nanmean(columns[: count * card.horizon].reshape(count, card.horizon, columns.shape[1]), axis=1)
        for label, own in zip(card.labels, spells, strict=True):
            long = own[np.diff(own)[:, 0] >= _LEAST_SPELL]
            if not card.channels or len(long) < max(LEAST_BLOCKS, len(own) / 2):
                continue
            leads = _leads(means, long)
            nearly_all = np.quantile(leads, 0.25, axis=0, method="lower")
            best = int(nearly_all.argmax())
            lead = float(np.median(leads[:, best]))
            gain = min(_SHARE_OF_LEAD * lead, _SHARE_OF_SPELL * float(np.median(np.diff(long))))
            if nearly_all[best] >= _LEAST_LEAD and gain >= _LEAST_GAIN and (way := _way_to_look_further(folds, gain)):
                channel = card.channels[folds.windows.layout.channel_of_column[best % means.shape[1]]].name
                found.append(
                    {"fault": label, "channel": channel, "lead_seconds": lead * card.horizon * card.grid.step} | way
                )
    return found


def _leads(means: Array, spells: Array) -> Array:
    """spells x (each column upwards, then downwards): for how long it had been outside its range after a repair."""
    fresh = np.concatenate([means[first : first + (onset - first) // 4] for first, onset in spells])
    low, high = np.nanquantile(fresh, [0.05, 0.95], axis=0)
    leads = []
    for first, onset in spells:
        back = means[first:onset][::-1]
        is_outside = np.hstack([back > high, back < low])
        steps = np.arange(1, len(back) + 1)[:, None]
        leads.append((steps * (is_outside & (is_outside.cumsum(axis=0) >= 0.9 * steps))).max(axis=0))
    return np.array(leads)


def _way_to_look_further(folds: Folds, gain: float) -> dict[str, Any]:
    """A longer step also lengthens the window, so it comes first."""
    card, step = folds.windows.card, folds.windows.card.grid.step
    longest = min(gain, len(folds.rows) / _LEAST_STEPS) * step
    fitting = [name for name, seconds in _STEPS.items() if _LEAST_GAIN * step <= seconds <= longest]
    if fitting and not card.grid.unit:
        return {"flag": f"--step {fitting[-1]}", "horizon_seconds": _STEPS[fitting[-1]] * card.horizon}
    horizon = min(MOST_HORIZON, int(gain) * card.horizon)
    return {"flag": f"--horizon {horizon}", "horizon_seconds": horizon * step} if horizon > card.horizon else {}
