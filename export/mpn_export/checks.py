"""Holds an exported graph against what it was made from, on windows that it was not trained on."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from mpn_export.parts import Forecasts
from mpn_runtime.arrays import Array
from mpn_runtime.errors import MpnError
from mpn_runtime.forecast.predictor import Predictor
from mpn_runtime.model.card import ModelCard

MARGIN_TOLERANCE = 1e-4
LEAST_AGREEMENT = 0.99
MOST_F1_LOSS = 0.01


@dataclass(frozen=True)
class HeldOut:
    batches: Callable[[], Iterable[dict[str, Array]]]  # the graph's inputs
    trained: Forecasts  # from PyTorch and scikit-learn
    f1_of: Callable[[Array], float]  # macro F1 of decisions for these windows


def run_windows(content: bytes, card: ModelCard, batches: Iterable[dict[str, Array]]) -> Forecasts:
    """One window at a time, through the gateway's own predictor."""
    predictor = Predictor(content, card)
    outputs = [predictor.decision, predictor.margin, predictor.probability, predictor.steps]
    outputs += [predictor.begun_by] if card.warning_rule else []
    results = [[np.empty((0, *output.shape), output.dtype)] for output in outputs]
    for batch in batches:
        by_window = {name: array if name == "history" else array.swapaxes(0, 1) for name, array in batch.items()}
        count = len(by_window["past"])
        for parts, output in zip(results, outputs, strict=True):
            parts.append(np.empty((count, *output.shape), output.dtype))
        for i in range(count):
            for name, buffer in predictor.inputs.items():
                buffer[...] = by_window[name][i].reshape(buffer.shape)
            predictor.run()
            for parts, output in zip(results, outputs, strict=True):
                parts[-1][i] = output
    return Forecasts(*map(np.concatenate, results))


def check_fp32(exported: Forecasts, trained: Forecasts) -> float:
    """The largest difference of margins. Raises if the graph is not the trained model."""
    error = float(abs(exported.margin - trained.margin).max())
    is_clear = abs(trained.margin) > MARGIN_TOLERANCE
    agrees = (
        error <= MARGIN_TOLERANCE
        and (exported.decision == trained.decision)[is_clear].all()
        and abs(exported.probability - trained.probability).max() <= 1e-3
        and (exported.steps == trained.steps).mean() >= 0.999
    )
    if exported.begun_by is not None and trained.begun_by is not None:
        agrees &= abs(exported.begun_by - trained.begun_by).max() <= 1e-3
    if not agrees:
        raise MpnError(
            f"the exported graph differs from the trained model (margins by {error:.2g}), so nothing was written. "
            "Install the versions in constraints.txt, and report this as a bug"
        )
    return error


def compare_int8(int8: Forecasts, fp32: Forecasts, f1_of: Callable[[Array], float]) -> dict[str, float]:
    return {
        "decisions_equal": float((int8.decision == fp32.decision).mean()),
        "step_decisions_equal": float((int8.steps == fp32.steps).mean()),
        "largest_probability_difference": float(abs(int8.probability - fp32.probability).max()),
        "f1_fp32": f1_of(fp32.decision),
        "f1_int8": f1_of(int8.decision),
    }


def is_close_enough(comparison: dict[str, float]) -> bool:
    agreement = min(comparison["decisions_equal"], comparison["step_decisions_equal"])
    return agreement >= LEAST_AGREEMENT and comparison["f1_fp32"] - comparison["f1_int8"] <= MOST_F1_LOSS
