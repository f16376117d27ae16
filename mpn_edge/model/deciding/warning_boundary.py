"""Chooses the probability above which a warning is raised: a usual one, and higher ones that faults have earned."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from mpn_edge.display.progress import bar
from mpn_edge.model.inputs.windows import Windows
from mpn_edge.scoring.warning_scores import judge_all, judges_of, least_true_share, p_value_of_warnings, warning_f1
from mpn_runtime.arrays import Array
from mpn_runtime.forecast.relapses import relapse_chances
from mpn_runtime.model.card import WarningRule

BOUNDARIES = expit(np.linspace(logit(0.05), logit(0.99), 57)).round(3)
_SILENT = 1.0
# The boundary where nothing is known, and for how many onsets that counts.
_FIRST_BOUNDARY, _ONSETS_OF_FIRST = 0.2, 150
_SHARE_OF_F1, _LOWEST_USUAL, _HIGHEST_USUAL = 0.55, 0.15, 0.3
# Warnings are taken to come true as often as they claim, until more than this many say otherwise.
_WARNINGS_OF_PRIOR = 5
_SIGNIFICANCE = 0.01
# A prior learns habits as it runs, so it is believed until some fault has begun often; in a long history, a few times.
_MANY_ONSETS, _FEW_ONSETS, _LONG_IN_HORIZONS = 60, 10, 200
_SAME_F1 = 0.02  # boundaries within this share of the best count as equally good
_PLAIN_F1 = 0.7  # above it the signs are plain, and a higher boundary needs no further proof
_BY_SENSORS = 0.5  # the share of a fault's inputs that must be channels, for it to earn a boundary of its own
# A higher boundary must leave this share of the horizon as notice, or else this share of the usual boundary's.
_NOTICE_OF_HORIZON, _NOTICE_OF_USUAL = 0.5, 0.7


@dataclass(frozen=True)
class BoundaryScores:
    """How the warnings of one period would have fared. Counts are onsets, confirmed and lapsed."""

    counts: Array  # BOUNDARIES x faults x 3
    notice: Array  # BOUNDARIES x faults: the median of the steps from a warning to its fault
    blind: Array  # faults x 3, for warnings that are always due


def rule_at(boundary: float, horizon: int) -> WarningRule:
    """A fault counts as near once the horizon's first half has four fifths of its even share of the probability."""
    early_steps = (horizon + 1) // 2
    return WarningRule(float(boundary), early_steps, round(0.8 * early_steps / horizon, 4), sure_above=0.65)


def due_flags(rule: WarningRule, begun_by: Array | None, windows: Windows, rows: Array) -> Array:
    """For each row of the history, from the graph's output for these."""
    assert begun_by is not None
    due = np.zeros(windows.labels.shape, bool)
    due[rows] = rule.is_due(begun_by)
    relapsing = list(rule.relapsing)
    now, before = (windows.history.states[each[:, None], relapsing] for each in (rows, rows - 1))
    may_have_cleared = ((now == 0) & (before != 0)).any(axis=1) | (rows == 0)
    if relapsing:
        for own in windows.in_batches(rows[may_have_cleared]):
            chances = relapse_chances(windows.fault_features[own][:, relapsing], windows.card.horizon)
            due[own[:, None], relapsing] |= chances > 0
    return due


class _Period:
    """One period on which warning boundaries are tried."""

    def __init__(self, windows: Windows, rows: Array, begun_by: Array) -> None:
        by_step = np.moveaxis(np.moveaxis(begun_by, -1, 0).copy(), 0, -1)  # the rule reads two steps, many times
        self._given, self._horizon = (by_step, windows, rows), windows.card.horizon
        self._span, states = windows.states_in_period_of(rows)
        self._judges, self._period = judges_of(states, self._horizon), windows.period_of(rows)[self._span]

    def outcome(self, rule: WarningRule) -> tuple[Array, Array]:
        """Each fault's counts, and its notice."""
        warned = judge_all(self._judges, due_flags(rule, *self._given)[self._span])
        notice = [1 + np.median(each.lead_steps) if len(each.lead_steps) else 0 for each in warned]
        return np.array([each.counts for each in warned]), np.array(notice)

    def trials(self) -> BoundaryScores:
        rules = (rule_at(each, self._horizon) for each in bar(BOUNDARIES, "choosing when to warn", unit=" levels"))
        counts, notice = zip(*map(self.outcome, rules), strict=True)
        blind = [judge.blind_counts(self._period) for judge in self._judges]
        return BoundaryScores(np.array(counts), np.array(notice), np.array(blind))


def trials_of(windows: Windows, rows: Array, begun_by: Array) -> BoundaryScores:
    return _Period(windows, rows, begun_by).trials()


def chosen_rule(windows: Windows, rows: Array, begun_by: Array, false_a_day: float | None = None) -> WarningRule:
    card, period = windows.card, _Period(windows, rows, begun_by)
    trials = period.trials()
    if false_a_day is not None:
        allowed = false_a_day * card.grid.days(len(rows))
        return rule_at(_within_budget(trials.counts.sum(axis=1), allowed), card.horizon)
    is_early = trials.counts[0, :, 0].max() < (_FEW_ONSETS if is_long(rows, card.horizon) else _MANY_ONSETS)
    rule = rule_at(usual_boundary(trials, is_believed=is_early or any(card.relies_on.values())), card.horizon)
    if not rule.is_silent:
        # Habits change with the season, so what they have earned does not last.
        found = zip(card.labels, own_boundaries(trials, rule.boundary, card.horizon), strict=True)
        own = tuple(boundary * (card.sensor_share(label) > _BY_SENSORS) for label, boundary in found)
        rule = replace(rule, own_boundaries=own if any(own) else ())
    if not card.fault_history or card.history_features == 1:
        return rule
    # Each fault is watched for relapses, unless the model has shown that it knows them better.
    without, watched = (
        period.outcome(replace(rule, relapsing=each))[0] for each in ((), tuple(range(len(card.faults))))
    )
    gains = _worth(watched - without, warning_f1(*without.sum(axis=0)))
    return replace(rule, relapsing=tuple(np.flatnonzero(gains >= 0).tolist()))


def is_long(rows: Array, horizon: int) -> bool:
    """Whether habits have had time to show."""
    return len(rows) >= _LONG_IN_HORIZONS * horizon


def usual_boundary(trials: BoundaryScores, is_believed: bool) -> float:
    """With true probabilities, the best boundary is about half of the best F1. That is steadier than a peak's place."""
    onsets, confirmed, lapsed = trials.counts.sum(axis=1).T
    came_true = (confirmed + _WARNINGS_OF_PRIOR * BOUNDARIES) / (confirmed + lapsed + _WARNINGS_OF_PRIOR)
    earns = came_true >= least_true_share(*trials.blind.sum(axis=0)[1:])
    is_significant = np.array([p_value_of_warnings(each, trials.blind) < _SIGNIFICANCE for each in trials.counts])
    if not (earns & (is_significant | is_believed)).any():
        return _SILENT
    trust = onsets[0] / (onsets[0] + _ONSETS_OF_FIRST)
    own = np.clip(_SHARE_OF_F1 * warning_f1(onsets, confirmed, lapsed).max(), _LOWEST_USUAL, _HIGHEST_USUAL)
    wanted = trust * own + (1 - trust) * _FIRST_BOUNDARY
    return float(BOUNDARIES[earns][abs(logit(BOUNDARIES[earns]) - logit(wanted)).argmin()])


def own_boundaries(trials: BoundaryScores, usual: float, horizon: int) -> tuple[float, ...]:
    """For each fault, or 0. Where the probability climbs steadily, waiting loses no fault and saves lapsed warnings.

    It is the middle of the best ones. Unless the signs are plain, it must gain by more than the noise of the counts.
    """
    first, found = int(BOUNDARIES.searchsorted(usual)), []
    overall = float(warning_f1(*trials.counts.sum(axis=1).T).max())
    for counts, notice in zip(trials.counts[first:].swapaxes(0, 1), trials.notice[first:].T, strict=True):
        f1 = smoothed_f1(counts)
        f1 *= notice >= min(_NOTICE_OF_HORIZON * horizon, _NOTICE_OF_USUAL * notice[0])
        good = np.flatnonzero(f1 >= (1 - _SAME_F1) * f1.max())
        best = good[(len(good) - 1) // 2]
        change = counts[best] - counts[0]
        noise = np.sqrt(abs(change[1]) * (1 - overall / 2) ** 2 + abs(change[2]) * (overall / 2) ** 2)
        is_earned = best > 0 and f1[best] > 0 and _worth(change, overall) >= noise * (f1[best] < _PLAIN_F1)
        found.append(float(BOUNDARIES[first + best]) if is_earned else 0.0)
    return tuple(found)


def smoothed_f1(counts: Array) -> Array:
    """Over neighbouring boundaries, since a lone peak is luck."""
    return np.convolve(np.pad(warning_f1(*counts.T), 2, "edge"), np.array([1, 2, 3, 2, 1]) / 9, "valid")


def _worth(change: Array, f1: float) -> Array:
    """Positive where this change of the counts raises an F1 of this size."""
    worth: Array = change[..., 1] * (1 - f1 / 2) - change[..., 2] * f1 / 2
    return worth


def _within_budget(counts: Array, allowed: float) -> float:
    """Come down from the top until the budget breaks, and go no lower than announces more."""
    _, confirmed, lapsed = counts[::-1].T
    within = np.maximum.accumulate(lapsed) <= allowed
    if not confirmed[within].any():
        return _SILENT
    return float(BOUNDARIES[::-1][confirmed[within].argmax()])
