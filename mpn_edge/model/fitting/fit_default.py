"""Trains the default network's parts, and keeps of each what it has earned on windows that it did not learn from."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from sklearn.exceptions import ConvergenceWarning

from mpn_edge.display.progress import bar
from mpn_edge.model.deciding.embeddings import Embeddings
from mpn_edge.model.fitting.batch_sampler import BatchSampler
from mpn_edge.model.fitting.ensemble_weights import PARTS, EnsembleWeights, earned_shares
from mpn_edge.model.fitting.fit_learners import FOREST, Learners, TrainingSet, fit_for_each_fold, fit_learners
from mpn_edge.model.fitting.fit_lstm import fit_lstm
from mpn_edge.model.fitting.fit_shared import fit_habits, start_from_persistence
from mpn_edge.model.fitting.importance import Reliance, reliance
from mpn_edge.model.fitting.out_of_fold import OutOfFold
from mpn_edge.model.inputs.folds import Folds
from mpn_edge.model.inputs.windows import Parts, Windows, evenly
from mpn_edge.model.networks.calibration import base_rate_logit
from mpn_edge.model.networks.network import DefaultNetwork
from mpn_edge.scoring.significance import LEAST_BLOCKS
from mpn_export import forests
from mpn_export.sensor_path import SensorPath
from mpn_export.summaries import KINDS
from mpn_export.threads import in_background, in_threads
from mpn_runtime.arrays import Array

BATCHES = 1500
_HABIT_BATCHES = 400  # beside a prior, little is left to learn
_LEAST_ONSETS_FOR_NETWORKS = 5  # fewer could not earn them a share, so the prior alone predicts
# In all forests together. A leaf takes about 65 bytes of the file.
_MOST_LEAVES = 5000
_LEAST_TREES, _MOST_TREES = 16, 64  # between these, one for every five batches
_JUDGED_SHARE = 0.375  # of those, for each fold


@dataclass(frozen=True)
class FittedNetwork:
    """What fitting the default network has found."""

    out_of_fold: Embeddings
    relies_on: Reliance
    basis: dict[str, Any]  # for the model card


def fit_default(network: DefaultNetwork, windows: Windows, parts: Parts, seed: int, batches: int) -> FittedNetwork:
    folds, card = Folds.of(windows, parts), windows.card
    out_of_fold = OutOfFold(network, folds)
    folds.hold_features()
    _set_start(network, folds)
    trees = int(np.clip(batches // 5, _LEAST_TREES, _MOST_TREES))
    faults = [fault for fault, onsets in enumerate(folds.onsets) if card.channels and len(onsets) >= LEAST_BLOCKS]

    def by_fold(fault: int) -> list[Learners] | None:
        return fit_for_each_fold(TrainingSet.of(folds, fault, *out_of_fold.scaling), seed, int(_JUDGED_SHARE * trees))

    # The networks keep one core busy, and the learners need nothing of them.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning), in_background(by_fold, faults) as found:
        habits = _fit_networks(out_of_fold, seed, batches)
        shown = bar(found, "learning from the sensors", total=len(faults), unit=" faults")
        out_of_fold.learners = {fault: own for fault, own in zip(faults, shown, strict=True) if own}
        votes = out_of_fold.votes_at(folds.judging)
        shares = earned_shares(votes, folds)
        network.sensors = _sensor_path(out_of_fold, shares, seed, trees)
    logits = shares.logits(votes)
    network.scale_correction(torch.from_numpy(shares.parts[0]))
    out_of_fold.learners = {fault: own for fault, own in out_of_fold.learners.items() if shares.parts[1:, fault].any()}
    scaled = replace(shares, parts=np.vstack([shares.parts[:1] > 0, shares.parts[1:]]))

    def logit_of(inputs: dict[str, Array], rows: Array, fault: int) -> Array:
        only = slice(fault, fault + 1)
        return scaled.of(only).logits(out_of_fold.votes(inputs, folds.fold_of(rows), only))[:, 0, 0]

    by_fault = {
        label: {part: round(float(share), 3) for part, share in zip(PARTS, own, strict=True) if share}
        for label, own in zip(card.labels, shares.parts.T, strict=True)
    }
    basis = {"onsets": len(folds.all_onsets), "habits": habits, "sensors": float(shares.parts.sum(0).max())}
    embedded = Embeddings(folds.judging, logits[..., 0], logits[..., 1:].swapaxes(1, 2))
    return FittedNetwork(embedded, reliance(folds, logit_of, shares.parts.sum(0) > 0), basis | {"parts": by_fault})


def _set_start(network: DefaultNetwork, folds: Folds) -> None:
    """What the parts add to: the prior, each fault's present state, or its base rate."""
    rows, windows = evenly(folds.rows, 50_000), folds.windows
    if network.shared is None:
        network.segment_bias[:] = torch.from_numpy(base_rate_logit(windows.labels[rows]))
        network.step_bias[:] = torch.from_numpy(base_rate_logit(windows.step_labels(rows).mean(axis=1)))
        return
    network.shared.clear_own()
    if network.shared.pretrained is None:
        start_from_persistence(network.shared, windows, rows)


def _fit_networks(out_of_fold: OutOfFold, seed: int, batches: int) -> float:
    """Returns the share that the own habits earned."""
    folds, card, habits = out_of_fold.folds, out_of_fold.folds.windows.card, 0.0
    if not card.prior or len(folds.all_onsets) >= _LEAST_ONSETS_FOR_NETWORKS:
        sampler = BatchSampler(folds, seed, batches)
        if out_of_fold.network.shared:
            habits = fit_habits(out_of_fold, sampler, min(3 * batches, _HABIT_BATCHES if card.prior else BATCHES))
        if card.channels or not card.prior:  # from a log alone, the LSTM adds nothing to a prior but noise
            fit_lstm(out_of_fold, sampler, batches)
    return habits


def _sensor_path(out_of_fold: OutOfFold, shares: EnsembleWeights, seed: int, trees: int) -> SensorPath | None:
    """The learners that earned a share, fitted anew on all folds."""
    of_learners, (center, gain) = shares.parts[1:], out_of_fold.scaling
    if not len(faults := np.flatnonzero(of_learners.any(0))):
        return None
    has_forest = of_learners[FOREST] > 0

    def fit(fault: int) -> Learners:
        leaves = _MOST_LEAVES // int(has_forest.sum()) if has_forest[fault] else 0
        return fit_learners(TrainingSet.of(out_of_fold.folds, fault, center, gain), seed, trees, leaves)

    fitted = dict(zip(faults.tolist(), in_threads(fit, faults), strict=True))
    weights = np.zeros((len(fitted[faults[0]].weights), len(has_forest)), np.float32)
    bias, is_read = shares.bias.copy(), np.zeros(len(weights), bool)
    for fault, own in fitted.items():
        weights[:, fault] = own.weights @ of_learners[:FOREST, fault]
        bias[fault] += own.bias @ of_learners[:FOREST, fault]
        is_read[own.forest_features] |= has_forest[fault]
    is_read |= weights.any(axis=1)
    columns = np.flatnonzero(is_read[: KINDS * len(center)].reshape(KINDS, -1).any(0))
    kept = np.append(np.arange(KINDS)[:, None] * len(center) + columns, np.arange(KINDS * len(center), len(weights)))
    grown = [
        forests.converted(own.forest, fault, kept.searchsorted(own.forest_features))
        for fault, own in fitted.items()
        if own.forest
    ]
    rest = shares.base, of_learners[FOREST], shares.step_slopes, shares.step_bias
    forest = forests.joined(grown) if grown else None
    return SensorPath(columns, center[columns], gain[columns], weights[kept], bias, *rest, forest)
