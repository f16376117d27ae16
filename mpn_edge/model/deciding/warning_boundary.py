"""Chooses, on validation data, the probability above which a warning is raised. One boundary serves all faults."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import bdtrc, expit, logit

from mpn_edge.model.inputs.windows import Parts, Windows
from mpn_edge.scoring.warning_scores import judge_all, judges_of, least_true_share, warning_f1
from mpn_export.parts import Forecasts
from mpn_runtime.arrays import Array
from mpn_runtime.model.card import WarningRule
from mpn_runtime.model.grid import DAY

BOUNDARIES = expit(np.linspace(logit(0.05), logit(0.95), 45)).round(3)
_SILENT = 1.0
# Where plants with many events have their best boundary. With few, it is lower: training data says how much.
_USUAL_BOUNDARY = 0.3
# That prior counts as much as this many onsets in validation.
_ONSETS_OF_PRIOR = 10
# With a pretrained model: the boundary where nothing is known, and for how many onsets that counts.
_PRETRAINED_BOUNDARY, _ONSETS_AGAINST_PRETRAINING = 0.2, 50
_SHARE_OF_F1, _LOWEST_CALIBRATED = 0.55, 0.15
_MOST_TRAINING_WINDOWS = 20_000
# F1 is flat near its peak, and of two boundaries with the same F1, operators want the one with fewer false warnings.
_SAME_F1 = 0.02
# Warnings are taken to come true half as often as in training, until more than this many in validation say otherwise.
_WARNINGS_OF_PRIOR = 5
_ONSETS_TO_GIVE_UP = 20
_MOST_LUCK = 0.02


def rule_at(boundary: float, horizon: int) -> WarningRule:
    early_steps = (horizon + 1) // 2
    return WarningRule(float(boundary), early_steps, round(0.8 * early_steps / horizon, 4), sure_above=0.65)


def due_flags(rule: WarningRule, forecasts: Forecasts, rows: Array, length: int) -> Array:
    """For each row of a history of this length."""
    assert forecasts.begun_by is not None
    due = np.zeros((length, forecasts.begun_by.shape[1]), bool)
    due[rows] = rule.is_due(forecasts.begun_by)
    return due


def counts_by_boundary(windows: Windows, rows: Array, forecasts: Forecasts) -> tuple[Array, Array]:
    """(onsets, confirmed, lapsed) at each of BOUNDARIES, and for warnings that are always due."""
    horizon, first = windows.card.horizon, int(rows[0])
    states = windows.history.states[first : rows[-1] + horizon + 1]
    judges, rule, last = judges_of(states, horizon), rule_at(0, horizon), len(states) - 1
    counts = []
    for boundary in BOUNDARIES:
        due = due_flags(replace(rule, boundary=boundary), forecasts, rows - first, len(states))
        counts.append(np.sum([warned.counts for warned in judge_all(judges, due, 0, last)], axis=0))
    return np.array(counts), np.sum([judge.blind_counts(0, last) for judge in judges], axis=0)


def chosen_rule(
    windows: Windows, parts: Parts, forecasts_of: Callable[[Array], Forecasts], false_a_day: float | None = None
) -> WarningRule:
    rows, earlier = parts.validation, parts.training[-_MOST_TRAINING_WINDOWS:]
    counts, blind = counts_by_boundary(windows, rows, forecasts_of(rows))
    if false_a_day is None:
        in_training = counts_by_boundary(windows, earlier, forecasts_of(earlier))[0]
        boundary = best_boundary(counts, blind, in_training, bool(windows.card.prior))
    else:
        boundary = _within_budget(counts, false_a_day * len(rows) * windows.card.grid.step / DAY)
    return rule_at(boundary, windows.card.horizon)


def best_boundary(counts: Array, blind: Array, in_training: Array, has_prior: bool = False) -> float:
    onsets, confirmed, lapsed = counts.T
    expected = np.maximum(BOUNDARIES, in_training[:, 1] / (in_training[:, 1:].sum(axis=1) + 1) / 2)
    came_true = (confirmed + _WARNINGS_OF_PRIOR * expected) / (confirmed + lapsed + _WARNINGS_OF_PRIOR)
    earns = came_true >= least_true_share(*blind[1:])
    announces = confirmed if onsets[0] >= _ONSETS_TO_GIVE_UP else confirmed + in_training[:, 1]
    if has_prior:  # it is believed until enough onsets speak against it
        announces = _beats_luck(counts + in_training, blind) | (onsets[0] < _ONSETS_TO_GIVE_UP)
    if not announces[earns].any():
        return _SILENT
    wanted = (
        logit(_calibrated_boundary(counts, in_training)) if has_prior else _observed_logit(counts, in_training, earns)
    )
    return float(BOUNDARIES[earns][abs(logit(BOUNDARIES[earns]) - wanted).argmin()])


def _beats_luck(counts: Array, blind: Array) -> Array:
    _, confirmed, lapsed = counts.T
    luck: Array = bdtrc(confirmed - 1, confirmed + lapsed, blind[1] / max(1, blind[1] + blind[2]))
    return luck < _MOST_LUCK


def _calibrated_boundary(counts: Array, in_training: Array) -> float:
    """With true probabilities, the best boundary is about half of the best F1. That is steadier than a peak's place."""
    # Training counts three times as much as validation at most: it is older, and partly learned.
    both = counts + in_training * min(1, 3 * max(counts[0, 0], 30) / max(1, in_training[0, 0]))
    trust = both[0, 0] / (both[0, 0] + _ONSETS_AGAINST_PRETRAINING)
    own = np.clip(_SHARE_OF_F1 * warning_f1(*both.T).max(), _LOWEST_CALIBRATED, _USUAL_BOUNDARY)
    return float(trust * own + (1 - trust) * _PRETRAINED_BOUNDARY)


def _observed_logit(counts: Array, in_training: Array, earns: Array) -> float:
    usual = min(_USUAL_BOUNDARY, _peak(in_training, np.ones_like(earns)) or _USUAL_BOUNDARY)
    trust = counts[0, 0] / (counts[0, 0] + _ONSETS_OF_PRIOR)
    return float(trust * logit(_peak(counts, earns) or usual) + (1 - trust) * logit(usual))


def _peak(counts: Array, among: Array) -> float | None:
    """Smoothed, since a lone peak is luck."""
    f1 = np.convolve(np.pad(warning_f1(*counts.T), 2, "edge"), [1, 2, 3, 2, 1], "valid") * among
    return float(BOUNDARIES[f1 >= (1 - _SAME_F1) * f1.max()][-1]) if f1.any() else None


def _within_budget(counts: Array, allowed: float) -> float:
    """Come down from the top until the budget breaks, and go no lower than announces more."""
    _, confirmed, lapsed = counts[::-1].T
    within = np.maximum.accumulate(lapsed) <= allowed
    if not confirmed[within].any():
        return _SILENT
    return float(BOUNDARIES[::-1][confirmed[within].argmax()])
