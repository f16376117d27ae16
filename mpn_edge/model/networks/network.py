"""The paper's encoder-decoder, and the default network built around it. Sequences are time first."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from mpn_edge.model.inputs.folds import FOLDS
from mpn_edge.model.networks.shared_path import SharedPath
from mpn_export import parts
from mpn_export.sensor_path import SensorPath
from mpn_runtime.arrays import Array
from mpn_runtime.features.layout import Layout
from mpn_runtime.model.card import ModelCard

_LEAST_LSTM_UNITS = 32


class Embedding(NamedTuple):
    """What the heads decide on."""

    segment: Tensor  # windows x faults
    steps: Tensor  # horizon x windows x faults

    @classmethod
    def of(cls, logits: Tensor) -> "Embedding":
        """From the shared path's."""
        return cls(logits[..., 0], logits[..., 1:].permute(2, 0, 1))


def _array(tensor: Tensor) -> Array:
    return tensor.detach().numpy().copy()


class ScaledLstm(nn.Module):
    """An LSTM that scales its own inputs. Takes raw units with NaN for missing.

    With `feeds_back`, the last hidden state is an input as well, as in the paper. That equals a standard LSTM whose
    recurrent matrix is the sum of two, so it runs on the fused kernel and exports as a plain LSTM node.
    """

    center: Tensor
    gain: Tensor

    def __init__(self, inputs: int, units: int, feeds_back: bool) -> None:
        super().__init__()

        def drawn(*shape: int) -> nn.Parameter:
            return nn.Parameter(torch.empty(shape).uniform_(-(units**-0.5), units**-0.5))

        self.input_weights = drawn(4 * units, inputs)
        self.recurrent_weights = drawn(4 * units, units)
        self.feedback_weights = drawn(4 * units, units) if feeds_back else None
        self.bias = drawn(4 * units)
        self.register_buffer("center", torch.zeros(inputs))
        self.register_buffer("gain", torch.ones(inputs))

    def set_scaling(self, center: Array, gain: Array) -> None:
        """Of the first inputs; the rest stay as they come."""
        self.center[: len(center)], self.gain[: len(gain)] = torch.tensor(center), torch.tensor(gain)

    def scaled(self, raw: Tensor) -> Tensor:
        return ((raw - self.center) * self.gain).nan_to_num(0.0).clamp(-parts.CLIP, parts.CLIP)

    def forward(self, raw: Tensor, state: list[Tensor] | None = None) -> tuple[Tensor, list[Tensor]]:
        state = state or [raw.new_zeros(1, raw.shape[1], self.recurrent_weights.shape[1])] * 2
        weights = [self.input_weights, self._recurrent(), self.bias, torch.zeros_like(self.bias)]
        states, *last = torch.lstm(self.scaled(raw), state, weights, True, 1, 0.0, self.training, False, False)
        return states, last

    def _recurrent(self) -> Tensor:
        return (
            self.recurrent_weights if self.feedback_weights is None else self.recurrent_weights + self.feedback_weights
        )

    def exported(self) -> parts.Lstm:
        return parts.Lstm(*map(_array, (self.center, self.gain, self.input_weights, self._recurrent(), self.bias)))


class EncoderDecoder(nn.Module):
    """The LSTM encoder-decoder."""

    def __init__(self, past_inputs: int, future_inputs: int, units: int, feeds_back: bool) -> None:
        super().__init__()
        self.encoder = ScaledLstm(past_inputs, units, feeds_back)
        self.decoder = ScaledLstm(future_inputs, units, feeds_back)

    def decoded(self, past: Tensor, future: Tensor) -> Tensor:
        states: Tensor = self.decoder(future, self.encoder(past)[1])[0]
        return states

    def set_scaling(self, layout: Layout, center: Array, gain: Array) -> None:
        self.encoder.set_scaling(center, gain)
        self.decoder.set_scaling(center[layout.context], gain[layout.context])


class PaperNetwork(EncoderDecoder):
    """The paper's network.

    One unit for each fault. g = sum of the decoder's states + b; o_t = sigmoid(h_t) sigmoid(g).
    """

    def __init__(self, past_inputs: int, future_inputs: int, faults: int) -> None:
        super().__init__(past_inputs, future_inputs, faults, feeds_back=True)
        self.segment_bias = nn.Parameter(torch.zeros(faults))

    @classmethod
    def of(cls, card: ModelCard) -> "PaperNetwork":
        layout = Layout(card)
        return cls(len(layout.past), len(layout.future), len(card.faults))

    def forward(self, past: Tensor, future: Tensor) -> Embedding:
        states = self.decoded(past, future)
        segment = states.sum(0) + self.segment_bias
        return Embedding(segment, states.sigmoid() * segment.sigmoid())

    def weights(self) -> list[Tensor]:
        """What the L2 term covers: everything but the biases."""
        return [parameter for name, parameter in self.named_parameters() if name.endswith("weights")]

    def exported(self) -> parts.Network:
        return parts.Network(
            self.encoder.exported(), self.decoder.exported(), parts.PaperReadout(_array(self.segment_bias))
        )


class DefaultNetwork(EncoderDecoder):
    """The default model's network.

    The encoder-decoder and the sensor path add to the shared path's logit or, without one, to each base rate.
    """

    segment_bias: Tensor
    step_bias: Tensor

    def __init__(self, card: ModelCard) -> None:
        layout, faults = Layout(card), len(card.faults)
        units = max(_LEAST_LSTM_UNITS, 2 * faults)
        super().__init__(len(layout.past), len(layout.future), units, feeds_back=False)
        self._horizon = card.horizon
        self.shared = SharedPath(layout.history, card) if layout.history else None
        self.segment_weights = nn.Parameter(torch.zeros(units, faults))
        self.step_weights = nn.Parameter(torch.zeros(units, faults))
        self.register_buffer("segment_bias", torch.zeros(faults))
        self.register_buffer("step_bias", torch.zeros(faults))
        self.sensors: SensorPath | None = None
        self._is_member = torch.arange(units)[:, None] % FOLDS == torch.arange(FOLDS)

    def base_by_member(self, history: Tensor | None, count: int, faults: slice = slice(None)) -> Tensor:
        """windows x faults x FOLDS x logits"""
        if self.shared and history is not None:
            return self.shared.start(history[:, faults])[:, :, None] + self.shared.members(history[:, faults])
        logits = torch.column_stack([self.segment_bias, *[self.step_bias] * self._horizon])
        return logits[faults, None].expand(count, -1, FOLDS, -1)

    def corrections_by_member(self, states: Tensor, faults: slice = slice(None)) -> Tensor:
        """Likewise. Their mean is what the encoder-decoder adds."""
        segment, steps = (
            torch.einsum("twu,ufm->wfmt", each, weights[:, faults, None] * self._is_member[:, None] * FOLDS)
            for each, weights in ((states.mean(0, keepdim=True), self.segment_weights), (states, self.step_weights))
        )
        return torch.cat([segment, steps], dim=-1)

    def keep_members_apart(self) -> None:
        """No unit hears from those of another member, now or after any step of training."""
        is_own = (self._is_member.float() @ self._is_member.float().T).repeat(4, 1)
        for lstm in (self.encoder, self.decoder):
            lstm.recurrent_weights.data *= is_own * FOLDS**0.5
            lstm.recurrent_weights.register_hook(is_own.mul)  # type: ignore[no-untyped-call]

    def scale_correction(self, shares: Tensor) -> None:
        self.segment_weights.data *= shares
        self.step_weights.data *= shares

    def forward(self, past: Tensor, future: Tensor, history: Tensor | None = None) -> Embedding:
        base = Embedding.of(self.shared(history)) if self.shared else Embedding(self.segment_bias, self.step_bias)
        states = self.decoded(past, future)
        segment, steps = base.segment + states.mean(0) @ self.segment_weights, base.steps + states @ self.step_weights
        if self.sensors is None:
            return Embedding(segment, steps)
        added = self.sensors.added(past.numpy(), None if history is None else history.numpy(), _array(base.segment))
        return Embedding(segment + torch.from_numpy(added[0]).float(), steps + torch.from_numpy(added[1]).float())

    def exported(self) -> parts.Network:
        readout = parts.DefaultReadout(
            _array(self.segment_weights / self._horizon),
            _array(self.step_weights),
            self.shared.exported() if self.shared else None,
            _array(self.segment_bias),
            _array(self.step_bias),
            self.sensors,
        )
        return parts.Network(self.encoder.exported(), self.decoder.exported(), readout)


Network = PaperNetwork | DefaultNetwork


def new_network(card: ModelCard) -> Network:
    return PaperNetwork.of(card) if card.preset == "paper" else DefaultNetwork(card)


def tensors(inputs: dict[str, Array]) -> dict[str, Tensor]:
    return {name: torch.from_numpy(array) for name, array in inputs.items()}


def robust_scaling(columns: Array) -> tuple[Array, Array]:
    """Center and gain for each column. Extremes are pulled in first, so that a few wild readings set neither."""
    center, gain = np.zeros((2, columns.shape[1]), np.float32)
    for i, values in enumerate(columns.T):
        values = values[~np.isnan(values)].astype(np.float64)
        if not len(values):
            continue
        low, high = np.quantile(values, [0.02, 0.98])
        tame = values.clip(low - (high - low), high + (high - low)) if high > low else values
        # A rarely set switch would otherwise be scaled far past the clip.
        spread = max(tame.std(), np.ptp(tame) / 10)
        # A channel that never moved taught nothing, so it must not matter when it does.
        center[i], gain[i] = tame.mean(), 1 / spread if spread > 1e-6 * abs(tame.mean()) + 1e-30 else 0
    return center, gain
