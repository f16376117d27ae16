"""LightGBM for each fault, on the default model's fault-history features and on sensor lags, means and deviations."""

import warnings

import numpy as np
from lightgbm import LGBMClassifier, early_stopping

from mpn_edge.evaluation.simple_baselines import unlocalized
from mpn_edge.model.windows import Parts, Windows
from mpn_edge.scoring.scores import macro_f1
from mpn_export.parts import Forecasts
from mpn_runtime.arrays import Array

_THRESHOLDS = np.linspace(0.05, 0.8, 16)


def boosted_trees(windows: Windows, parts: Parts, seed: int) -> Forecasts:
    """The number of trees, and one threshold for all faults, are chosen on validation data."""
    rows = (parts.training, parts.validation, parts.test)
    sensors = [_sensor_features(windows, each) for each in rows]
    by_fault = []
    for fault in range(len(windows.card.faults)):
        inputs = [np.hstack([windows.fault_features[each, fault], sensors[i]]) for i, each in enumerate(rows)]
        by_fault.append(_probabilities(inputs, [windows.labels[each, fault] for each in rows[:2]], seed))
    validation, test = (np.column_stack(part) for part in zip(*by_fault, strict=True))
    threshold = max(_THRESHOLDS, key=lambda least: macro_f1(validation > least, windows.labels[parts.validation]))
    return unlocalized(test > threshold, test, windows.card.horizon)


def _probabilities(inputs: list[Array], labels: list[Array], seed: int) -> list[Array]:
    if labels[0].all() or not labels[0].any():
        return [np.full(len(part), labels[0].mean()) for part in inputs[1:]]
    trees = LGBMClassifier(n_estimators=400, learning_rate=0.05, num_leaves=15, min_child_samples=50, subsample=0.8)
    trees.set_params(subsample_freq=1, colsample_bytree=0.7, reg_lambda=5.0, random_state=seed, n_jobs=1, verbose=-1)
    with warnings.catch_warnings(action="ignore"):
        stop = early_stopping(30, verbose=False)
        trees.fit(inputs[0], labels[0], eval_set=[(inputs[1], labels[1])], callbacks=[stop])
        return [np.asarray(trees.predict_proba(part))[:, 1] for part in inputs[1:]]


def _sensor_features(windows: Windows, rows: Array) -> Array:
    def features(past: Array) -> Array:
        moments = [of(past[-steps:], axis=0) for of in (np.nanmean, np.nanstd) for steps in (5, len(past))]
        return np.hstack([*past[-3:], *moments])

    with warnings.catch_warnings(action="ignore"):  # the mean of a channel that is missing throughout
        seen = slice(0, windows.layout.states.stop)
        return np.vstack([features(batch["past"][..., seen]) for batch in windows.batches(rows)])
