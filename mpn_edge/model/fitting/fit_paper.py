"""Trains the paper's network with the paper's losses."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import torch
from torch import Tensor

from mpn_edge.model.fitting.losses import batch_loss, class_weights, l2_term
from mpn_edge.model.inputs.windows import LabelledWindows, Parts, evenly
from mpn_edge.model.networks.loop import run_training
from mpn_edge.model.networks.network import PaperNetwork, tensors
from mpn_edge.model.networks.optimizer import AdamW
from mpn_edge.model.options import Variant
from mpn_runtime.arrays import Array

BATCHES = 1500
_BATCH = 128
_MOST_VALIDATION_WINDOWS = 1500


@dataclass(frozen=True)
class Hyperparameters:
    """The settings of the paper's training."""

    learning_rate: float
    l2: float
    beta: float = 0.0


def untuned(variant: Variant) -> Hyperparameters:
    """A point of the paper's grid. Its usual choice of 0.1 or 1 for lambda shrinks these weights to nothing."""
    return Hyperparameters(0.01, 0.01, 0.5 if variant == "siamese" else 0.0)


def grid_of(variant: Variant) -> list[Hyperparameters]:
    betas = (0.1, 0.3, 0.5, 0.7, 0.9) if variant == "siamese" else (0.0,)
    return [Hyperparameters(*values) for values in product((0.001, 0.01, 0.1), (0.01, 0.1, 1.0), betas)]


def fit_paper(
    network: PaperNetwork,
    windows: LabelledWindows,
    parts: Parts,
    variant: Variant,
    chosen: Hyperparameters,
    batches: int,
    seed: int,
) -> None:
    """The paper names no optimizer or batch size; this uses Adam and batches of 128."""
    random = np.random.default_rng(seed)
    weights = class_weights(torch.from_numpy(windows.labels[parts.training]))

    def loss_on(rows: Array) -> Tensor:
        labels = torch.from_numpy(windows.labels[rows]).float()
        step_labels = torch.from_numpy(windows.step_labels(rows)).float().transpose(0, 1)
        return batch_loss(variant, network(**tensors(windows.inputs(rows))), labels, step_labels, weights, chosen.beta)

    def training_loss() -> Tensor:
        rows = parts.training[random.integers(len(parts.training), size=_BATCH)]
        return loss_on(rows) + l2_term(network.weights(), chosen.l2)

    rows = evenly(parts.validation, _MOST_VALIDATION_WINDOWS)
    # Dealt out, not cut, so that the Siamese pairs within a group span the whole period.
    groups = [rows[i :: len(rows) // 256 + 1] for i in range(len(rows) // 256 + 1)]
    run_training(
        network,
        [AdamW(network.parameters(), chosen.learning_rate)],
        batches,
        training_loss,
        lambda: float(np.mean([float(loss_on(group)) for group in groups])),
        f"training MPN-{variant}",
    )
