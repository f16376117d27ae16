"""The SVM heads as graph nodes.

skl2onnx converts each SVM, and the results are fused into one node for all faults. Decisions are taken here, at a
margin of 0: skl2onnx's own labels for a multi-label SVM are cut at 0.5.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from onnx import helper
from skl2onnx import to_onnx

from mpn_export.builder import ML_DOMAIN, OPSETS, GraphBuilder
from mpn_export.parts import SvmHeads
from mpn_runtime.arrays import Array


def add_heads(graph: GraphBuilder, heads: SvmHeads, embedding: str, step_embedding: str) -> None:
    slope, intercept = _converted(heads.segment)
    _add_linear(graph, embedding, slope, intercept, "margin", "NONE")
    graph.add("Greater", "margin", np.zeros(1), output="decision")
    _add_linear(graph, "margin", heads.probability_slope, heads.probability_intercept, "probability", "LOGISTIC")

    # Only the steps' decisions leave the graph, so their SVMs fold into one comparison.
    slope, intercept = _converted(heads.step)
    if (slope < 0).any():
        step_embedding = graph.add("Mul", step_embedding, np.where(slope < 0, -1.0, 1.0))
    constant = np.where(intercept > 0, -1e30, 1e30)
    boundary = np.divide(-intercept, abs(slope), out=constant, where=slope != 0)
    steps = graph.add("Greater", step_embedding, boundary, output="" if heads.steps_need_segment else "steps")
    if heads.steps_need_segment:
        graph.add("And", steps, "decision", output="steps")


def add_onset_probability(graph: GraphBuilder, heads: SvmHeads, calibration: Array) -> str:
    slope, intercept = calibration[0] * heads.probability_slope, calibration[0] * heads.probability_intercept
    _add_linear(graph, "margin", slope, intercept + calibration[1], "onset_probability", "LOGISTIC")
    return "onset_probability"


def _converted(svms: Sequence[Any]) -> tuple[Array, Array]:
    """The positive class's weight and intercept in each SVM's LinearClassifier node."""
    keys = [(svm.coef_.item(), svm.intercept_.item()) for svm in svms]
    found = {}
    for key, svm in dict(zip(keys, svms, strict=True)).items():  # the default model's faults share one SVM
        model = to_onnx(svm, np.zeros((1, 1), np.float32), target_opset=OPSETS)
        node = next(node for node in model.graph.node if node.op_type == "LinearClassifier")
        attributes = {attribute.name: helper.get_attribute_value(attribute) for attribute in node.attribute}
        found[key] = attributes["coefficients"][-1], attributes["intercepts"][-1]
    slope, intercept = np.array([found[key] for key in keys]).T
    return slope, intercept


def _add_linear(graph: GraphBuilder, source: str, slope: Array, intercept: Array, output: str, transform: str) -> None:
    if len(slope) == 1:  # onnxruntime refuses a classifier with one class
        line = graph.add("Gemm", source, slope[None], intercept, output=output if transform == "NONE" else "")
        if transform == "LOGISTIC":
            graph.add("Sigmoid", line, output=output)
        return
    graph.add_many(
        "LinearClassifier",
        [source],
        [f"{output}_label", output],
        domain=ML_DOMAIN,
        classlabels_ints=list(range(len(slope))),
        coefficients=np.diag(slope).astype(float).ravel().tolist(),
        intercepts=intercept.astype(float).tolist(),
        post_transform=transform,
    )
