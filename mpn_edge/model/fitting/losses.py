"""The paper's losses. Each function gives one value for each window, or for each pair of windows."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from mpn_edge.model.networks.network import Embedding
from mpn_edge.model.options import Variant


def class_weights(labels: Tensor) -> Tensor:
    """w = -log p, and 1 for a fault that never occurs."""
    share = labels.float().mean(0)
    return torch.where(share > 0, -share.log(), 1.0)


def segment_loss(embedding: Tensor, labels: Tensor, weights: Tensor) -> Tensor:
    return binary_cross_entropy_with_logits(embedding, labels, pos_weight=weights, reduction="none").sum(1)


def stepwise_loss(outputs: Tensor, labels: Tensor) -> Tensor:
    """Both are horizon x windows x faults. For labels of 0 and 1, the paper's two terms are one squared error."""
    return (labels - outputs).square().mean((0, 2))


def similarity_loss(embedding: Tensor, labels: Tensor) -> Tensor:
    first, second = torch.triu_indices(len(labels), len(labels), 1)
    similarity = (-(embedding[first] - embedding[second]).abs()).exp()
    return ((labels[first] == labels[second]).float() - similarity).square().mean(1)


def l2_term(weights: Sequence[Tensor], strength: float) -> Tensor:
    return strength / 2 * torch.stack([matrix.square().sum() for matrix in weights]).sum()


def batch_loss(
    variant: Variant, output: Embedding, labels: Tensor, step_labels: Tensor, weights: Tensor, beta: float
) -> Tensor:
    """Without the L2 term."""
    own = segment_loss(output.segment, labels, weights)
    if variant != "base":
        own = own + stepwise_loss(output.steps, step_labels)
    if variant != "siamese" or len(labels) < 2:
        return own.mean()
    # Over all pairs, the mean of L(i) + L(j) is twice the mean of L.
    return beta * 2 * own.mean() + (1 - beta) * similarity_loss(output.segment, labels).mean()
