"""int8 weights for the LSTM nodes, and half precision for those of the dense layers.

Dense layers of this size are no faster in int8, and the learners' weights then move a probability by up to a half.
"""

import logging
from collections.abc import Sequence

import numpy as np
import onnx
from onnxruntime.quantization import QuantType, quantize_dynamic

from mpn_export.builder import LARGEST_HALF, LEAST_HALVED
from mpn_runtime.errors import scratch_folder


def lstm_part(model: onnx.ModelProto) -> onnx.ModelProto:
    """The encoder and decoder nodes alone."""
    nodes = [node for node in model.graph.node if node.op_type == "LSTM"]
    constants = [tensor for tensor in model.graph.initializer if any(tensor.name in node.input for node in nodes)]
    inputs = [
        onnx.helper.make_value_info(n.input[0], raw.type) for n, raw in zip(nodes, model.graph.input, strict=False)
    ]
    output = onnx.helper.make_tensor_value_info(nodes[-1].output[0], onnx.TensorProto.FLOAT, [None] * 4)
    graph = onnx.helper.make_graph(nodes, "lstm", inputs, [output], constants)
    return onnx.helper.make_model(graph, opset_imports=model.opset_import, ir_version=model.ir_version)


def quantized(model: onnx.ModelProto, lstm_nodes: Sequence[str]) -> onnx.ModelProto:
    """The quantizer sees only the LSTM nodes, because it also splits every Gemm that it finds into slower nodes."""
    part = _quantize(lstm_part(model), lstm_nodes).graph
    replacements = {tuple(node.output): node for node in part.node}
    result = onnx.ModelProto()
    result.CopyFrom(model)
    for node in result.graph.node:
        node.CopyFrom(replacements.get(tuple(node.output), node))
    used = {name for node in result.graph.node for name in node.input}
    constants = {tensor.name: tensor for tensor in (*model.graph.initializer, *part.initializer) if tensor.name in used}
    del result.graph.initializer[:]
    result.graph.initializer.extend(constants.values())
    result.opset_import.append(onnx.helper.make_opsetid("com.microsoft", 1))
    _halve_dense_weights(result.graph)
    return result


def _halve_dense_weights(graph: onnx.GraphProto) -> None:
    """onnxruntime widens them once, on loading."""
    weights = {node.input[1] for node in graph.node if node.op_type in ("Gemm", "MatMul")}
    for tensor in (each for each in graph.initializer if each.name in weights):
        name, array = tensor.name, onnx.numpy_helper.to_array(tensor)
        if array.size > LEAST_HALVED and abs(array).max() < LARGEST_HALF:
            tensor.CopyFrom(onnx.numpy_helper.from_array(array.astype(np.float16), f"{name}h"))
            graph.node.insert(0, onnx.helper.make_node("Cast", [tensor.name], [name], to=onnx.TensorProto.FLOAT))


def _quantize(model: onnx.ModelProto, lstm_nodes: Sequence[str]) -> onnx.ModelProto:
    logging.disable(logging.WARNING)  # it advises a preprocessing step meant for large models
    try:
        with scratch_folder() as folder:
            source, target = folder / "fp32.onnx", folder / "int8.onnx"
            onnx.save(model, source)
            quantize_dynamic(
                source,
                target,
                op_types_to_quantize=["LSTM"],
                nodes_to_quantize=list(lstm_nodes),
                per_channel=True,
                # With the full range, sums saturate on x86 without VNNI, and results differ between processors.
                reduce_range=True,
                weight_type=QuantType.QInt8,
            )
            return onnx.load(target)
    finally:
        logging.disable(logging.NOTSET)
