"""Scores a model file on a history, beside the simple baselines."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpn_edge.data.history import History
from mpn_edge.data.limits import DataError
from mpn_edge.data.splits import split_by_time, windows_between
from mpn_edge.display.progress import bar
from mpn_edge.evaluation.scorecard import Scorecard, block_weights, interval
from mpn_edge.evaluation.simple_baselines import persistence, time_of_day
from mpn_edge.model.windows import Windows
from mpn_export.checks import run_windows
from mpn_export.parts import Forecasts
from mpn_runtime.arrays import Array
from mpn_runtime.model.card import ModelCard
from mpn_runtime.model.model_file import ModelFile

_DRAW = 0.0005  # differences that do not show in three decimals


@dataclass(frozen=True)
class Evaluation:
    result: dict[str, Any]  # what --json prints
    scorecards: dict[str, Scorecard]


def run_file(content: bytes, windows: Windows, rows: Array) -> Forecasts:
    return run_windows(content, windows.card, bar(windows.batches(rows), "scoring", unit=" batches"))


def score_file(content: bytes, windows: Windows, rows: Array) -> Scorecard:
    return Scorecard(windows, rows, run_file(content, windows, rows), windows.card.clear_below)


def evaluate(model: ModelFile, history: History, whole: bool) -> Evaluation:
    card = model.card
    if not history.faults:
        raise DataError(f"{history.source} names no faults to score against. Add --faults FILE or --fault-columns A,B")
    windows = Windows.of(history, card)
    rows, warnings = _period(windows, whole)
    earlier = windows_between(windows.usable, 0, int(rows[0]), card.horizon)
    if len(earlier) < 100:
        earlier = rows
        warnings.append("there is no history before the scored period, so the time-of-day prior was fitted on it")
    scorecards = {
        "model": score_file(model.content, windows, rows),
        "persistence": Scorecard(windows, rows, persistence(windows, rows), None),
        "time_of_day": Scorecard(windows, rows, time_of_day(windows, earlier, rows), None),
    }
    methods = {name: scorecard.summary() for name, scorecard in scorecards.items()}
    gain = _add_intervals(methods, scorecards, block_weights(len(rows), 4 * (card.window + card.horizon)))
    if card.simulated or history.simulated:
        warnings.append("simulated data proves nothing about accuracy on a real plant")
    own, simple = methods["model"]["macro_f1"], methods["persistence"]["macro_f1"]
    result = {
        "model": card.name,
        "precision": card.precision,
        "source": history.source,
        "simulated": card.simulated or history.simulated,
        "start": history.time_text(rows[0]),
        "end": history.time_text(rows[-1] + card.horizon),
        "windows": len(rows),
        "step_seconds": card.grid.step,
        "beats_persistence": beats_persistence(own, simple),
        "macro_f1_gain_interval": gain,
        "verdict": verdict(own, simple, gain),
        "methods": methods,
        "warnings": warnings,
    }
    return Evaluation(without_nan(result), scorecards)


def _period(windows: Windows, whole: bool) -> tuple[Array, list[str]]:
    """What follows the model's training and validation; failing that, the last fifth, with a warning."""
    card, history, usable = windows.card, windows.history, windows.usable
    first, _, learned_up_to, _ = (step - history.start for step in card.training["steps"])
    rows = windows_between(usable, 0 if whole else max(0, learned_up_to), len(history), card.horizon)
    if not len(rows) and not whole:
        start = 0 if first >= len(history) else split_by_time(history, 0.2).validation_end
        rows = windows_between(usable, start, len(history), card.horizon)
    if not len(rows):
        raise DataError(
            f"{history.source} is too short to score: it needs more than {card.window + card.horizon} steps"
        )
    warnings = []
    if seen := float(((rows + card.horizon >= first) & (rows < learned_up_to)).mean()):
        warnings.append(
            f"{seen:.0%} of the scored period is one that the model was trained on ({trained_period(card)}), so these "
            "figures flatter it. Score later data"
        )
    return rows, warnings


def trained_period(card: ModelCard) -> str:
    first, _, learned_up_to, _ = card.training["steps"]
    return f"{card.grid.text(first)} to {card.grid.text(learned_up_to - 1)}"


def _add_intervals(methods: dict[str, Any], scorecards: dict[str, Scorecard], weights: Array) -> list[float] | None:
    """Adds 95% intervals to `methods`, and returns that of the model's gain over persistence in macro F1."""
    macro = {}
    for name, scorecard in bar(scorecards.items(), "bootstrap"):
        samples = [scorecard.figures(each.astype(float)) for each in weights]
        macro[name] = np.array([overall["macro_f1"] for overall, _ in samples])
        methods[name]["intervals"] = {key: interval([overall[key] for overall, _ in samples]) for key in samples[0][0]}
        for i, fault in enumerate(methods[name]["faults"].values()):
            fault["intervals"] = {key: interval([by_fault[key][i] for _, by_fault in samples]) for key in samples[0][1]}
    return interval(macro["model"] - macro["persistence"])


def beats_persistence(own: float, simple: float) -> bool | None:
    return None if math.isnan(own) else own > simple + _DRAW


def verdict(own: float, simple: float, gain: list[float] | None = None) -> str:
    if math.isnan(own):
        return "No verdict: no fault has enough events in the test period to be scored."
    figures = f"macro F1 {own:.3f} against {simple:.3f}"
    if not beats_persistence(own, simple):
        return f"The model does not beat persistence ({figures}): assuming that nothing changes does as well."
    doubt = ", but by so little that it may be chance" if gain and gain[0] <= 0 else ""
    return f"The model beats persistence ({figures}){doubt}."


def without_nan(value: Any) -> Any:
    """JSON has no NaN; null stands for a figure that cannot be given."""
    if isinstance(value, dict):
        return {key: without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_nan(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.6g}") if math.isfinite(value) else None
    return value
