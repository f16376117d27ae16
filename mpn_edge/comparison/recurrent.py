"""The two LSTM baselines. The paper gives their grids but not their sizes: both have 32 units here."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, cosine_similarity, normalize

from mpn_edge.comparison.neighbours import neighbour_counts, votes
from mpn_edge.comparison.task import MethodResult, Task
from mpn_edge.model.networks.loop import seed_torch
from mpn_runtime.arrays import Array

_UNITS = 32
_BATCH = 64
_BATCHES = 300
_RATES = (0.001, 0.01, 0.1)
_SHARES = (0.1, 0.3, 0.5, 0.7, 0.9)
_UNTUNED = (0.01, 0.5, 0.3)


class _Recurrent(nn.Module):
    """The network of an LSTM baseline."""

    def __init__(self, inputs: int, outputs: int, dropout: float) -> None:
        super().__init__()
        self.lstm = nn.LSTM(inputs, _UNITS, batch_first=True)
        self.readout = nn.Sequential(nn.Dropout(dropout), nn.Linear(_UNITS, outputs))

    def forward(self, series: Tensor) -> Tensor:
        outputs: Tensor = self.readout(self.lstm(series.transpose(1, 2))[0])
        return outputs


def _trained(
    task: Task, outputs: int, rate: float, dropout: float, loss_of: Callable[[Tensor, Tensor], Tensor]
) -> Callable[[str], Tensor]:
    """Returns the outputs at every step for a part."""
    seed_torch(task.seed)
    series, labels = torch.from_numpy(task.padded.training), torch.from_numpy(task.labels.training).float()
    network = _Recurrent(series.shape[1], outputs, dropout)
    optimizer = torch.optim.Adam(network.parameters(), rate, fused=True)
    for rows in torch.randint(len(series), (_BATCHES, _BATCH)):
        optimizer.zero_grad()
        torch.autograd.backward(loss_of(network(series[rows]), labels[rows]))
        optimizer.step()
    network.eval().requires_grad_(False)
    return lambda part: network(torch.from_numpy(getattr(task.padded, part)))


def replicated_target_loss(alpha: float, logits: Tensor, labels: Tensor) -> Tensor:
    """The labels are the target of every step, with weight alpha, and of the last."""
    every_step = binary_cross_entropy_with_logits(logits, labels[:, None].expand_as(logits))
    return alpha * every_step + (1 - alpha) * binary_cross_entropy_with_logits(logits[:, -1], labels)


def ml_lstm(task: Task) -> MethodResult:
    def candidate(rate: float, alpha: float, dropout: float) -> tuple[dict[str, Any], Callable[[str], Array]]:
        logits = _trained(task, task.labels.training.shape[1], rate, dropout, partial(replicated_target_loss, alpha))
        return {"eta": rate, "alpha": alpha, "p": dropout}, lambda part: (logits(part)[:, -1] > 0).numpy()

    grid = task.choices(product(_RATES, _SHARES, _SHARES), _UNTUNED)
    return task.best((candidate(*setting) for setting in grid), "ml-lstm", len(grid))


def contrastive_loss(margin: float, outputs: Tensor, labels: Tensor) -> Tensor:
    """Windows with equal labels are drawn together; others are pushed below a cosine of `margin`."""
    embedding = outputs.mean(1)
    cosine = cosine_similarity(embedding[:, None], embedding[None], dim=2)
    is_alike = (labels[:, None] == labels[None]).all(2)
    # Each kind of pair counts equally, or the many healthy pairs would drown the rest.
    alike, unlike = (1 - cosine[is_alike]).square(), (cosine[~is_alike] - margin).relu().square()
    return alike.mean() + unlike.sum() / max(1, len(unlike))


def siamese_lstm(task: Task) -> MethodResult:
    def distances(outputs: Callable[[str], Tensor], part: str) -> Array:
        theirs, known = (normalize(outputs(name).mean(1)) for name in (part, "training"))
        return np.asarray(1 - theirs @ known.T)

    grid = task.choices(product(_RATES, _SHARES, _SHARES), _UNTUNED)
    candidates = (
        candidate
        for rate, margin, dropout in grid
        for candidate in votes(
            task,
            {"eta": rate, "m": margin, "p": dropout},
            partial(distances, _trained(task, _UNITS, rate, dropout, partial(contrastive_loss, margin))),
        )
    )
    return task.best(candidates, "siamese-lstm", len(grid) * len(neighbour_counts(task)))
