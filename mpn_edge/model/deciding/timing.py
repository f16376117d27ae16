"""The head that says whether and when a fault will begin. It learns only from steps at which the fault is off."""

import numpy as np
import torch
from scipy.special import expit, softmax
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from mpn_edge.model.deciding.embeddings import Embeddings
from mpn_edge.model.deciding.heads import Heads
from mpn_edge.model.inputs.windows import Parts, Windows
from mpn_edge.model.networks.calibration import fit_logistic
from mpn_edge.model.networks.loop import run_training
from mpn_edge.model.networks.optimizer import AdamW
from mpn_edge.model.networks.shared_path import as_layer, feature_scaling, folded
from mpn_export import parts as exported
from mpn_runtime.arrays import Array
from mpn_runtime.features.habit_tables import FEATURES

_UNITS = 32
_BATCHES, _BATCH = 600, 256
_MOST_WINDOWS = 20_000
_LEAST_VALIDATION_ONSETS = 5
_ONSETS_FOR_HALF_TRUST = 20
_ONSETS_TO_RIVAL_A_PRIOR = (100, 15)  # with habits alone, and with sensors alone, of which a prior knows nothing
_LEAST_SPREAD = 0.5
_LEAST_SLOPE = 0.1
_STRENGTH, _STRENGTH_OF_PRIOR = 2.0, 200.0


class Timing(nn.Module):
    """The head that gives each step ahead its chance of an onset.

    The same weights serve all faults. Untrained, it gives every step the same chance.
    """

    center: Tensor
    gain: Tensor
    calibration: Tensor

    def __init__(self, features: tuple[str, ...], horizon: int) -> None:
        super().__init__()
        inputs = 1 + horizon + len(features)
        self.hidden, self.output = nn.Linear(inputs, _UNITS), nn.Linear(_UNITS, horizon)
        self.scale_output(0)
        self.register_buffer("center", torch.zeros(inputs))
        self.register_buffer("gain", torch.ones(inputs))
        self.register_buffer("calibration", torch.tensor([1.0, 0.0]))
        if features == FEATURES:
            self.center[: 1 + horizon], self.gain[: 1 + horizon] = -2, 0.5
            self.center[1 + horizon :], self.gain[1 + horizon :] = feature_scaling()

    def forward(self, inputs: Tensor) -> Tensor:
        logits: Tensor = self.output(self.hidden((inputs - self.center) * self.gain).relu())
        return logits

    def scale_output(self, share: float) -> None:
        with torch.no_grad():
            for parameter in self.output.parameters():
                parameter.mul_(share)

    @torch.no_grad()
    def logits(self, segment: Array, steps: Array, history: Array) -> Array:
        """windows x faults x the step in which it begins"""
        logits: Array = self(_joined(segment, steps, history)).numpy()
        return logits

    def begun_by(self, step_logits: Array, logits: Array) -> Array:
        """`logits` are those of the faults' probabilities."""
        slope, intercept = self.calibration.tolist()
        chances: Array = softmax(step_logits, axis=-1).cumsum(-1) * expit(slope * logits + intercept)[..., None]
        return chances

    def exported(self) -> exported.Timing:
        hidden, output = folded(self.hidden, self.center, self.gain), (self.output.weight.T, self.output.bias)
        return exported.Timing(*as_layer(*hidden), *as_layer(*output), self.calibration.numpy().copy())


def _joined(segment: Array, steps: Array, history: Array) -> Tensor:
    """windows x faults x inputs"""
    return torch.from_numpy(np.concatenate([segment[..., None], steps.swapaxes(1, 2), history], axis=-1))


def fit_timing(
    timing: Timing, windows: Windows, parts: Parts, embedded: Embeddings, seed: int, batches: int | None
) -> None:
    """Moves `timing` as far as the plant's onsets carry, from a prior's or from an untrained one."""
    horizon, is_pretrained = windows.card.horizon, bool(windows.card.prior)
    start = [parameter.detach().clone() for parameter in timing.parameters()]
    is_late = np.isin(embedded.rows, parts.validation)
    learned, held_out = (_coming_onsets(windows, embedded, among) for among in (~is_late, is_late))
    if min(len(learned[1]), len(held_out[1])) < _LEAST_VALIDATION_ONSETS * horizon:
        learned = held_out = _coming_onsets(windows, embedded, is_late | ~is_late)
    inputs, steps = learned
    if not len(steps):
        return
    if not is_pretrained:
        timing.center[:], timing.gain[:] = inputs.mean(0), 1 / inputs.std(0, correction=0).clamp(min=_LEAST_SPREAD)
    random = np.random.default_rng(seed)

    def batch_loss() -> Tensor:
        drawn = torch.from_numpy(random.integers(len(steps), size=_BATCH))
        return cross_entropy(timing(inputs[drawn]), steps[drawn])

    def validation_loss() -> float:
        return float(cross_entropy(timing(held_out[0]), held_out[1]))

    optimizer = AdamW(timing.parameters(), 0.003 if is_pretrained else 0.01, weight_decay=0.2)
    batches = min(_BATCHES, batches or _BATCHES)
    run_training(timing, [optimizer], batches, batch_loss, validation_loss, "training the timing", anneal=True)
    onsets = int((steps == 0).sum())
    if is_pretrained:
        by_sensors = max(map(windows.card.sensor_share, windows.card.labels))
        rivals = float(np.interp(by_sensors, (0, 1), _ONSETS_TO_RIVAL_A_PRIOR))
        for parameter, before in zip(timing.parameters(), start, strict=True):
            moved = parameter.data.lerp(before, rivals / (onsets + rivals))
            parameter.data = moved.half().float()  # as the prior's, which halves their share of the file
    else:
        timing.scale_output(onsets / (onsets + _ONSETS_FOR_HALF_TRUST))


def calibrate(timing: Timing, windows: Windows, embedded: Embeddings, heads: Heads) -> None:
    """The heads are calibrated on all steps. This undoes that, and calibrates on those at which a fault is off."""
    own = embedded.thinned(_MOST_WINDOWS)
    is_off = (windows.history.states[own.rows] == 0) & windows.known[own.rows]
    labels = windows.labels[own.rows][is_off]
    if not windows.card.prior:
        line = fit_logistic(heads.logits(own.segment)[is_off], labels, [1.0, 0.0], _STRENGTH)
        timing.calibration[:] = torch.tensor(line if line[0] >= _LEAST_SLOPE else [1.0, 0.0])
        return
    # A prior's own calibration is hard to beat, so this leans on it.
    line = fit_logistic(own.segment[is_off], labels, [1.0, 0.0], _STRENGTH_OF_PRIOR)
    at_zero, at_one = heads.logits(np.array([[0.0], [1.0]]))[:, 0]
    slope = max(line[0], _LEAST_SLOPE) / (at_one - at_zero)
    timing.calibration[:] = torch.tensor([slope, line[1] - slope * at_zero])


def _coming_onsets(windows: Windows, embedded: Embeddings, among: Array) -> tuple[Tensor, Tensor]:
    """The inputs of each fault that is off and comes within the horizon, and the step in which it does."""
    is_coming = windows.labels & (windows.history.states == 0)
    own = embedded.where(among & is_coming[embedded.rows].any(axis=1), _MOST_WINDOWS)
    is_coming = is_coming[own.rows]
    inputs = [
        _joined(own.segment[part], own.steps[part], windows.fault_features[own.rows[part]])[is_coming[part]]
        for part in windows.in_batches(np.arange(len(own.rows))) or [np.arange(0)]
    ]
    steps = windows.step_labels(own.rows).argmax(axis=1)
    return torch.cat(inputs), torch.from_numpy(steps[is_coming])
