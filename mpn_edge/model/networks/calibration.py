"""Logistic calibration that leans on a prior where events are few."""

import numpy as np
from scipy.special import expit, logit

from mpn_runtime.arrays import Array


def fit_logistic(
    scores: Array,
    labels: Array,
    prior: list[float] | Array,
    strength: float | Array,
    counts: Array | float = 1.0,
    offset: Array | float = 0.0,
) -> Array:
    """Weights for the columns of `scores`, then an intercept. scikit-learn can only shrink towards zero."""
    design = np.column_stack([scores, np.ones(len(scores))]).astype(np.float64)
    weights = np.array(prior, np.float64)
    if not len(design):
        return weights

    def loss(candidate: Array) -> float:
        distance = float((strength * (candidate - prior) ** 2).sum())
        return cross_entropy(design @ candidate + offset, labels, counts) * len(labels) + distance / 2

    for _ in range(30):
        probability = expit(design @ weights + offset)
        gradient = design.T @ (counts * (probability - labels)) + strength * (weights - prior)
        curvature = (design.T * (counts * probability * (1 - probability))) @ design + strength * np.eye(len(weights))
        move, before = np.linalg.solve(curvature, gradient), loss(weights)
        while loss(weights - move) > before and abs(move).max() > 1e-6:
            move /= 2
        weights -= move
        if abs(move).max() < 1e-4:
            break
    return weights


def base_rate_logit(labels: Array) -> Array:
    """Along the first axis. Half an event is added, so that it stays finite where there is none."""
    logits: Array = logit((labels.sum(axis=0) + 0.5) / (len(labels) + 1))
    return logits


def cross_entropy(logits: Array, labels: Array, counts: Array | float = 1.0) -> float:
    return float((counts * (np.logaddexp(0, logits) - logits * labels)).mean())
