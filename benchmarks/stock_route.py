"""The same model by the usual tools: torch.onnx.export, skl2onnx, quantize_dynamic and a default session."""

import contextlib
import copy
import io
import logging
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import onnxruntime
import torch
from onnxruntime.quantization import QuantType, quantize_dynamic
from skl2onnx import to_onnx
from sklearn.multiclass import OneVsRestClassifier
from sklearn.svm import LinearSVC
from torch import Tensor, nn

from mpn_edge.model.networks.network import Network, ScaledLstm
from mpn_edge.model.training import TrainedModel
from mpn_runtime.arrays import Array

_OPSET = 18


class _PlainLstm(nn.Module):
    """An nn.LSTM with the weights of ours, which is what the exporter knows best."""

    def __init__(self, own: ScaledLstm) -> None:
        super().__init__()
        arrays, self.own = own.exported(), own
        self.lstm = nn.LSTM(arrays.input_weights.shape[1], arrays.recurrent_weights.shape[1])
        weights = (arrays.input_weights, arrays.recurrent_weights, arrays.bias, 0 * arrays.bias)
        for parameter, array in zip(self.lstm.parameters(), weights, strict=True):
            parameter.data = torch.from_numpy(array)

    def forward(self, raw: Tensor, state: Any = None) -> Any:
        return self.lstm(self.own.scaled(raw), state)


class PlainNetwork(nn.Module):
    """Gives the embeddings of one window as the two matrices that the SVMs take."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network: Any = copy.deepcopy(network)
        self.network.encoder, self.network.decoder = _PlainLstm(network.encoder), _PlainLstm(network.decoder)
        self.eval()

    def forward(self, *inputs: Tensor) -> tuple[Tensor, Tensor]:
        segment, steps = self.network(*inputs)
        return segment, steps.squeeze(1)


def without_sensor_path(trained: TrainedModel) -> TrainedModel:
    """PyTorch's exporter cannot follow the summaries and the forest."""
    network: Any = copy.copy(trained.network)
    network.sensors = None
    return replace(trained, network=network)


def multilabel_svm(lines: Array) -> Any:
    """`lines` is 2 x faults: each fault's slope and intercept on its own dimension."""
    faults = lines.shape[1]
    svms = OneVsRestClassifier(LinearSVC()).fit(np.eye(faults), np.eye(faults, dtype=int))
    for svm, weights, intercept in zip(svms.estimators_, np.diag(lines[0]), lines[1], strict=True):
        svm.coef_, svm.intercept_ = weights[None], intercept[None]
    return svms


def stock_session(trained: TrainedModel, inputs: dict[str, Array], folder: Path) -> Any:
    """Its outputs are the labels and scores of the segment, then those of the steps."""
    logging.disable(logging.WARNING)
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        example = tuple(map(torch.from_numpy, inputs.values()))
        names = {"input_names": list(inputs), "output_names": ["segment", "step"]}
        program = torch.onnx.export(
            PlainNetwork(without_sensor_path(trained).network), example, opset_version=_OPSET, **names
        )
        assert program is not None
        model = program.model_proto
        for name, lines in (("segment", trained.heads.segment), ("step", trained.heads.step)):
            model = _with_head(model, name, multilabel_svm(lines))
        del model.graph.value_info[:]
        onnx.save(model, folder / "stock-fp32.onnx")
        quantize_dynamic(folder / "stock-fp32.onnx", folder / "stock.onnx", weight_type=QuantType.QInt8)
    logging.disable(logging.NOTSET)
    return onnxruntime.InferenceSession(folder / "stock.onnx")


def _with_head(model: onnx.ModelProto, source: str, svms: Any) -> onnx.ModelProto:
    example = np.zeros((1, svms.n_features_in_), np.float32)
    head = to_onnx(svms, example, target_opset=_OPSET, options={"zipmap": False})
    head.ir_version = model.ir_version
    head = _with_opsets(onnx.compose.add_prefix(head, f"{source}_"))
    return _with_opsets(onnx.compose.merge_models(model, head, [(source, f"{source}_X")]))


def _with_opsets(model: onnx.ModelProto) -> onnx.ModelProto:
    """Merging needs equal opsets, and then lists each twice."""
    del model.opset_import[:]
    model.opset_import.extend([onnx.helper.make_opsetid("", _OPSET), onnx.helper.make_opsetid("ai.onnx.ml", 1)])
    return model
