"""Small networks over a fault's own history, with the same weights for all faults.

Faults come and go with season and repair, so whatever is learned for one fault alone soon loses to persistence.
Along their last axis, they give the logit of the horizon and then that of each step.
"""

import torch
from torch import Tensor, nn

from mpn_edge.model.inputs.folds import FOLDS
from mpn_export import parts
from mpn_runtime.features.habit_tables import AGE_FEATURES, CELL_FEATURES, FEATURES
from mpn_runtime.model.card import ModelCard

_PRETRAINED_UNITS = 64
_OWN_UNITS = 32


def feature_scaling() -> tuple[Tensor, Tensor]:
    """Center and gain for FEATURES, the same for every plant. Gains are powers of two, which lose no digit."""
    center, gain = torch.zeros(len(FEATURES)), torch.ones(len(FEATURES))
    is_rate = torch.tensor([not name.endswith("evidence") for name in FEATURES[CELL_FEATURES]])
    center[AGE_FEATURES], gain[AGE_FEATURES] = 4, 0.25
    center[CELL_FEATURES], gain[CELL_FEATURES] = -3.0 * is_rate, 0.5
    return center, gain


def folded(layer: nn.Linear, center: Tensor, gain: Tensor) -> tuple[Tensor, Tensor]:
    """The weights (inputs x outputs) and bias that take unscaled inputs."""
    weights = layer.weight * gain
    return weights.T, layer.bias - weights @ center


def as_layer(weights: Tensor, bias: Tensor) -> parts.Layer:
    return weights.detach().numpy().copy(), bias.detach().numpy().copy()


class Pretrained(nn.Module):
    """What a prior knows of faults in general."""

    def __init__(self, horizon: int) -> None:
        super().__init__()
        self.first = nn.Linear(len(FEATURES), _PRETRAINED_UNITS)
        self.second = nn.Linear(_PRETRAINED_UNITS, _PRETRAINED_UNITS)
        self.output = nn.Linear(_PRETRAINED_UNITS, 1 + horizon)
        self.center, self.gain = feature_scaling()

    def forward(self, history: Tensor) -> Tensor:
        logits: Tensor = self.output(self.second(self.first((history - self.center) * self.gain).relu()).relu())
        return logits


class SharedPath(nn.Module):
    """What this plant has taught, added to a prior's logits if there is one."""

    center: Tensor
    gain: Tensor
    direct: Tensor  # from the first two features, which tell the present state, straight to the logits

    def __init__(self, features: tuple[str, ...], card: ModelCard) -> None:
        super().__init__()
        self.pretrained = Pretrained(card.horizon).requires_grad_(False) if card.prior else None
        self.hidden = nn.Linear(len(features), _OWN_UNITS * (2 if card.prior else 1))
        self.output = nn.Linear(self.hidden.out_features, 1 + card.horizon)
        # A checkpoint with earlier features brings their scaling.
        center, gain = feature_scaling() if features == FEATURES else torch.zeros(2, len(features)).unbind()
        self.register_buffer("center", center)
        self.register_buffer("gain", gain)
        self.register_buffer("direct", torch.zeros(2, 1 + card.horizon))

    def forward(self, history: Tensor) -> Tensor:
        return self._units(history) @ self.output.weight.T + self.start(history)

    def start(self, history: Tensor) -> Tensor:
        """What the own units add to."""
        logits: Tensor = self.pretrained(history) if self.pretrained else history[..., :2] @ self.direct
        return logits + self.output.bias

    def members(self, history: Tensor) -> Tensor:
        """windows x faults x FOLDS x logits. The own units form a network for each fold, and add the mean of those."""
        weights = torch.block_diag(*(self.output.weight.T * FOLDS).chunk(FOLDS))  # type: ignore[no-untyped-call]
        logits: Tensor = (self._units(history) @ weights).unflatten(-1, (FOLDS, -1))
        return logits

    def _units(self, history: Tensor) -> Tensor:
        units: Tensor = self.hidden((history - self.center) * self.gain).relu()
        return units

    def clear_own(self) -> None:
        for parameter in self.output.parameters():
            parameter.data.zero_()

    def start_from_persistence(self, on: Tensor, off: Tensor, unknown: Tensor) -> None:
        """These are the logits that follow from a fault's present state alone."""
        self.output.bias.data[:] = unknown
        self.direct[:] = torch.stack([off - unknown, on - off])

    def exported(self) -> parts.SharedPath:
        (weights, bias), prior = folded(self.hidden, self.center, self.gain), self.pretrained
        if prior is None:
            # Two more hidden units pass the direct inputs through, which costs no node.
            own = as_layer(torch.cat([weights, torch.eye(len(weights), 2)], 1), torch.cat([bias, torch.zeros(2)]))
            return parts.SharedPath([[own]], as_layer(torch.cat([self.output.weight.T, self.direct]), self.output.bias))
        layers = [
            as_layer(*folded(prior.first, prior.center, prior.gain)),
            as_layer(prior.second.weight.T, prior.second.bias),
        ]
        if not self.output.weight.any():
            return parts.SharedPath([layers], as_layer(prior.output.weight.T, prior.output.bias))
        output = as_layer(
            torch.cat([prior.output.weight.T, self.output.weight.T]), prior.output.bias + self.output.bias
        )
        return parts.SharedPath([layers, [as_layer(weights, bias)]], output)
