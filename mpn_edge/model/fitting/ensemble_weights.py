"""Gives the LSTM and each learner the share that it has earned out of fold, fault by fault."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from mpn_edge.display.progress import bar
from mpn_edge.model.fitting.fit_learners import LEARNERS
from mpn_edge.model.fitting.out_of_fold import PartLogits
from mpn_edge.model.inputs.folds import Folds, cuts_between
from mpn_edge.model.inputs.windows import evenly
from mpn_edge.model.networks.calibration import cross_entropy, fit_logistic
from mpn_edge.scoring.significance import (
    LEAST_BLOCKS,
    MOST_BLOCKS,
    SIGNIFICANCE,
    block_sums,
    combined_p_value,
    p_value_of,
)
from mpn_runtime.arrays import Array

PARTS = ("LSTM", *LEARNERS)
_MOST_OF_A_CLASS = 10_000
# Once the sensors are known to tell, a further way of reading them needs less proof.
_SIGNIFICANCE_OF_A_HELPER = 0.05
_LEAST_GAIN = 0.01  # of the loss: a smaller gain changes no warning, however steady it is
_LEAST_PART = 0.1  # of what all parts add together
# However well the sensors tell, habits that only form later must still be able to show.
_LEAST_BASE = 0.2
_STRENGTH, _FREE = 1.0, 0.01  # in failures


@dataclass(frozen=True)
class EnsembleWeights:
    """The share of each part of the model. The last axis is the faults."""

    parts: Array  # a row for each of PARTS
    base: Array
    bias: Array
    step_slopes: Array
    step_bias: Array

    def of(self, faults: slice) -> "EnsembleWeights":
        return EnsembleWeights(*(each[..., faults] for each in vars(self).values()))

    def logits(self, votes: PartLogits) -> Array:
        """windows x faults x (the horizon, then each step)"""
        added = self.added(votes)[..., None]
        by_step = np.concatenate([added, added * self.step_slopes.T + self.step_bias.T], axis=-1)
        logits: Array = votes.base + self.parts[0, :, None] * votes.lstm + votes.is_off[..., None] * by_step
        return logits

    def added(self, votes: PartLogits) -> Array:
        added: Array = (votes.learners * self.parts[1:].T).sum(-1) + self.base * votes.base[..., 0] + self.bias
        return added


def earned_shares(votes: PartLogits, folds: Folds) -> EnsembleWeights:
    """`votes` are for the judging rows."""
    faults, horizon = len(folds.onsets), folds.windows.card.horizon
    shapes = ((len(PARTS), faults), faults, faults, (horizon, faults), (horizon, faults))
    shares = EnsembleWeights(*(np.zeros(shape, np.float32) for shape in shapes))
    for fault, onsets in enumerate(bar(folds.onsets, "weighing the parts", unit=" faults")):
        if len(onsets := onsets[onsets > folds.judging[0]]) >= LEAST_BLOCKS:
            _Trial(votes, folds, fault, cuts_between(onsets, MOST_BLOCKS)).write_into(shares)
    return shares


class _Trial:
    """One fault's windows, thinned, and weighted so that each failure counts about once."""

    def __init__(self, votes: PartLogits, folds: Folds, fault: int, cuts: Array) -> None:
        windows, self._fault, self._cuts = folds.windows, fault, cuts
        known, labels = (each[folds.judging, fault] for each in (windows.known, windows.labels))
        is_off = votes.is_off[:, fault] > 0
        classes = [np.flatnonzero(known & mask) for mask in (~labels, labels & is_off, labels & ~is_off)]
        kept = [evenly(each, _MOST_OF_A_CLASS) for each in classes]
        weights = [
            len(every) / max(1, len(own)) / windows.card.horizon for every, own in zip(classes, kept, strict=True)
        ]
        places = np.concatenate(kept)
        self._rows, self._labels = folds.judging[places], labels[places]
        self._weights, self._folds = np.repeat(weights, list(map(len, kept))), folds.fold_of(self._rows)
        self._step_labels = windows.step_labels(self._rows)[..., fault]
        self._base, self._lstm, learners, self._is_off = (each[places, fault] for each in votes)
        self._parts = np.column_stack([self._lstm[:, 0], learners * self._is_off[:, None]])

    def write_into(self, shares: EnsembleWeights) -> None:
        p_values = [self._p_value(scores, is_lstm=part == 0) for part, scores in enumerate(self._parts.T)]
        together = (self._parts / self._parts[self._is_off > 0].std(0).clip(1e-6)).sum(axis=1)
        if min(*p_values, self._p_value(together, is_lstm=False)) >= SIGNIFICANCE:
            return
        chosen = [part for part, p_value in enumerate(p_values) if p_value < _SIGNIFICANCE_OF_A_HELPER]
        while chosen:
            weights, base, bias = self._fitted(chosen)
            sizes = weights * self._parts[self._is_off > 0][:, chosen].std(0)
            if weights.min() > 0 and sizes.min() >= _LEAST_PART * sizes.sum():
                fault = self._fault
                shares.parts[chosen, fault], shares.base[fault], shares.bias[fault] = weights, base, bias
                if chosen != [0]:
                    self._fit_steps(shares)
                return
            del chosen[int(sizes.argmin())]

    def _p_value(self, scores: Array, is_lstm: bool) -> float:
        """That what these scores gain is chance. The LSTM also speaks of faults that are on."""
        among = (self._is_off > 0) | is_lstm
        scores, base, labels, weights, folds = (
            each[among] for each in (scores, self._base[:, 0], self._labels, self._weights, self._folds)
        )
        if not scores.any():
            return 1.0
        # Each fold has a learner of its own, whose level tells of the other folds' faults and not of this one's.
        scores = scores - (np.bincount(folds, weights * scores) / np.bincount(folds, weights).clip(1e-9))[folds]

        def logits(columns: Array, prior: list[float]) -> Array:
            *slopes, intercept = fit_logistic(columns, labels, prior, _FREE, weights)
            found: Array = columns @ slopes + intercept
            return found

        without, with_it = logits(base[:, None], [1, 0]), logits(np.column_stack([base, scores]), [1, 0, 0])
        gain = 1 - cross_entropy(with_it, labels, weights) / cross_entropy(without, labels, weights)
        pull = weights * (labels - expit(without)) * scores
        if gain < _LEAST_GAIN:
            return 1.0
        p_value = p_value_of(block_sums(pull, self._rows[among], self._cuts))
        if len(self._cuts) + 1 >= MOST_BLOCKS:
            return p_value
        slope = np.cov(scores, base, aweights=weights)[0, 1] / max(np.cov(base, aweights=weights), 1e-9)
        return min(p_value, self._p_value_by_rank(scores - slope * base, among))

    def _p_value_by_rank(self, scores: Array, among: Array) -> float:
        """Few and unlike failures are too few for Student's t, but the last window before each can stand out."""
        rows, labels, weights, folds, is_off = (
            each[among] for each in (self._rows, self._labels, self._weights, self._folds, self._is_off)
        )
        blocks, p_values = self._cuts.searchsorted(rows, "right"), []
        for block in range(len(self._cuts) + 1):
            if len(run_up := np.flatnonzero(labels & (is_off > 0) & (blocks == block))):
                last = run_up[rows[run_up].argmax()]
                quiet = ~labels & (folds == folds[last])
                higher = weights[quiet] @ (scores[quiet] >= scores[last]) / max(weights[quiet].sum(), 1e-9)
                # Failures that follow closely on each other may have one cause, so they count for little.
                stretches = weights[~labels & (blocks == block)].sum()
                p_values.append((higher * stretches + 1) / (stretches + 1))
        return combined_p_value(p_values)

    def _fitted(self, chosen: list[int]) -> tuple[Array, float, float]:
        """The weights of these parts, what is added to that of the base, and a bias. The LSTM brings its own bias."""
        base, count = self._base[:, 0], len(chosen)
        has_learners = chosen != [0]
        columns = np.column_stack([self._parts[:, chosen], np.column_stack([base, base**0]) * self._is_off[:, None]])
        prior = np.zeros(count + 3)
        strength = np.array([*[_STRENGTH] * count, *((_STRENGTH, _FREE) if has_learners else (1e9, 1e9)), 1e9])
        found = fit_logistic(columns, self._labels, prior, strength, self._weights, base)
        if found[count] < _LEAST_BASE - 1:
            prior[count], strength[count] = _LEAST_BASE - 1, 1e9
            found = fit_logistic(columns, self._labels, prior, strength, self._weights, base)
        return found[:count], found[count] * has_learners, found[count + 1] * has_learners

    def _fit_steps(self, shares: EnsembleWeights) -> None:
        fault, off = self._fault, self._is_off > 0
        added = (
            self._parts[:, 1:] @ shares.parts[1:, fault] + shares.base[fault] * self._base[:, 0] + shares.bias[fault]
        )
        rest = self._base + shares.parts[0, fault] * self._lstm
        for step, labels in enumerate(self._step_labels.T):
            line = fit_logistic(added[off], labels[off], [1, 0], _FREE, self._weights[off], rest[off, 1 + step])
            shares.step_slopes[step, fault], shares.step_bias[step, fault] = line
