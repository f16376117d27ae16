"""Teaches the shared path a plant's own habits: beside a prior, or beside each fault's present state."""

import numpy as np
import torch
from scipy.special import expit
from torch import Tensor

from mpn_edge.model.fitting.batch_sampler import BatchSampler, outcomes_of
from mpn_edge.model.fitting.out_of_fold import OutOfFold
from mpn_edge.model.inputs.folds import FOLDS
from mpn_edge.model.inputs.windows import Windows, evenly
from mpn_edge.model.networks.calibration import base_rate_logit, fit_logistic
from mpn_edge.model.networks.loop import run_training
from mpn_edge.model.networks.optimizer import AdamW
from mpn_edge.model.networks.shared_path import SharedPath
from mpn_edge.scoring.significance import MOST_BLOCKS, SIGNIFICANCE, p_value_of
from mpn_export.threads import in_threads
from mpn_runtime.arrays import Array

# In windows, and in windows times faults: all faults teach the same weights, so with many, fewer windows do.
_BATCH, _MOST_IN_A_BATCH = 256, 4096
_RATE = 0.01
_STEP_LOSS_WEIGHT = 0.5
_MOST_JUDGED_WINDOWS = 18_000
_STRENGTH = 20.0
_LEAST_SLOPE = 0.3
_MOST_SHARE = 1.5


def fit_habits(out_of_fold: OutOfFold, sampler: BatchSampler, batches: int) -> float:
    """Returns the share that the own units earned. It is one for all faults, as their weights are."""
    windows, folds, shared = sampler.windows, sampler.folds, out_of_fold.network.shared
    assert shared

    def batch_loss() -> Tensor:
        rows, features, _ = sampler.draw(min(_BATCH, _MOST_IN_A_BATCH // len(windows.card.faults)))
        with torch.no_grad():
            start = shared.start(features)[:, :, None]
        return sampler.loss(start, shared.members(features), rows, _STEP_LOSS_WEIGHT)

    rates = (shared.hidden.parameters(), _RATE), ([shared.output.weight], _RATE / FOLDS)
    optimizers = [AdamW(parameters, rate, weight_decay=0.2) for parameters, rate in rates]
    run_training(shared, optimizers, batches, batch_loss, None, "training on fault history", anneal=True)

    rows = evenly(folds.sample, _MOST_JUDGED_WINDOWS)

    @torch.no_grad()
    def votes_at(own: Array) -> tuple[Array, Array]:
        features = torch.from_numpy(windows.fault_features[own])
        members = shared.members(features)[..., 0].numpy()
        return shared.start(features)[..., 0].numpy(), members[np.arange(len(own)), :, folds.fold_of(own)]

    base, extra = map(np.concatenate, zip(*in_threads(votes_at, windows.in_batches(rows)), strict=True))
    share = earned_share(base, extra, windows.labels[rows], windows.known[rows])
    shared.output.weight.data *= share
    shared.hidden.weight.data = shared.hidden.weight.data.half().float()  # which halves their share of the file
    return share


def earned_share(base: Array, extra: Array, labels: Array, known: Array) -> float:
    """How much of `extra` to add to `base`. All are windows x faults, in the order of time.

    Neighbouring windows tell the same story, so a gain counts only as far as it recurs in separate blocks of time.
    """
    slope, weight, _ = fit_logistic(np.column_stack([base[known], extra[known]]), labels[known], [1, 0, 0], _STRENGTH)
    share = np.clip(weight / max(slope, _LEAST_SLOPE), 0, _MOST_SHARE)
    slope, intercept = fit_logistic(base[known], labels[known], [1, 0], _STRENGTH)
    pull = (labels - expit(slope * base + intercept)) * (extra - extra[known].mean()) * known
    by_block = np.array([block.sum() for block in np.array_split(pull, MOST_BLOCKS)])
    if p_value_of(by_block) >= SIGNIFICANCE:
        return 0.0
    return float(share * (1 - MOST_BLOCKS * by_block.var() / by_block.sum() ** 2))


def start_from_persistence(shared: SharedPath, windows: Windows, rows: Array) -> None:
    """Without a prior, the own units add to the logits that follow from a fault's present state alone."""
    is_on, outcomes = windows.history.states[rows] == 1, outcomes_of(windows, rows)
    logits = (
        torch.from_numpy(base_rate_logit(outcomes[among & windows.known[rows]])).float()
        for among in (is_on, ~is_on, np.ones_like(is_on))
    )
    shared.start_from_persistence(*logits)
