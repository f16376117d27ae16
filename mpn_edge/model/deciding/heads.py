"""The linear decision heads on the embedding, and the calibration of their margins."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit, logit
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import LinearSVC

from mpn_edge.display.progress import bar
from mpn_edge.model.networks.calibration import base_rate_logit, fit_logistic
from mpn_edge.model.options import Rule
from mpn_edge.scoring.scores import macro_f1_of
from mpn_export.parts import Forecasts, SvmHeads
from mpn_runtime.arrays import Array

_POSITIVE_WEIGHTS = np.geomspace(0.5, 32, 31).tolist()
# The boundary that is best for F1 lies at half of that F1, so never above a probability of one half.
_HIGHEST_BOUNDARY = 0.47
_USUAL_BOUNDARY = 0.35
_LEAST_DOUBT = 0.02
_MOST_PAIRS = 60_000
# The paper's o_t = sigmoid(h_t) sigmoid(g) where h_t and g are both zero.
_PAPER_STEP_ZERO = 0.25

_Line = tuple[float, float]  # slope and intercept


@dataclass(frozen=True)
class Examples:
    """The embeddings and labels that the heads are fitted on."""

    segment: Array  # windows x faults
    steps: Array  # windows x horizon x faults
    labels: Array
    step_labels: Array
    known: Array | None = None  # where the labels are known, if not everywhere


@dataclass(frozen=True)
class Heads:
    """The decision heads and their calibration. Each array is 2 x faults: the slope and the intercept of a line."""

    segment: Array  # embedding -> margin
    step: Array
    probability: Array  # margin -> logit
    steps_need_segment: bool

    def svms(self) -> SvmHeads:
        segment, step = ([_as_svm(*line) for line in lines.T] for lines in (self.segment, self.step))
        return SvmHeads(segment, step, self.probability[0], self.probability[1], self.steps_need_segment)

    def forecasts(self, segment: Array, steps: Array) -> Forecasts:
        """Through scikit-learn, as the reference for the exported graph."""
        svms = self.svms()
        margin = np.column_stack([svm.decision_function(segment[:, [i]]) for i, svm in enumerate(svms.segment)])
        by_step = [
            svm.predict(steps[..., i].reshape(-1, 1)).reshape(steps.shape[:2]) for i, svm in enumerate(svms.step)
        ]
        ahead = (np.stack(by_step, axis=-1) == 1) & ((margin > 0)[:, None] | (not self.steps_need_segment))
        return Forecasts(margin > 0, margin, expit(self.probability[0] * margin + self.probability[1]), ahead)

    def logits(self, segment: Array) -> Array:
        """Of the probabilities."""
        logits: Array = self.probability[0] * (self.segment[0] * segment + self.segment[1]) + self.probability[1]
        return logits

    @property
    def raise_above(self) -> Array:
        """The probability at each fault's decision boundary."""
        probability: Array = expit(self.probability[1])
        return probability

    def with_boundaries_at(self, margins: Array) -> "Heads":
        """Move each fault's decision to where its margin is `margins`, and leave the probabilities as they are."""
        slope, intercept = self.probability
        moved = np.array([self.segment[0], self.segment[1] - margins])
        return replace(self, segment=moved, probability=np.array([slope, intercept + slope * margins]))


def prior_heads(faults: int) -> Heads:
    """For too few events to fit any: a prior's logits are calibrated as they are."""
    boundary = logit(_USUAL_BOUNDARY)
    line, probability = (np.repeat([[1.0], [intercept]], faults, axis=1) for intercept in (-boundary, boundary))
    return Heads(line, line, probability, steps_need_segment=True)


def pooled_heads(examples: Examples, rule: Rule, has_prior: bool) -> Heads:
    """One decision and one calibration for all faults: a fault's own few events would give it a worse one."""
    faults = examples.labels.shape[1]
    known = np.ones_like(examples.labels) if examples.known is None else examples.known
    slope, intercept = fit_logistic(examples.segment[known], examples.labels[known], [1.0, 0.0], strength=20.0)
    slope = max(slope, 0.05)
    highest = (logit(_HIGHEST_BOUNDARY) - intercept) / slope
    # A gain that a single event can make is no gain, unless a prior vouches for the ranking.
    events = max(1, (examples.labels[1:] & ~examples.labels[:-1]).sum())
    doubt = _LEAST_DOUBT if has_prior else max(_LEAST_DOUBT, 1 / events)
    line = _pooled_line(examples.segment, examples.labels, rule, known, highest, doubt)
    called = (line[0] * examples.segment + line[1] > 0) & known
    # Step heads answer "when", so they learn from the windows in which the fault is predicted.
    among = np.broadcast_to(called[:, None], examples.steps.shape).reshape(-1, faults)
    step_line = _pooled_line(examples.steps.reshape(-1, faults), examples.step_labels.reshape(-1, faults), rule, among)
    lines = (line, step_line, (slope / line[0], intercept - slope / line[0] * line[1]))
    segment, step, probability = (np.repeat(np.array(each)[:, None], faults, axis=1) for each in lines)
    return Heads(segment, step, probability, steps_need_segment=True)


def paper_heads(examples: Examples, rule: Rule, localizes: bool) -> Heads:
    """A classifier for each dimension of the embedding. Without `localizes`, a predicted fault fills the horizon."""
    segment, step, probability = list[_Line](), list[_Line](), []
    for i in range(examples.labels.shape[1]):
        scores, labels = examples.segment[:, i], examples.labels[:, i]
        segment += _lines(scores, labels, rule)
        step_scores, step_labels = examples.steps[..., i].ravel(), examples.step_labels[..., i].ravel()
        step += _lines(step_scores, step_labels, rule, zero=_PAPER_STEP_ZERO) if localizes else [(0.0, 1.0)]
        prior = [0.0, float(base_rate_logit(labels))]
        probability.append(fit_logistic(segment[-1][0] * scores + segment[-1][1], labels, prior, strength=0.1))
    return Heads(np.array(segment).T, np.array(step).T, np.array(probability).T, steps_need_segment=not localizes)


def _pooled_line(
    scores: Array, labels: Array, rule: Rule, among: Array, highest: float = np.inf, doubt: float = _LEAST_DOUBT
) -> _Line:
    """With the SVM rule, the weight of the positive class is chosen by macro F1, for a boundary up to `highest`."""
    if labels[among].all() or not labels[among].any():
        return 1.0, 0.0
    own, own_labels, owners = scores[among], labels[among], among.nonzero()[1]
    lines = _lines(own, own_labels, rule, positive_weights=_POSITIVE_WEIGHTS)
    # A higher logit always means a likelier fault, whatever a few validation events suggest.
    lines = [line for line in lines if line[0] > 0] or [(1.0, 0.0)]
    lines = [line for line in lines if -line[1] / line[0] <= highest] or lines[-1:]
    positives = labels.sum(axis=0)

    def merit_of(slope: float, intercept: float) -> float:
        is_called = slope * own + intercept > 0
        hits, calls = (
            np.bincount(owners[each], minlength=len(positives)) for each in (is_called & own_labels, is_called)
        )
        return macro_f1_of(np.array([hits, calls, positives]))

    merit = np.array([merit_of(*line) for line in lines])
    # Smoothed, since a lone peak is luck.
    merit = np.convolve(np.pad(merit, 2, "edge"), [1, 2, 3, 2, 1], "valid")
    # The most cautious of the good ones: as a plant drifts, its warnings hold less often than they did in validation.
    return lines[int((merit >= (1 - doubt) * merit.max()).argmax())]


def _lines(
    scores: Array, labels: Array, rule: Rule, zero: float = 0.0, positive_weights: Sequence[float] = (1.0,)
) -> list[_Line]:
    """With the SVM rule, one for each weight of the positive class."""
    if labels.all() or not labels.any():
        return [(0.0, 1.0 if labels.all() else -1.0)]
    if rule == "threshold":
        return [(1.0, -zero)]
    if rule == "nearest":
        present, absent = float(scores[labels].mean()), float(scores[~labels].mean())
        side = float(np.sign(present - absent))
        return [(side, -side * (present + absent) / 2)]
    # Each class is thinned on its own and weighted back, so that a rare one keeps all its examples.
    classes = [np.flatnonzero(labels == value) for value in (False, True)]
    kept = [rows[:: len(rows) // _MOST_PAIRS + 1] for rows in classes]
    rows, lines = np.concatenate(kept), []
    for weight in bar(positive_weights, "choosing when to raise alarms", unit=" trials"):
        weights = {i: len(classes[i]) / len(kept[i]) * (weight if i else 1.0) for i in (0, 1)}
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            svm = LinearSVC(dual=False, class_weight=weights).fit(scores[rows, None], labels[rows].astype(int))
        slope, intercept = float(svm.coef_[0, 0]), float(svm.intercept_[0])
        # Only the sign decides; a steep line would magnify rounding.
        lines.append((slope / max(1.0, abs(slope)), intercept / max(1.0, abs(slope))))
    return lines


def _as_svm(slope: float, intercept: float) -> Any:
    svm = LinearSVC()
    svm.coef_, svm.intercept_ = np.array([[slope]]), np.array([intercept])
    svm.classes_, svm.n_features_in_ = np.array([0, 1]), 1
    return svm
