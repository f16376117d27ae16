"""How one method's warnings fared in one period, also under a bootstrap's weights."""

from typing import Any

import numpy as np

from mpn_edge.evaluation.bootstrap import Bootstrap
from mpn_edge.model.inputs.windows import Windows
from mpn_edge.scoring.warning_scores import (
    CONFIRMED,
    LAPSED,
    WarningJudge,
    WarningOutcomes,
    figures_of,
    least_true_share,
    p_value_of_warnings,
    warning_f1,
)
from mpn_runtime.arrays import Array

# To count as foreseeing a fault, warnings must reach this F1, and come true too often for this to be luck.
_LEAST_F1 = 0.2
_SIGNIFICANCE = 0.01
_OFTEN = 0.25


class WarningScorecard:
    """The figures of one method's warnings in one period.

    Counts the onsets, and the warnings that end, from the first scored row to the end of the last one's horizon.
    """

    def __init__(self, windows: Windows, rows: Array, due: Array, faults: list[int] | slice = slice(None)) -> None:
        self._rows, self._windows, period = rows, windows, windows.period_of(rows)
        self._watched = windows.predicted & period
        self.by_fault, self._onsets, blind = list[WarningOutcomes](), list[Array](), []
        for states, own in zip(windows.history.states.T[faults], due.T[faults], strict=True):
            judge = WarningJudge(states, windows.card.horizon)  # one at a time, as each is larger than its states
            self.by_fault.append(judge.judge(own, period))
            self._onsets.append(judge.onsets)
            blind.append(judge.blind_counts(period))
        self._blind = np.array(blind)

    def figures(self, fault: int | None = None) -> dict[str, Any]:
        faults = list(range(len(self.by_fault))) if fault is None else [fault]
        found = figures_of([self.by_fault[each] for each in faults], self._windows.card.grid, int(self._watched.sum()))
        return found | {"beats_chance": self._beats_chance(faults)}

    def by_machine(self) -> dict[str, dict[str, Any]]:
        """The figures of each machine that is scored."""
        grid, machines = self._windows.card.grid, self._windows.history.machines
        return {
            machine.name: figures_of([each.within(machine.row, machine.end) for each in self.by_fault], grid, steps)
            for machine in machines
            if (steps := int(self._watched[machine.rows].sum()))
        }

    def onsets_while_warming_up(self) -> int:
        """They are in no figure. Every machine has a warm-up of its own, so a family can have many."""
        is_warming_up = self._windows.warming_up_for(self._rows)
        return sum(int(is_warming_up[each].sum()) for each in self._onsets)

    def resampled(self, bootstrap: Bootstrap) -> dict[str, Array]:
        """The overall figures in each resample; NaN where the onsets are too few or too close together."""
        weights = bootstrap.weights * bootstrap.has_enough(np.concatenate([each.onsets for each in self.by_fault]))

        def total(places: list[Array]) -> Array:
            totals: Array = weights[:, self._windows.windows_at(self._rows, np.concatenate(places))].sum(axis=1)
            return totals

        onsets = total([each.onsets for each in self.by_fault])
        confirmed, lapsed = (total([each.ends(ending) for each in self.by_fault]) for ending in (CONFIRMED, LAPSED))
        with np.errstate(invalid="ignore", divide="ignore"):
            return {
                "announced": confirmed / onsets,
                "came_true": confirmed / (confirmed + lapsed),
                "f1": np.where(onsets > 0, warning_f1(onsets, confirmed, lapsed), np.nan),
            }

    def shortcoming(self, fault: int) -> str | None:
        """None if this fault's warnings are of use, and clearly truer than ones that are raised blindly."""
        onsets, confirmed, lapsed = self.by_fault[fault].counts
        came_true = confirmed / max(1, confirmed + lapsed)
        if came_true < least_true_share(*self._blind[fault, 1:]):
            return "as_true_by_guessing" if came_true >= _OFTEN else "rarely_true"
        if not self._beats_chance([fault]):
            return "too_few_warnings"
        return "announces_few" if warning_f1(onsets, confirmed, lapsed) < _LEAST_F1 else None

    def _beats_chance(self, faults: list[int]) -> bool:
        counts = np.array([self.by_fault[fault].counts for fault in faults])
        return p_value_of_warnings(counts, self._blind[faults]) < _SIGNIFICANCE
