"""How one method's warnings fared in one period, also under a bootstrap's weights."""

from typing import Any

import numpy as np
from scipy.special import bdtrc

from mpn_edge.model.inputs.windows import Windows
from mpn_edge.scoring.warning_scores import (
    CONFIRMED,
    LAPSED,
    figures_of,
    judge_all,
    judges_of,
    least_true_share,
    warning_f1,
)
from mpn_runtime.arrays import Array
from mpn_runtime.model.grid import DAY

# To count as foreseeing a fault, warnings must reach this F1, and come true too often for this to be luck.
_LEAST_F1 = 0.2
_MOST_LUCK = 0.01


class WarningCard:
    """Counts the onsets, and the warnings that end, from the first scored row to the end of the last one's horizon."""

    def __init__(self, windows: Windows, rows: Array, due: Array, faults: list[int] | slice = slice(None)) -> None:
        self._rows, self._step = rows, windows.card.grid.step
        self._period = first, last = int(rows[0]), int(rows[-1]) + windows.card.horizon
        self._days = int(windows.predicted[first : last + 1].sum()) * self._step / DAY
        self._judges = judges_of(windows.history.states[:, faults], windows.card.horizon)
        self.by_fault = judge_all(self._judges, due[:, faults], first, last)

    def figures(self, fault: int | None = None) -> dict[str, Any]:
        return figures_of(self.by_fault if fault is None else [self.by_fault[fault]], self._step, self._days)

    def resampled(self, weights: Array) -> dict[str, Array]:
        """The overall figures under each row of `weights`, which count the scored windows."""

        def total(places: list[Array]) -> Array:
            windows = np.searchsorted(self._rows, np.concatenate(places)).clip(max=len(self._rows) - 1)
            totals: Array = weights[:, windows].sum(axis=1)
            return totals

        onsets = total([each.onsets for each in self.by_fault])
        confirmed, lapsed = (total([each.ends(ending) for each in self.by_fault]) for ending in (CONFIRMED, LAPSED))
        with np.errstate(invalid="ignore", divide="ignore"):
            return {
                "announced": confirmed / onsets,
                "came_true": confirmed / (confirmed + lapsed),
                "f1": np.where(onsets > 0, warning_f1(onsets, confirmed, lapsed), np.nan),
            }

    def foresees(self, fault: int) -> bool:
        """Whether this fault's warnings are of use, and clearly truer than ones that are raised blindly."""
        onsets, confirmed, lapsed = self.by_fault[fault].counts
        if warning_f1(onsets, confirmed, lapsed) < _LEAST_F1:
            return False
        _, by_luck, in_vain = self._judges[fault].blind_counts(*self._period)
        luck = bdtrc(confirmed - 1, confirmed + lapsed, by_luck / max(1, by_luck + in_vain))
        return bool(luck < _MOST_LUCK and confirmed / (confirmed + lapsed) >= least_true_share(by_luck, in_vain))
