"""Holds an exported graph against what it was made from, on windows that it was not trained on."""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from mpn_export.normal import Normal, normal_scores
from mpn_export.parts import Forecasts
from mpn_export.threads import in_threads
from mpn_runtime.arrays import Array
from mpn_runtime.errors import MpnError
from mpn_runtime.forecast.predictor import Predictor
from mpn_runtime.model.card import ModelCard

MARGIN_TOLERANCE = 1e-4
SCORE_TOLERANCE = 0.01
LEAST_AGREEMENT = 0.99
MOST_F1_LOSS = 0.01


@dataclass(frozen=True)
class HeldOut:
    """The windows that an exported graph is checked on."""

    batches: Callable[[], Iterable[dict[str, Array]]]  # the graph's inputs
    trained: Forecasts  # from PyTorch and scikit-learn
    f1_of: Callable[[Array], float]  # macro F1 of decisions for these windows


def run_windows(content: bytes, card: ModelCard, batches: Iterable[dict[str, Array]]) -> Forecasts:
    """One window at a time, through the gateway's own predictor."""
    own = threading.local()

    def run(batch: dict[str, Array]) -> list[Array]:
        predictor = own.predictor = getattr(own, "predictor", None) or Predictor(content, card)
        outputs = [predictor.decision, predictor.margin, predictor.probability, predictor.steps]
        outputs += [predictor.begun_by] if card.warning_rule else []
        count = batch["past"].shape[1] if batch else 0
        results = [np.empty((count, *output.shape), output.dtype) for output in outputs]
        windows = {
            name: array[:, None] if name == "history" else array.swapaxes(0, 1)[:, :, None]
            for name, array in batch.items()
        }
        for i in range(count):
            for name, buffer in predictor.inputs.items():
                buffer[...] = windows[name][i]
            predictor.run()
            for result, output in zip(results, outputs, strict=True):
                result[i] = output
        return results

    return Forecasts(*map(np.concatenate, zip(*(list(in_threads(run, batches)) or [run({})]), strict=True)))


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
        raise _differs(f"margins by {error:.2g}")
    return error


def check_normal(content: bytes, card: ModelCard, normal: Normal, past: Array) -> float:
    """For steps x windows x columns: the typical difference of scores. Raises if the graph is not what was learned."""
    predictor, scores = Predictor(content, card), []
    for window in past.swapaxes(0, 1):
        predictor.inputs["past"][:, 0] = window
        predictor.run()
        scores.append(predictor.unusual[0])
    errors = abs(
        np.log1p(np.nan_to_num(scores, nan=-0.5)) - np.log1p(np.nan_to_num(normal_scores(normal, past), nan=-0.5))
    )
    # Rounding may put a few windows on the other side of an edge, such as that between two regimes.
    if not (errors <= SCORE_TOLERANCE).mean() >= LEAST_AGREEMENT:
        raise _differs(f"scores of unusual behaviour by {errors.max():.2g}")
    return float(np.median(errors))


def _differs(how: str) -> MpnError:
    return MpnError(
        f"the exported graph differs from the trained model ({how}), so nothing was written. "
        "Install the versions in constraints.txt, and report this as a bug"
    )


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
