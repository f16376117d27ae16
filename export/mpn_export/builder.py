"""A small helper for writing an ONNX graph node by node."""

from typing import Any

import numpy as np
from onnx import ModelProto, NodeProto, TensorProto, helper, numpy_helper

from mpn_runtime.arrays import Array

ML_DOMAIN = "ai.onnx.ml"
OPSETS = {"": 17, ML_DOMAIN: 1}
_IR_VERSION = 8

Shape = list[int | str]


class GraphBuilder:
    def __init__(self) -> None:
        self._nodes: list[NodeProto] = []
        self._constants: list[TensorProto] = []

    def add(self, op: str, *inputs: str | Array, output: str = "", **attributes: Any) -> str:
        """Arrays among the inputs become constants."""
        return self.add_many(op, inputs, [output or f"t{len(self._nodes)}"], **attributes)[0]

    def add_many(self, op: str, inputs: Any, outputs: list[str], name: str = "", **attributes: Any) -> list[str]:
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        self._nodes.append(helper.make_node(op, names, outputs, name or f"n{len(self._nodes)}", **attributes))
        return outputs

    def _constant(self, array: Array) -> str:
        typed = array if array.dtype == np.int64 else array.astype(np.float32)
        self._constants.append(numpy_helper.from_array(typed, f"c{len(self._constants)}"))
        return self._constants[-1].name

    def model(self, inputs: dict[str, Shape], outputs: dict[str, tuple[int, Shape]]) -> ModelProto:
        graph = helper.make_graph(
            self._nodes,
            "mpn",
            [helper.make_tensor_value_info(name, TensorProto.FLOAT, shape) for name, shape in inputs.items()],
            [helper.make_tensor_value_info(name, *form) for name, form in outputs.items()],
            self._constants,
        )
        opsets = [helper.make_opsetid(domain, version) for domain, version in OPSETS.items()]
        return helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION, producer_name="mpn-edge")
