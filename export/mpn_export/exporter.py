"""Builds, checks and quantizes the graph, then seals it with its model card."""

import json
from dataclasses import dataclass, replace
from typing import Any

import onnx

from mpn_export.checks import HeldOut, check_fp32, check_normal, compare_int8, is_close_enough, run_windows
from mpn_export.graph import LSTM_NODES, build_graph
from mpn_export.normal import Normal
from mpn_export.normal_graph import with_normal
from mpn_export.parts import Network, SvmHeads
from mpn_export.quantize import quantized
from mpn_runtime.arrays import Array
from mpn_runtime.forecast.predictor import Predictor
from mpn_runtime.model.card import ModelCard
from mpn_runtime.model.model_file import BLANK_CHECKSUM, CARD_KEY, CHECKSUM_KEY, checksum_of
from mpn_runtime.version import VERSION

_REFERENCES, _PATTERNS = 3, (7, 31, 59, 13, 23, 41, 67, 83)
# Of a channel's range: more than processors differ in rounding.
_NUDGES = (1e-5, -1e-5)


@dataclass(frozen=True)
class CheckedGraph:
    """An exported graph, with the results of its checks."""

    model: onnx.ModelProto
    precision: str  # "int8", "mixed" or "fp32"
    checks: dict[str, Any]


def checked_graph(
    network: Network, heads: SvmHeads, card: ModelCard, held_out: HeldOut, precision: str
) -> CheckedGraph:
    """Where int8 changes too many decisions, the LSTM that causes it stays in fp32."""
    fp32 = build_graph(network, heads, card)
    onnx.checker.check_model(fp32, full_check=True)
    exact = run_windows(fp32.SerializeToString(), card, held_out.batches())
    checks: dict[str, Any] = {"windows": len(exact.margin), "fp32_margin_error": check_fp32(exact, held_out.trained)}
    if precision == "fp32":
        return CheckedGraph(fp32, "fp32", checks)
    for nodes in (LSTM_NODES, LSTM_NODES[:1], LSTM_NODES[1:]):
        model = quantized(fp32, nodes)
        comparison = compare_int8(
            run_windows(model.SerializeToString(), card, held_out.batches()), exact, held_out.f1_of
        )
        if is_close_enough(comparison):
            kept = [node for node in LSTM_NODES if node not in nodes]
            return CheckedGraph(model, "mixed" if kept else "int8", checks | {"int8": comparison, "kept_fp32": kept})
        checks.setdefault("refused_int8", comparison)
    return CheckedGraph(fp32, "fp32", checks | {"kept_fp32": list(LSTM_NODES)})


def with_checked_normal(graph: CheckedGraph | None, normal: Normal, card: ModelCard, past: Array) -> CheckedGraph:
    """It stays in fp32, and is added last, so that the faults' part is the same with it and without."""
    model = with_normal(graph.model if graph else None, normal, card)
    onnx.checker.check_model(model)
    error = {"unusual_score_error": check_normal(model.SerializeToString(), card, normal, past)}
    return CheckedGraph(model, graph.precision, graph.checks | error) if graph else CheckedGraph(model, "fp32", error)


def sealed(model: onnx.ModelProto, card: ModelCard) -> bytes:
    """The file's bytes: the graph with its card, reference outputs and checksum."""
    predictor = Predictor(model.SerializeToString(), card)
    patterns = list(_PATTERNS)
    if any(node.op_type == "TreeEnsembleRegressor" for node in model.graph.node):
        # A pattern on the edge between two leaves would make another processor refuse the file.
        patterns.sort(key=lambda p: max(abs(predictor.probe(p, nudge) - predictor.probe(p)).max() for nudge in _NUDGES))
    references = tuple(
        {"pattern": pattern, "probability": [round(value, 5) for value in predictor.probe(pattern).tolist()]}
        | ({"unusual": round(predictor.probe_unusual(pattern), 4)} if card.unusual else {})
        for pattern in patterns[:_REFERENCES]
    )
    card = replace(card, references=references, exported_by=VERSION)
    stored = json.dumps(card.to_dict(), separators=(",", ":"), allow_nan=False)
    result = onnx.ModelProto()
    result.CopyFrom(model)
    onnx.helper.set_model_props(result, {CARD_KEY: stored, CHECKSUM_KEY: BLANK_CHECKSUM})
    result.metadata_props[-1].value = checksum_of(result.SerializeToString())
    content: bytes = result.SerializeToString()
    return content
