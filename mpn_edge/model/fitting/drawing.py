"""Draws the default network's training batches, and gives their loss."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from mpn_edge.model.fitting.cold_starts import cold_starts
from mpn_edge.model.inputs.windows import Parts, Windows, evenly
from mpn_edge.model.networks.network import Embedding
from mpn_runtime.arrays import Array

# On the square of what is added to a logit. It keeps a network from learning single events by heart.
CORRECTION_PENALTY = 0.05
_COLD_SHARE = 8  # one example in this many
_MOST_VALIDATION_WINDOWS = 6000


class Drawing:
    def __init__(self, windows: Windows, parts: Parts, seed: int, batches: int) -> None:
        self.windows = windows
        self.training = parts.training
        self.validation = evenly(parts.validation, _MOST_VALIDATION_WINDOWS)
        self.random = np.random.default_rng(seed)
        self._cold = cold_starts(windows, parts.training, self.random, batches) if windows.layout.history else None

    def draw(self, size: int) -> tuple[Array, Tensor, Array]:
        """Rows, their fault features, and for how many steps each is blind to the fault state."""
        rows = self.training[self.random.integers(len(self.training), size=size)]
        features, blind_steps = self.windows.fault_features[rows], np.zeros(size, int)
        if self._cold:
            cold = self.random.integers(len(self._cold.rows), size=size // _COLD_SHARE)
            for ordinary, restarted in zip((rows, features, blind_steps), self._cold, strict=True):
                ordinary[: len(cold)] = restarted[cold]
        return rows, torch.from_numpy(features), blind_steps

    def outcomes(self, rows: Array) -> Array:
        """windows x faults x (the horizon, then each step)"""
        by_step: Array = np.concatenate([self.windows.labels[rows][:, None], self.windows.step_labels(rows)], axis=1)
        return by_step.swapaxes(1, 2)

    def loss(self, logits: Embedding, rows: Array) -> Tensor:
        labels = torch.from_numpy(self.windows.labels[rows]).float()
        step_labels = torch.from_numpy(self.windows.step_labels(rows)).float().transpose(0, 1)
        known = torch.from_numpy(self.windows.known[rows]).float()
        segment = binary_cross_entropy_with_logits(logits.segment, labels, known)
        return segment + binary_cross_entropy_with_logits(logits.steps, step_labels, known)
