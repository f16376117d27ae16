"""A small helper for writing an ONNX graph node by node."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from onnx import GraphProto, ModelProto, NodeProto, TensorProto, helper, numpy_helper

from mpn_runtime.arrays import Array

ML_DOMAIN = "ai.onnx.ml"
OPSETS = {"": 17, ML_DOMAIN: 1}
_IR_VERSION = 8
LEAST_HALVED, LARGEST_HALF = 500, 6e4

Shape = list[int | str]
_Form = tuple[int, Sequence[int | str | None]]  # the type of the elements, and the shape


def whole_numbers(*values: int) -> Array:
    return np.array(values, np.int64)


class GraphBuilder:
    """Collects the nodes and constants of an ONNX graph."""

    def __init__(self, prefix: str = "") -> None:
        """Parts that are built apart and then joined each need their own `prefix`."""
        self._prefix = prefix
        self._nodes: list[NodeProto] = []
        self._constants: list[TensorProto] = []

    def add(self, op: str, *inputs: str | Array, output: str = "", **attributes: Any) -> str:
        """Arrays among the inputs become constants."""
        names = self._named(inputs, may_halve=True)
        return self.add_many(op, names, [output or f"{self._prefix}t{len(self._nodes)}"], **attributes)[0]

    def filled(self, source: str) -> str:
        """With 0 for NaN."""
        return self.add("Imputer", source, domain=ML_DOMAIN, imputed_value_floats=[0.0], replaced_value_float=np.nan)

    def columns(self, source: str, columns: Array, axis: int) -> str:
        """Gather copies one value at a time, so a run of neighbours is sliced."""
        if not len(columns) or (np.diff(columns) != 1).any():
            return self.add("Gather", source, columns.astype(np.int64), axis=axis)
        return self.add("Slice", source, *map(whole_numbers, (columns[0], columns[-1] + 1, axis)))

    def add_many(self, op: str, inputs: Any, outputs: list[str], name: str = "", **attributes: Any) -> list[str]:
        names = self._named(inputs, may_halve=False)  # the quantizer needs an LSTM's weights as they are
        self._nodes.append(
            helper.make_node(op, names, outputs, name or f"{self._prefix}n{len(self._nodes)}", **attributes)
        )
        return outputs

    def _named(self, inputs: Any, may_halve: bool) -> list[str]:
        return [each if isinstance(each, str) else self._constant(each, may_halve) for each in inputs]

    def _constant(self, array: Array, may_halve: bool) -> str:
        typed = array if array.dtype == np.int64 else array.astype(np.float32)
        # A prior's weights have half precision, and are stored so. onnxruntime widens them once, on loading.
        is_half = may_halve and typed.size > LEAST_HALVED
        is_half = is_half and bool((typed.clip(-LARGEST_HALF, LARGEST_HALF).astype(np.float16) == typed).all())
        name = f"{self._prefix}c{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(typed.astype(np.float16) if is_half else typed, name))
        return self.add("Cast", name, to=TensorProto.FLOAT) if is_half else name

    def graph(self, inputs: Mapping[str, _Form], outputs: Mapping[str, _Form]) -> GraphProto:
        ends = (
            [helper.make_tensor_value_info(name, *form) for name, form in each.items()] for each in (inputs, outputs)
        )
        return helper.make_graph(self._nodes, f"{self._prefix}mpn", next(ends), next(ends), self._constants)

    def model(self, inputs: dict[str, Shape], outputs: Mapping[str, _Form]) -> ModelProto:
        graph = self.graph({name: (TensorProto.FLOAT, shape) for name, shape in inputs.items()}, outputs)
        opsets = [helper.make_opsetid(domain, version) for domain, version in OPSETS.items()]
        return helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION, producer_name="mpn-edge")
