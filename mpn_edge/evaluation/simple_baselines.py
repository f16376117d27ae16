"""What a model must beat: forecasts that need no learning."""

import numpy as np

from mpn_edge.model.windows import Windows
from mpn_edge.scoring.scores import macro_f1
from mpn_export.parts import Forecasts
from mpn_runtime.arrays import Array
from mpn_runtime.model.grid import DAY


def unlocalized(decisions: Array, probability: Array, horizon: int) -> Forecasts:
    """A predicted fault fills the horizon, as in the paper's baseline for localization."""
    return Forecasts(decisions, probability, probability, np.repeat(decisions[:, None], horizon, axis=1))


def persistence(windows: Windows, rows: Array) -> Forecasts:
    """The faults that are on now stay on."""
    is_on = windows.history.states[rows] == 1
    return unlocalized(is_on, is_on.astype(float), windows.card.horizon)


def time_of_day(windows: Windows, earlier: Array, rows: Array) -> Forecasts:
    """How often each fault followed this hour of the day in the `earlier` windows, with the best threshold there."""
    grid, start = windows.card.grid, windows.history.start

    def hours(of_rows: Array) -> Array:
        return np.array([grid.week_second(start + row) % DAY // 3600 for row in of_rows.tolist()], int)

    seen, labels = hours(earlier), windows.labels[earlier]
    overall = labels.sum(axis=0) / max(1, len(labels))
    rates = np.array([(labels[seen == hour].sum(axis=0) + overall) / ((seen == hour).sum() + 1) for hour in range(24)])
    thresholds = [
        max(np.unique(rate), key=lambda least: macro_f1((rate[seen] >= least)[:, None], happened[:, None]))
        for rate, happened in zip(rates.T, labels.T, strict=True)
    ]
    probability = rates[hours(rows)]
    return unlocalized((probability >= thresholds) & (probability > 0), probability, windows.card.horizon)
