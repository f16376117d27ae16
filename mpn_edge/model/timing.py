"""The head that says whether and when a fault will begin. It learns only from steps at which the fault is off."""

from collections.abc import Callable

import numpy as np
import torch
from scipy.special import expit
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from mpn_edge.model.calibration import fit_logistic
from mpn_edge.model.heads import Heads
from mpn_edge.model.loop import run_training
from mpn_edge.model.windows import Parts, Windows, evenly
from mpn_export import parts as exported
from mpn_runtime.arrays import Array
from mpn_runtime.features.layout import Layout
from mpn_runtime.model.card import ModelCard

_UNITS = 32
_BATCHES, _BATCH = 600, 256
_MOST_WINDOWS = 20_000
_LEAST_VALIDATION_ONSETS = 5
_ONSETS_FOR_HALF_TRUST = 20
_LEAST_SPREAD = 0.5
_TRAINING_ONSETS_IN_CALIBRATION = 20
_LEAST_SLOPE = 0.1

# Rows to their embeddings and step embeddings.
Embed = Callable[[Array], tuple[Array, Array]]


class Timing(nn.Module):
    """The same weights serve all faults. Untrained, it gives every step the same chance."""

    center: Tensor
    gain: Tensor
    calibration: Tensor

    def __init__(self, card: ModelCard) -> None:
        super().__init__()
        inputs = 1 + card.horizon + len(Layout(card).history)
        self.hidden, self.output = nn.Linear(inputs, _UNITS), nn.Linear(_UNITS, card.horizon)
        self.scale_output(0)
        self.register_buffer("center", torch.zeros(inputs))
        self.register_buffer("gain", torch.ones(inputs))
        self.register_buffer("calibration", torch.tensor([1.0, 0.0]))

    def forward(self, inputs: Tensor) -> Tensor:
        logits: Tensor = self.output(self.hidden((inputs - self.center) * self.gain).relu())
        return logits

    def scale_output(self, share: float) -> None:
        with torch.no_grad():
            for parameter in self.output.parameters():
                parameter.mul_(share)

    def begun_by(self, segment: Array, steps: Array, history: Array, logits: Array) -> Array:
        """`logits` are those of the faults' probabilities."""
        slope, intercept = self.calibration.tolist()
        with torch.no_grad():
            shares = self(_joined(segment, steps, history)).softmax(-1).cumsum(-1).numpy()
        chances: Array = shares * expit(slope * logits + intercept)[..., None]
        return chances

    def exported(self) -> exported.Timing:
        weights = self.hidden.weight * self.gain
        folded = (weights.T, self.hidden.bias - weights @ self.center, self.output.weight.T, self.output.bias)
        return exported.Timing(*(tensor.detach().numpy().copy() for tensor in (*folded, self.calibration)))


def _joined(segment: Array, steps: Array, history: Array) -> Tensor:
    """windows x faults x inputs"""
    return torch.from_numpy(np.concatenate([segment[..., None], steps.swapaxes(1, 2), history], axis=-1))


def fit_timing(windows: Windows, parts: Parts, embed: Embed, heads: Heads, seed: int) -> Timing:
    timing, horizon = Timing(windows.card), windows.card.horizon
    inputs, steps = _coming_onsets(windows, parts.training, embed)
    if not len(steps):
        return timing
    held_out = _coming_onsets(windows, parts.validation, embed)
    if len(held_out[1]) < _LEAST_VALIDATION_ONSETS * horizon:
        held_out = inputs, steps
    timing.center[:], timing.gain[:] = inputs.mean(0), 1 / inputs.std(0, correction=0).clamp(min=_LEAST_SPREAD)
    random = np.random.default_rng(seed)

    def batch_loss() -> Tensor:
        drawn = torch.from_numpy(random.integers(len(steps), size=_BATCH))
        return cross_entropy(timing(inputs[drawn]), steps[drawn])

    def validation_loss() -> float:
        return float(cross_entropy(timing(held_out[0]), held_out[1]))

    optimizer = torch.optim.AdamW(timing.parameters(), 0.01, weight_decay=0.2, fused=True)
    run_training(timing, optimizer, _BATCHES, batch_loss, validation_loss, "training the timing", anneal=True)
    onsets = int((steps == 0).sum())
    timing.scale_output(onsets / (onsets + _ONSETS_FOR_HALF_TRUST))
    timing.calibration[:] = torch.tensor(_calibration(windows, parts, embed, heads, onsets))
    return timing


def _calibration(windows: Windows, parts: Parts, embed: Embed, heads: Heads, onsets: int) -> Array:
    """The heads are calibrated on all steps, and after few events understate what they know of those with no fault."""
    training = parts.training[:: max(1, round(onsets / _TRAINING_ONSETS_IN_CALIBRATION))]
    rows = evenly(np.concatenate([training, parts.validation]), _MOST_WINDOWS)
    is_off = (windows.history.states[rows] == 0) & windows.known[rows]
    if not is_off.any():
        return np.array([1.0, 0.0])
    line = fit_logistic(heads.logits(embed(rows)[0])[is_off], windows.labels[rows][is_off], [1.0, 0.0], strength=2.0)
    return line if line[0] >= _LEAST_SLOPE else np.array([1.0, 0.0])


def _coming_onsets(windows: Windows, rows: Array, embed: Embed) -> tuple[Tensor, Tensor]:
    """The inputs of each fault that is off and comes within the horizon, and the step in which it does."""
    is_coming = windows.labels & (windows.history.states == 0)
    rows = evenly(rows[is_coming[rows].any(axis=1)], _MOST_WINDOWS)
    if not len(rows):
        return torch.empty(0), torch.empty(0)
    inputs = _joined(*embed(rows), windows.fault_features[rows])
    steps = windows.step_labels(rows).argmax(axis=1)
    return inputs[torch.from_numpy(is_coming[rows])], torch.from_numpy(steps[is_coming[rows]])
