"""Fits one fault's learners on the window's summaries: linear on its best sensor, linear on many, and a forest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LogisticRegression

from mpn_edge.model.inputs.folds import FOLDS, Folds
from mpn_edge.model.inputs.windows import evenly
from mpn_export.forests import on_grid
from mpn_export.sensor_path import features_of, forest_logit
from mpn_export.summaries import KINDS
from mpn_runtime.arrays import Array

LEARNERS = ("one sensor", "linear", "forest")
FOREST = LEARNERS.index("forest")
_MOST_COLUMNS = (1, 48, 24)  # for each of them: among more, a few failures would fit noise
_MOST_COMING, _MOST_QUIET = 2000, 5000
_ROOMY_COLUMNS = 400  # with more, there is memory for fewer windows
_COLD_SHARE = 0.125  # of the windows, which pose as those of a gateway that has just started
_LINEAR_C = 0.2
_LEAST_SPREAD = 0.1
_MOST_LEAVES = 96
_SHARE_OF_FEATURES = 0.5


@dataclass(frozen=True)
class TrainingSet:
    """A thinned set of windows, weighted back to all of them."""

    features: Array
    labels: Array
    weights: Array
    folds: Array
    columns: int  # each has KINDS features; the rest are the faults' ages

    @classmethod
    def of(cls, folds: Folds, fault: int, center: Array, gain: Array) -> "TrainingSet":
        windows = folds.windows

        def classes(rows: Array) -> list[Array]:
            rows = rows[windows.known[rows, fault]]
            if windows.card.fault_feedback:  # a model that is told the state needs no sensor to see that a fault is on
                rows = rows[windows.history.states[rows, fault] != 1]
            return [rows[windows.labels[rows, fault] == comes] for comes in (True, False)]

        room = min(1.0, _ROOMY_COLUMNS / len(center))
        kept = list(map(evenly, classes(folds.sample_for(fault)), (int(room * _MOST_COMING), int(room * _MOST_QUIET))))
        pairs = zip(kept, classes(folds.rows), strict=True)
        weights = [np.full(len(own), len(every) / max(1, len(own))) for own, every in pairs]
        rows = np.concatenate(kept)
        features = np.vstack(
            [
                features_of(batch["past"][..., : len(center)], batch.get("history"), center, gain)
                for batch in windows.batches(rows)
            ]
        )
        # As on a gateway that has just started, some windows know no ages.
        features[np.random.default_rng(0).random(len(rows)) < _COLD_SHARE, KINDS * len(center) :] = 0
        parts = features, windows.labels[rows, fault], np.concatenate(weights), folds.fold_of(rows)
        return cls(*parts, len(center))

    def without(self, fold: int) -> "TrainingSet":
        kept = self.folds != fold
        return TrainingSet(self.features[kept], self.labels[kept], self.weights[kept], self.folds[kept], self.columns)

    def best_features(self) -> list[Array]:
        """For each learner, those of the columns that differ most before the fault, and the ages."""
        own = self.features[:, : KINDS * self.columns]
        gaps = abs(own[self.labels].mean(0) - own[~self.labels].mean(0)) / (own[~self.labels].std(0) + _LEAST_SPREAD)
        ranked = np.argsort(-gaps.reshape(KINDS, -1).max(0), kind="stable")
        ages = np.arange(own.shape[1], self.features.shape[1])
        kinds = np.arange(KINDS)[:, None] * self.columns
        return [np.concatenate([(kinds + np.sort(ranked[:most])).ravel(), ages]) for most in _MOST_COLUMNS]


@dataclass(frozen=True)
class Learners:
    """One fault's linear model and forest."""

    weights: Array  # features x the linear learners
    bias: Array
    forest: Any  # None where it is not wanted
    forest_features: Array

    def logits(self, features: Array) -> Array:
        """windows x LEARNERS"""
        steps = on_grid(features[:, self.forest_features]).astype(np.float32, "C")
        # The trees one by one, as the forest's own method spends longer on its threads than on them.
        chance = np.mean([tree.predict(steps, check_input=False) for tree in self.forest.estimators_], axis=0)
        return np.column_stack([features @ self.weights + self.bias, forest_logit(chance)])


def fit_for_each_fold(training_set: TrainingSet, seed: int, trees: int) -> list[Learners] | None:
    """None where some fold leaves nothing to learn from."""
    parts = [training_set.without(fold) for fold in range(FOLDS)]
    if any(each.labels.all() or not each.labels.any() for each in parts):
        return None
    return [fit_learners(each, seed, trees, trees * _MOST_LEAVES) for each in parts]


def fit_learners(training_set: TrainingSet, seed: int, most_trees: int, leaves: int) -> Learners:
    """The forest has no more than `leaves` in all."""
    *for_lines, for_forest = training_set.best_features()
    weights, bias = np.zeros((training_set.features.shape[1], len(for_lines))), np.zeros(len(for_lines))
    for i, chosen in enumerate(for_lines):
        weights[chosen, i], bias[i] = _line(training_set, chosen)
    return Learners(
        weights, bias, _forest(training_set, for_forest, seed, leaves, most_trees) if leaves else None, for_forest
    )


def _line(training_set: TrainingSet, chosen: Array) -> tuple[Array, float]:
    features = training_set.features[:, chosen]
    center, spread = features.mean(0, dtype=float), features.std(0, dtype=float).clip(_LEAST_SPREAD)
    scaled = ((features - center) / spread).astype(np.float32)  # which fits three times as fast
    line = LogisticRegression(C=_LINEAR_C).fit(scaled, training_set.labels, training_set.weights)
    weights = line.coef_[0] / spread
    return weights, float(line.intercept_[0] - weights @ center)


def _leaves_for(training_set: TrainingSet) -> int:
    return int(np.clip(training_set.labels.sum() // 3, 8, _MOST_LEAVES))


def _forest(training_set: TrainingSet, chosen: Array, seed: int, leaves: int, most_trees: int) -> Any:
    """Where leaves are scarce, trees get both fewer and smaller."""
    wanted = _leaves_for(training_set)
    scale = min(1.0, leaves / (most_trees * wanted)) ** 0.5
    forest = ExtraTreesRegressor(
        max(2, int(most_trees * scale)),
        max_leaf_nodes=max(4, int(wanted * scale)),
        min_samples_leaf=3,
        max_features=_SHARE_OF_FEATURES,
        random_state=seed,
    )
    return forest.fit(on_grid(training_set.features[:, chosen]), training_set.labels, training_set.weights)
