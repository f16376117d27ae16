"""What becomes of warnings over a whole history. This is the gateway's rule, jumping from one warning to the next.

A test holds it equal to `WarningTracker`, which takes one step at a time. Places are rows of the history.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import bdtrc

from mpn_edge.scoring.onsets import onset_rows
from mpn_runtime.arrays import Array
from mpn_runtime.forecast.warning_tracker import has_lapsed
from mpn_runtime.model.grid import TimeGrid

CONFIRMED, LAPSED, UNVERIFIED = range(3)
# Warnings are worth raising if they come true at least this often, and this much more often than ones raised blindly.
_LEAST_TRUE_SHARE = 0.15
_LEAST_LIFT = 1.25


@dataclass(frozen=True)
class WarningOutcomes:
    """One fault's warnings that ended in a period, and its onsets there."""

    raised: Array
    ended: Array
    ending: Array
    onsets: Array
    fresh_onsets: Array  # those with the fault off for a whole horizon before

    def ends(self, ending: int) -> Array:
        rows: Array = self.ended[self.ending == ending]
        return rows

    @property
    def counts(self) -> tuple[int, int, int]:
        return len(self.onsets), len(self.ends(CONFIRMED)), len(self.ends(LAPSED))

    def within(self, first: int, end: int) -> "WarningOutcomes":
        """What happened in these rows."""
        ended, onsets, fresh = (
            slice(*each.searchsorted([first, end])) for each in (self.ended, self.onsets, self.fresh_onsets)
        )
        return WarningOutcomes(
            self.raised[ended], self.ended[ended], self.ending[ended], self.onsets[onsets], self.fresh_onsets[fresh]
        )

    @property
    def lead_steps(self) -> Array:
        leads: Array = (self.ended - self.raised - 1)[self.ending == CONFIRMED]
        return leads


class WarningJudge:
    """Knows one fault's states, and so what would become of a warning at any row."""

    def __init__(self, states: Array, horizon: int) -> None:
        states = np.ascontiguousarray(states)
        rows, is_on, is_off = np.arange(len(states), dtype=np.int32), states == 1, states == 0
        never = len(states) + horizon + 1
        last_on, last_off = (np.maximum.accumulate(np.where(mask, rows, -never)) for mask in (is_on, is_off))
        self._horizon = horizon
        self._is_off = is_off
        self._may_warn = (last_off > last_on) | (rows - last_on > horizon)
        self._next_on = np.append(np.minimum.accumulate(np.where(is_on, rows, never)[::-1])[-2::-1], np.int32(never))
        self._ends = np.minimum(self._next_on, rows + horizon)
        self._last_off, self._off_so_far = last_off, np.cumsum(is_off, dtype=np.int32)
        self.onsets = onset_rows(states, horizon)
        self._is_fresh = self.onsets - last_on[self.onsets - 1] > horizon

    def judge(self, due: Array, period: Array | None = None) -> WarningOutcomes:
        """Both have a flag for each row. Counts what happens in the period, or else in all rows."""
        period = np.append(np.ones(len(due), bool) if period is None else period, np.zeros(self._horizon, bool))
        candidates = np.flatnonzero(due & self._may_warn)
        ends = self._ends[candidates].astype(np.intp)
        successors, chain, position = candidates.searchsorted(ends).data, [], 0
        while position < len(candidates):
            chain.append(position)
            position = successors[position]
        taken = np.array(chain, np.intp)
        taken = taken[period[ends[taken]]]
        raised, ended = candidates[taken], ends[taken]
        inside = period[self.onsets]
        onsets = self.onsets[inside], self.onsets[inside & self._is_fresh]
        return WarningOutcomes(raised, ended, self._endings(raised, ended), *onsets)

    def _endings(self, raised: Array, ended: Array) -> Array:
        has_begun, reported = ended == self._next_on[raised], self._off_so_far[ended] - self._off_so_far[raised]
        lapsed = has_lapsed(self._is_off[ended], reported, self._horizon)
        return np.select([has_begun & (self._last_off[ended] >= raised), lapsed], [CONFIRMED, LAPSED], UNVERIFIED)

    def blind_counts(self, period: Array) -> tuple[int, int, int]:
        """The counts of a warning that is always due."""
        return self.judge(period, period).counts


def judges_of(states: Array, horizon: int) -> list[WarningJudge]:
    return [WarningJudge(column, horizon) for column in states.T]


def judge_all(judges: Sequence[WarningJudge], due: Array, period: Array | None = None) -> list[WarningOutcomes]:
    return [judge.judge(column, period) for judge, column in zip(judges, due.T.copy(), strict=True)]


def warning_f1(onsets: Any, confirmed: Any, lapsed: Any) -> Any:
    """The harmonic mean of the shares announced and come true, from counts or arrays of them."""
    return 2 * confirmed / np.maximum(onsets + confirmed + lapsed, 1)


def least_true_share(blind_confirmed: float, blind_lapsed: float) -> float:
    return max(_LEAST_TRUE_SHARE, _LEAST_LIFT * blind_confirmed / max(1, blind_confirmed + blind_lapsed))


def p_value_of_warnings(counts: Array, blind: Array) -> float:
    """The chance that as many warnings come true if each is raised blindly. Both are faults x counts."""
    raised = counts[:, 1:].sum(axis=1)
    # Half an onset is added, as blind warnings of a rare fault may all have lapsed.
    expected = raised @ ((blind[:, 1] + 0.5) / (blind[:, 1:].sum(axis=1) + 1))
    return float(bdtrc(counts[:, 1].sum() - 1, raised.sum(), expected / raised.sum())) if raised.any() else 1.0


def figures_of(warned: Sequence[WarningOutcomes], grid: TimeGrid, steps: int) -> dict[str, Any]:
    """From counts summed over faults, in so many steps. A share of nothing is NaN."""
    onsets, confirmed, lapsed = np.sum([each.counts for each in warned], axis=0).tolist()
    fresh = sum(len(each.fresh_onsets) for each in warned)
    fresh_confirmed = sum(int(np.isin(each.fresh_onsets, each.ends(CONFIRMED)).sum()) for each in warned)
    leads = np.concatenate([each.lead_steps for each in warned])
    return {
        "onsets": onsets,
        "confirmed": confirmed,
        "lapsed": lapsed,
        "unverified": sum(len(each.ends(UNVERIFIED)) for each in warned),
        "fresh_onsets": fresh,
        "fresh_confirmed": fresh_confirmed,
        "announced": confirmed / onsets if onsets else np.nan,
        "fresh_announced": fresh_confirmed / fresh if fresh else np.nan,
        "came_true": confirmed / (confirmed + lapsed) if confirmed + lapsed else np.nan,
        "f1": float(warning_f1(onsets, confirmed, lapsed)) if onsets else np.nan,
        "median_lead_seconds": float(np.median(leads)) * grid.step if len(leads) else np.nan,
        "false_per_day": lapsed / grid.days(steps),
    } | grid.unit_field
