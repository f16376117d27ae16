"""LightGBM for each fault, on the default model's fault-history features and on sensor lags, means and deviations."""

import warnings

import numpy as np
from lightgbm import LGBMClassifier, early_stopping

from mpn_edge.evaluation.method_output import MethodOutput
from mpn_edge.evaluation.simple_baselines import unlocalized
from mpn_edge.model.deciding.warning_boundary import BOUNDARIES, due_flags, rule_at, smoothed_f1, trials_of
from mpn_edge.model.inputs.windows import Parts, Windows
from mpn_edge.scoring.scores import macro_f1
from mpn_runtime.arrays import Array

_THRESHOLDS = np.linspace(0.05, 0.8, 16)


def boosted_trees(windows: Windows, parts: Parts, seed: int) -> MethodOutput:
    """The number of trees, one threshold for all faults, and the warnings' boundary are chosen on validation data."""
    rows = np.flatnonzero(windows.predicted)
    sensors = _sensor_features(windows, rows)
    learned = [np.searchsorted(rows, part) for part in (parts.training, parts.validation)]
    probability = np.zeros(windows.labels.shape)
    for fault in range(len(windows.card.faults)):
        inputs = np.hstack([windows.fault_features[rows][:, fault], sensors])
        probability[rows, fault] = _probabilities(inputs, windows.labels[rows, fault], *learned, seed)
    validation = probability[parts.validation]
    threshold = max(_THRESHOLDS, key=lambda least: macro_f1(validation > least, windows.labels[parts.validation]))
    horizon = windows.card.horizon

    def begun_by(rows: Array) -> Array:
        return probability[rows][..., None] * np.arange(1, horizon + 1) / horizon

    counts = trials_of(windows, parts.validation, begun_by(parts.validation)).counts.sum(axis=1)
    rule = rule_at(BOUNDARIES[smoothed_f1(counts).argmax()], horizon)
    forecasts = unlocalized(probability[parts.test] > threshold, probability[parts.test], horizon)
    return MethodOutput(forecasts, due_flags(rule, begun_by(rows), windows, rows))


def _probabilities(inputs: Array, labels: Array, training: Array, validation: Array, seed: int) -> Array:
    if labels[training].all() or not labels[training].any():
        return np.full(len(inputs), labels[training].mean())
    trees = LGBMClassifier(n_estimators=400, learning_rate=0.05, num_leaves=15, min_child_samples=50, subsample=0.8)
    trees.set_params(subsample_freq=1, colsample_bytree=0.7, reg_lambda=5.0, random_state=seed, n_jobs=1, verbose=-1)
    with warnings.catch_warnings(action="ignore"):
        stop = early_stopping(30, verbose=False)
        trees.fit(
            inputs[training], labels[training], eval_set=[(inputs[validation], labels[validation])], callbacks=[stop]
        )
        return np.asarray(trees.predict_proba(inputs))[:, 1]


def _sensor_features(windows: Windows, rows: Array) -> Array:
    def features(past: Array) -> Array:
        moments = [of(past[-steps:], axis=0) for of in (np.nanmean, np.nanstd) for steps in (5, len(past))]
        return np.hstack([*past[-3:], *moments])

    with warnings.catch_warnings(action="ignore"):  # the mean of a channel that is missing throughout
        seen = slice(0, windows.layout.states.stop)
        return np.vstack([features(batch["past"][..., seen]) for batch in windows.batches(rows)])
