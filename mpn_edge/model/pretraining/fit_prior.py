"""Turns stretches of logs into examples, and trains the shared path and the timing head on them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from joblib import Parallel, delayed
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy

from mpn_edge.data.splits import judgeable, segment_labels
from mpn_edge.display.progress import bar
from mpn_edge.model.deciding.timing import Timing
from mpn_edge.model.inputs.whole_habits import habit_features
from mpn_edge.model.inputs.whole_inputs import week_slots
from mpn_edge.model.networks.loop import run_training, seed_torch
from mpn_edge.model.networks.optimizer import AdamW
from mpn_edge.model.networks.shared_path import Pretrained
from mpn_edge.model.pretraining.excerpts import Kind, LogExcerpt, drawn_stretch, with_blind_spells
from mpn_edge.model.prior import PARTS, Prior, overlaps
from mpn_runtime.arrays import Array
from mpn_runtime.features.calendar import CALENDAR_COLUMNS
from mpn_runtime.features.habit_tables import FEATURES
from mpn_runtime.model.grid import TimeGrid

_BATCH = 1024
_BATCHES_FOR_A_STRETCH = 20
_MOST_STRETCHES = 2500
# Simulated logs cost a little on plants like the real ones, and help in other trades.
_KINDS: tuple[Kind, ...] = ("real", "resampled", "simulated", "real", "simulated")
_ROWS_FOR_ROOT_OF_STEPS = 14
_STEP_LOSS_WEIGHT = 0.5


class _Examples(NamedTuple):
    """The examples for pretraining. One for each fault at each drawn step."""

    features: Array
    labels: Array  # on within the horizon, then the share of each of its PARTS
    onsets: Array  # for a fault that is off and comes: in which of the PARTS; else zeros


def fit_prior(logs: Sequence[LogExcerpt], start: Prior | None, batches: int, seed: int, jobs: int | None) -> Prior:
    count = np.clip(batches // _BATCHES_FOR_A_STRETCH, 2 * len(_KINDS), _MOST_STRETCHES).item()
    # Drawn here, so that no worker needs all the logs.
    stretches = (drawn_stretch(_KINDS[i % len(_KINDS)], logs, np.random.default_rng([seed, i])) for i in range(count))
    work = Parallel((jobs or -1) if count > 200 else 1, return_as="generator")
    made = work(delayed(_examples_of)(stretch, [seed, i, 1]) for i, stretch in enumerate(stretches))
    examples = _Examples(*map(np.concatenate, zip(*bar(made, "drawing examples", total=count), strict=True)))

    seed_torch(seed)
    random = np.random.default_rng(seed)
    shared, timing = Pretrained(PARTS), Timing(FEATURES, PARTS)
    if start:
        start.put_into(shared)
        start.put_into(timing)
    weights = torch.tensor([1, *[_STEP_LOSS_WEIGHT / PARTS] * PARTS])

    def shared_loss(drawn: Array) -> Tensor:
        logits, labels = shared(_tensor(examples.features, drawn)), _tensor(examples.labels, drawn)
        return binary_cross_entropy_with_logits(logits, labels, weights) * len(weights)

    def timing_loss(drawn: Array) -> Tensor:
        features = _tensor(examples.features, drawn)
        with torch.no_grad():
            inputs = torch.cat([shared(features), features], dim=-1)
        return cross_entropy(timing(inputs), _tensor(examples.onsets, drawn))

    rate = 0.002 if start else 0.006
    _train(shared, shared_loss, np.arange(len(examples.labels)), batches, rate, random, "pretraining")
    _train(timing, timing_loss, np.flatnonzero(examples.onsets.any(axis=1)), batches // 4 + 1, rate, random, "timing")
    # One trade's hours say nothing of another's. These inputs were zero, so their weights are as they were drawn.
    with torch.no_grad():
        for layer in (shared.first, timing.hidden):
            layer.weight[:, -len(CALENDAR_COLUMNS) :] = 0
    return Prior.of(shared, timing)


def _examples_of(stretch: LogExcerpt, seed: list[int]) -> _Examples:
    random, (states, step, horizon, seconds) = np.random.default_rng(seed), stretch
    grid, seen = TimeGrid(step), with_blind_spells(states, random)
    # Long stretches count for less than their length, so that a gateway's first days are well covered.
    rows = np.sort(
        random.integers(max(1, len(states) - horizon), size=int(_ROWS_FOR_ROOT_OF_STEPS * len(states) ** 0.5))
    )
    features = habit_features(seen, week_slots(grid, seconds), grid, horizon, rows)[0]
    ahead = states.take(rows[:, None] + np.arange(1, horizon + 1), axis=0, mode="clip").swapaxes(1, 2) == 1
    comes, shares = segment_labels(states, horizon)[rows, :, None], overlaps(horizon)
    labels = np.concatenate([comes, ahead @ shares * PARTS], axis=-1)
    onsets = shares[ahead.argmax(axis=-1)] * horizon * comes * (seen[rows, :, None] == 0)
    known = judgeable(states, horizon)[rows]
    return _Examples(*(each[known].astype(np.float16) for each in (features, labels, onsets)))


def _tensor(array: Array, rows: Array) -> Tensor:
    return torch.from_numpy(array.take(rows, 0)).float()


def _train(
    module: nn.Module,
    loss: Callable[[Array], Tensor],
    among: Array,
    batches: int,
    rate: float,
    random: np.random.Generator,
    label: str,
) -> None:
    """Millions of examples cannot be learned by heart by so few weights, so none is held out."""
    optimizer = AdamW(module.parameters(), rate, weight_decay=0.05)

    def batch_loss() -> Tensor:
        return loss(among[random.integers(len(among), size=_BATCH)])

    run_training(module, [optimizer], batches, batch_loss, None, label, anneal=True)
