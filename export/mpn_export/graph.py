"""Writes the fp32 graph.

It is written by hand rather than traced: each node costs about a microsecond, which at this size is the budget.
Sequences are time first, as the LSTM node takes them, so that nothing is transposed on the way in.
"""

from collections.abc import Sequence

import numpy as np
from onnx import ModelProto, TensorProto

from mpn_export.builder import GraphBuilder, Shape, whole_numbers
from mpn_export.countdown import add_countdown
from mpn_export.heads import add_heads, add_onset_probability
from mpn_export.parts import CLIP, DefaultReadout, Layer, Lstm, Network, PaperReadout, SvmHeads, Timing
from mpn_export.sensor_path import add_features, add_sensor_path
from mpn_runtime.arrays import Array
from mpn_runtime.features.layout import Layout
from mpn_runtime.model.card import ModelCard

LSTM_NODES = ("encoder", "decoder")


def build_graph(network: Network, heads: SvmHeads, card: ModelCard) -> ModelProto:
    graph, layout = GraphBuilder(), Layout(card)
    past = _scaled(graph, "past", network.encoder, card.window)
    future = _scaled(graph, "future", network.decoder, card.horizon)
    _add_lstm(graph, "encoder", network.encoder, past, [], ["", "hidden", "cell"])
    _add_lstm(graph, "decoder", network.decoder, future, ["", "hidden", "cell"], ["decoded"])
    total = graph.add("ReduceSum", "decoded", whole_numbers(0, 1), keepdims=0)
    states = graph.add("Squeeze", "decoded", whole_numbers(1))
    by_window = graph.filled("history") if layout.history else ""
    # One row for each fault of each window.
    history = by_window and graph.add("Reshape", by_window, whole_numbers(-1, len(layout.history)))
    if isinstance(network.readout, PaperReadout):
        embedding = graph.add("Add", total, network.readout.bias)
        step_embedding = graph.add("Mul", graph.add("Sigmoid", states), graph.add("Sigmoid", embedding))
    else:
        readout = network.readout
        base, base_steps = _base(graph, readout, history, card.horizon)
        embedding = graph.add("Gemm", total, readout.segment_weights, base)
        step_embedding = graph.add("Add", graph.add("MatMul", states, readout.step_weights), base_steps)
        if readout.sensors:
            features = add_features(graph, readout.sensors, card.window, by_window)
            added, added_steps = add_sensor_path(graph, readout.sensors, features, by_window, base)
            embedding, step_embedding = (
                graph.add("Add", embedding, added),
                graph.add("Add", step_embedding, added_steps),
            )
    add_heads(graph, heads, embedding, step_embedding)

    faults = len(card.faults)
    inputs: dict[str, Shape] = {
        "past": [card.window, "batch", len(layout.past)],
        "future": [card.horizon, "batch", len(layout.future)],
    }
    if layout.history:
        inputs["history"] = ["batch", faults, len(layout.history)]
    outputs: dict[str, tuple[int, Shape]] = {
        "decision": (TensorProto.BOOL, ["batch", faults]),
        "margin": (TensorProto.FLOAT, ["batch", faults]),
        "probability": (TensorProto.FLOAT, ["batch", faults]),
        "steps": (TensorProto.BOOL, [card.horizon, "batch", faults]),
    }
    if network.timing:
        logits = _timing(graph, network.timing, embedding, step_embedding, history)
        if network.countdown:
            logits = add_countdown(graph, network.countdown, logits, features)
        shares = graph.add("CumSum", graph.add("Softmax", logits), np.array(1, np.int64))
        whole = graph.add(
            "Reshape", add_onset_probability(graph, heads, network.timing.calibration), whole_numbers(-1, 1)
        )
        graph.add(
            "Reshape", graph.add("Mul", shares, whole), whole_numbers(-1, faults, card.horizon), output="begun_by"
        )
        outputs["begun_by"] = (TensorProto.FLOAT, ["batch", faults, card.horizon])
    return graph.model(inputs, outputs)


def _scaled(graph: GraphBuilder, source: str, lstm: Lstm, steps: int) -> str:
    """Scaling cannot be folded into the weights: int8 needs all inputs on one scale before they are rounded."""
    if not lstm.center.any() and (lstm.gain == 1).all():  # calendar and fault state alone
        return graph.filled(source)
    # Expanded once, when the model is loaded: one long loop is faster than a short one for each step.
    center, gain = (graph.add("Expand", each, whole_numbers(steps, 1, len(each))) for each in (lstm.center, lstm.gain))
    scaled = graph.add("Mul", graph.add("Sub", source, center), gain)
    return graph.add("Clip", graph.filled(scaled), np.array(-CLIP), np.array(CLIP))


def _add_lstm(graph: GraphBuilder, name: str, lstm: Lstm, source: str, start: list[str], outputs: list[str]) -> None:
    def in_onnx_order(weights: Array) -> Array:
        entry, forget, cell, exit_ = np.split(weights, 4)
        return np.expand_dims(np.concatenate([entry, exit_, forget, cell]), 0)

    bias = np.concatenate([in_onnx_order(lstm.bias), np.zeros((1, len(lstm.bias)))], axis=1)
    inputs = [source, in_onnx_order(lstm.input_weights), in_onnx_order(lstm.recurrent_weights), bias, *start]
    graph.add_many("LSTM", inputs, outputs, name, hidden_size=lstm.recurrent_weights.shape[1])


def _base(graph: GraphBuilder, readout: DefaultReadout, history: str, horizon: int) -> tuple[str | Array, str | Array]:
    """The shared path's logits for the horizon and for the steps."""
    shared = readout.shared
    if shared is None:
        return readout.segment_bias, readout.step_bias
    faults = readout.step_weights.shape[1]
    units = [_dense(graph, history, branch) for branch in shared.branches]
    hidden = graph.add("Concat", *units, axis=1) if len(units) > 1 else units[0]
    # Weights on the left give the steps time first, with no transpose.
    weights, bias = shared.output[0].T, shared.output[1][:, None]
    shared_segment = graph.add(
        "Reshape", graph.add("Gemm", weights[:1], hidden, bias[:1], transB=1), whole_numbers(-1, faults)
    )
    shared_steps = graph.add("Gemm", weights[1:], hidden, bias[1:], transB=1)
    return shared_segment, graph.add("Reshape", shared_steps, whole_numbers(horizon, -1, faults))


def _dense(graph: GraphBuilder, source: str, layers: Sequence[Layer]) -> str:
    for layer in layers:
        source = graph.add("Relu", graph.add("Gemm", source, *layer))
    return source


def _timing(graph: GraphBuilder, timing: Timing, segment: str, steps: str, history: str) -> str:
    """For each fault of each window, a logit for each step in which it may begin."""
    horizon = len(timing.output_bias)
    by_step = (
        graph.add("Reshape", segment, whole_numbers(1, -1)),
        graph.add("Reshape", steps, whole_numbers(horizon, -1)),
    )
    embeddings, weights = graph.add("Concat", *by_step, axis=0), timing.hidden_weights
    hidden = graph.add("Gemm", embeddings, weights[: 1 + horizon], timing.hidden_bias, transA=1)
    if history:
        hidden = graph.add("Gemm", history, weights[1 + horizon :], hidden)
    return graph.add("Gemm", graph.add("Relu", hidden), timing.output_weights, timing.output_bias)
