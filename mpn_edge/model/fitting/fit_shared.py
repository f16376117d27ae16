"""Teaches the shared path a plant's own habits: beside a prior, or alone."""

import numpy as np
import torch
from scipy.special import expit
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from mpn_edge.model.fitting.drawing import CORRECTION_PENALTY, Drawing
from mpn_edge.model.inputs.windows import evenly
from mpn_edge.model.networks.calibration import base_rate_logit, fit_logistic
from mpn_edge.model.networks.loop import run_training
from mpn_edge.model.networks.network import Embedding
from mpn_edge.model.networks.shared_path import MEMBERS, SharedPath
from mpn_runtime.arrays import Array

_BATCH = 256
_RATE = 0.01
_LABEL = "training on fault history"
_ONSETS_FOR_HALF_TRUST = 60
_STEP_LOSS_WEIGHT = 0.5
_MOST_JUDGED_WINDOWS = 12_000
_BLOCKS = 24
_STRENGTH = 20.0
_LEAST_SLOPE = 0.3
_MOST_SHARE = 1.5


def fit_beside_prior(shared: SharedPath, prior: nn.Module, drawing: Drawing, batches: int) -> float:
    """Returns the share that the own units earned.

    Each member is kept from one part of the training period, which can then judge it as the validation period can.
    """
    windows, training = drawing.windows, drawing.training
    horizon = windows.card.horizon
    weights = torch.tensor([1, *[_STEP_LOSS_WEIGHT / horizon] * horizon])

    def part_of(rows: Array) -> Array:
        parts: Array = training.searchsorted(rows) * MEMBERS // len(training)
        return parts

    def batch_loss() -> Tensor:
        rows, features, _ = drawing.draw(_BATCH)
        extra = shared.members(features)
        outcomes = torch.from_numpy(drawing.outcomes(rows)).float()[:, :, None].expand_as(extra)
        counts = torch.from_numpy(windows.known[rows][..., None] & (part_of(rows)[:, None, None] != np.arange(MEMBERS)))
        loss = binary_cross_entropy_with_logits(
            extra + prior(features)[:, :, None], outcomes, counts[..., None] * weights
        )
        return loss * len(weights) + CORRECTION_PENALTY * weights.sum() * extra.square().mean()

    optimizer = torch.optim.AdamW(shared.hidden.parameters(), _RATE, weight_decay=0.2, fused=True)
    optimizer.add_param_group({"params": [shared.output.weight], "lr": _RATE / MEMBERS})
    run_training(shared, optimizer, batches, batch_loss, None, _LABEL, anneal=True)

    learned = evenly(training, _MOST_JUDGED_WINDOWS)
    rows = np.concatenate([learned, drawing.validation])
    with torch.no_grad():
        chunks = torch.split(torch.from_numpy(windows.fault_features[rows]), 1000)
        base, members = (torch.cat([net(each)[..., 0] for each in chunks]).numpy() for net in (prior, shared.members))
    extra = members.mean(axis=-1)
    extra[: len(learned)] = members[np.arange(len(learned)), :, part_of(learned)]
    shared.scale_own(share := earned_share(base, extra, windows.labels[rows], windows.known[rows]))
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
    by_block = np.array([block.sum() for block in np.array_split(pull, _BLOCKS)])
    noise = _BLOCKS * by_block.var() / max(by_block.sum(), 1e-9) ** 2
    return float(share * max(0, 1 - noise))


def fit_alone(shared: SharedPath, drawing: Drawing, batches: int) -> None:
    def loss(features: Tensor, rows: Array) -> Tensor:
        return drawing.loss(Embedding.of(shared(features)), rows)

    def batch_loss() -> Tensor:
        rows, features, _ = drawing.draw(_BATCH)
        return loss(features, rows)

    held_out = torch.from_numpy(drawing.windows.fault_features[drawing.validation]), drawing.validation
    optimizer = torch.optim.AdamW(shared.parameters(), _RATE, weight_decay=0.2, fused=True)
    run_training(shared, optimizer, batches, batch_loss, lambda: float(loss(*held_out)), _LABEL, anneal=True)


def lean_on_persistence(shared: SharedPath, drawing: Drawing) -> float:
    """From a few events a network learns those events, and then fails on the next one. Returns the share left to it."""
    windows, rows = drawing.windows, evenly(drawing.training, 50_000)
    onsets, is_on, outcomes = (
        windows.onsets(drawing.training),
        windows.history.states[rows] == 1,
        drawing.outcomes(rows),
    )
    logits = (
        torch.from_numpy(base_rate_logit(outcomes[among & windows.known[rows]])).float()
        for among in (is_on, ~is_on, np.ones_like(is_on))
    )
    trust = onsets / (onsets + _ONSETS_FOR_HALF_TRUST)
    shared.lean_on_persistence(1 - trust, *logits)
    return trust
