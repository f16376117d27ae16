"""What the exporter takes: a trained network as plain arrays, and its heads as scikit-learn SVMs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mpn_export.countdown import Countdown
from mpn_export.sensor_path import SensorPath
from mpn_runtime.arrays import Array

# Scaled inputs are cut off here. int8 spreads its range over the largest input, so one wild reading would blur all.
CLIP = 5.0

Layer = tuple[Array, Array]  # weights (inputs x outputs) and bias


@dataclass(frozen=True)
class Lstm:
    """The weights of an LSTM. Gates in PyTorch's order: input, forget, cell, output."""

    center: Array
    gain: Array
    input_weights: Array
    recurrent_weights: Array
    bias: Array


@dataclass(frozen=True)
class PaperReadout:
    """The paper's read-out. The embedding is the sum of the decoder's states plus a bias."""

    bias: Array


@dataclass(frozen=True)
class SharedPath:
    """The weights of the shared path."""

    branches: Sequence[Sequence[Layer]]  # each reads the features
    output: Layer  # from the last units of all branches to the segment, then each step


@dataclass(frozen=True)
class DefaultReadout:
    """The default model's read-out.

    The embedding is the shared path's logit (or a bias, without one) plus a projection of the decoder's states.
    """

    segment_weights: Array  # units x faults, on the sum of the states
    step_weights: Array
    shared: SharedPath | None
    segment_bias: Array
    step_bias: Array
    sensors: SensorPath | None = None


@dataclass(frozen=True)
class Timing:
    """Says in which step a fault begins. It reads a fault's embedding, its step embeddings, and its history if any."""

    hidden_weights: Array  # (1 + horizon + features) x units
    hidden_bias: Array
    output_weights: Array  # units x horizon
    output_bias: Array
    calibration: Array  # slope and intercept, from the logit of a fault's probability to that of its onset


@dataclass(frozen=True)
class Network:
    """The weights of a whole network."""

    encoder: Lstm
    decoder: Lstm
    readout: PaperReadout | DefaultReadout
    timing: Timing | None = None
    countdown: Countdown | None = None  # only beside a timing head and a sensor path


@dataclass(frozen=True)
class SvmHeads:
    """A fitted LinearSVC for each fault, on that fault's dimension of the embedding."""

    segment: Sequence[Any]
    step: Sequence[Any]
    probability_slope: Array  # probability = sigmoid(slope * margin + intercept)
    probability_intercept: Array
    steps_need_segment: bool  # a step counts only while the fault is predicted at all


@dataclass(frozen=True)
class Forecasts:
    """The graph's outputs for many windows. `steps` is windows x horizon x faults."""

    decision: Array
    margin: Array
    probability: Array
    steps: Array
    # windows x faults x horizon: the probability that a fault which is off has begun by each step
    begun_by: Array | None = None
