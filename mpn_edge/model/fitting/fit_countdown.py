"""Fits a line from the window's summaries to the time that is left, and gives it the say that it earns out of fold."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax
from sklearn.linear_model import Ridge

from mpn_edge.model.deciding.embeddings import Embeddings
from mpn_edge.model.deciding.timing import Timing
from mpn_edge.model.inputs.folds import Folds, cuts_between
from mpn_edge.model.inputs.windows import Windows
from mpn_edge.scoring.significance import LEAST_BLOCKS, MOST_BLOCKS, SIGNIFICANCE, block_sums, p_value_of
from mpn_export.countdown import Countdown
from mpn_export.sensor_path import SensorPath
from mpn_runtime.arrays import Array

_MOST_WINDOWS = 6000
_LEAST_HORIZON = 4
_LEAST_SPREAD = 0.1
_STRENGTH = 0.1  # in failures
_AS_IT_IS = np.array([1.0, 0, 0, 0, 0])  # the mix that leaves the timing head alone


def sensor_features(sensors: SensorPath, windows: Windows, rows: Array) -> Array:
    return np.vstack([sensors.features(each["past"], each.get("history")) for each in windows.batches(rows)])


def fit_countdown(sensors: SensorPath, timing: Timing, embedded: Embeddings, folds: Folds) -> Countdown | None:
    """None where no fault gains by it."""
    windows = folds.windows
    faults, horizon = len(windows.card.faults), windows.card.horizon
    if horizon < _LEAST_HORIZON:
        return None
    weights, kept = np.zeros_like(sensors.weights), np.ones(faults, np.float32)
    slopes, bias = np.zeros((2, faults, horizon), np.float32)
    # A day more or less matters when the fault is near, and hardly when it is far.
    scale = np.log(np.arange(horizon) + 1 + horizon / 10)
    scale = (scale - scale.mean()) / scale.std()
    for fault in np.flatnonzero(sensors.weights.any(axis=0) | (sensors.forest_weights > 0)):
        own = embedded.where((windows.labels & (windows.history.states == 0))[embedded.rows, fault], _MOST_WINDOWS)
        fold_of, onsets = folds.fold_of(own.rows), folds.onsets[fault]
        if len(np.unique(fold_of)) < LEAST_BLOCKS:
            continue
        features, steps = (
            sensor_features(sensors, windows, own.rows),
            windows.step_labels(own.rows)[..., fault].argmax(1),
        )
        left = np.zeros(len(steps))
        for fold in np.unique(fold_of):
            line, offset = _line(features[fold_of != fold], scale[steps][fold_of != fold], horizon)
            left[fold_of == fold] = features[fold_of == fold] @ line + offset
        logits = timing.logits(own.segment, own.steps, windows.fault_features[own.rows])[:, fault]
        mix, gain = _mix(logits, left, scale, steps)
        if (
            p_value_of(block_sums(gain, own.rows, cuts_between(onsets[onsets > own.rows[0]], MOST_BLOCKS)))
            < SIGNIFICANCE
        ):
            weights[:, fault], offset = _line(features, scale[steps], horizon)
            kept[fault], slopes[fault] = mix[0], mix[1] * scale + mix[2] * scale**2
            bias[fault] = offset * slopes[fault] + mix[3] * scale + mix[4] * scale**2
    return Countdown(weights, kept, slopes, bias) if weights.any() else None


def _line(features: Array, left: Array, horizon: int) -> tuple[Array, float]:
    """It leans to zero as one more failure would make it, and a failure brings a horizon of windows."""
    center, spread = features.mean(0, dtype=float), features.std(0, dtype=float).clip(_LEAST_SPREAD)
    ridge = Ridge(horizon).fit((features - center) / spread, left)
    weights = ridge.coef_ / spread
    return weights, float(ridge.intercept_ - weights @ center)


def _mix(logits: Array, left: Array, scale: Array, steps: Array) -> tuple[Array, Array]:
    """The head's logits times a bell around the time that is left. Also what each window gains by it."""
    powers = np.broadcast_to(np.stack([scale, scale**2])[:, None], (2, *logits.shape))
    terms, came = np.concatenate([logits[None], powers * left[:, None], powers]), (np.arange(len(steps)), steps)

    def chances(mix: Array) -> Array:
        return np.asarray(log_softmax(np.tensordot(mix, terms, 1), axis=1))

    def loss(mix: Array) -> tuple[float, Array]:
        errors = np.exp(found := chances(mix))
        errors[came] -= 1
        pull = _STRENGTH * len(scale) / len(steps) * (mix - _AS_IT_IS)
        return -found[came].mean() + pull @ (mix - _AS_IT_IS) / 2, np.tensordot(terms, errors, 2) / len(steps) + pull

    mix = minimize(loss, _AS_IT_IS, jac=True, method="L-BFGS-B").x
    return mix, (chances(mix) - chances(_AS_IT_IS))[came]
