"""Draws the default network's training batches, and gives their loss."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from mpn_edge.model.fitting.cold_starts import cold_starts
from mpn_edge.model.inputs.folds import FOLDS, Folds
from mpn_edge.model.inputs.windows import Windows
from mpn_runtime.arrays import Array

# On the square of what is added to a logit. It keeps a network from learning single events by heart.
_CORRECTION_PENALTY = 0.05
_COLD_SHARE = 8  # one example in this many


class BatchSampler:
    """Draws training batches."""

    def __init__(self, folds: Folds, seed: int, batches: int) -> None:
        self.folds, self.windows = folds, folds.windows
        self.random = np.random.default_rng(seed)
        has_history = self.windows.layout.history
        self._cold = cold_starts(self.windows, folds.rows, self.random, batches) if has_history else None

    def draw(self, size: int) -> tuple[Array, Tensor, Array]:
        """Rows, their fault features, and for how many steps each is blind to the fault state."""
        rows = self.random.choice(self.folds.sample, size)
        features, blind_steps = self.windows.fault_features[rows], np.zeros(size, int)
        if self._cold:
            cold = self.random.integers(len(self._cold.rows), size=size // _COLD_SHARE)
            for ordinary, restarted in zip((rows, features, blind_steps), self._cold, strict=True):
                ordinary[: len(cold)] = restarted[cold]
        return rows, torch.from_numpy(features), blind_steps

    def loss(self, base: Tensor, extra: Tensor, rows: Array, step_weight: float) -> Tensor:
        """Both are windows x faults x members x logits. A member learns nothing from the windows of its own fold."""
        horizon = self.windows.card.horizon
        weights = torch.tensor([1, *[step_weight / horizon] * horizon])
        outcomes = torch.from_numpy(outcomes_of(self.windows, rows)).float()[:, :, None].expand_as(extra)
        may_learn = self.folds.fold_of(rows)[:, None, None] != np.arange(FOLDS)
        counts = torch.from_numpy(self.windows.known[rows][..., None] & may_learn)
        loss = binary_cross_entropy_with_logits(base + extra, outcomes, counts[..., None] * weights)
        return loss * len(weights) + _CORRECTION_PENALTY * weights.sum() * extra.square().mean()


def outcomes_of(windows: Windows, rows: Array) -> Array:
    """windows x faults x (the horizon, then each step)"""
    by_step: Array = np.concatenate([windows.labels[rows][:, None], windows.step_labels(rows)], axis=1)
    return by_step.swapaxes(1, 2)
