"""The one verdict on a model: against the best simple rule, with its interval. And which faults can be foreseen."""

import math
from typing import Any

import numpy as np

from mpn_edge.display.warning_text import METHOD_NAMES
from mpn_edge.evaluation.scorecard import Scorecard, interval
from mpn_runtime.arrays import Array
from mpn_runtime.text.wording import counted

LEAST_ONSETS = 10
_DRAW = 0.0005  # differences that do not show in three decimals


def beats(own: float, simple: float) -> bool | None:
    return None if math.isnan(own) else own > simple + _DRAW


def judged(measure: str, scores: dict[str, float], samples: dict[str, Array]) -> dict[str, Any]:
    """`scores` are each method's, and `samples` the same under the bootstrap."""
    if math.isnan(own := scores["model"]):
        return no_verdict("no fault has enough events in the test period to be scored")
    best = max((name for name in scores if name != "model"), key=scores.__getitem__)
    low, high = gain = interval(samples["model"] - samples[best]) or [-np.inf, np.inf]
    is_better = bool(low > 0 and beats(own, scores[best]))
    rival = f"the best simple rule, {METHOD_NAMES.get(best, best)}"
    if is_better:
        claim = f"The model beats {rival}"
    elif beats(own, scores[best]):
        claim = f"The model is ahead of {rival}, but by so little that it may be chance"
    else:
        claim = f"The model {'loses to' if high < 0 else 'does not beat'} {rival}"
    figures = f"{measure} {own:.3f} against {scores[best]:.3f}; 95% interval of the gain {low:+.3f} to {high:+.3f}"
    return {
        "verdict": f"{claim} ({figures}).",
        "best_baseline": best,
        "beats_baselines": is_better,
        "gain_interval": gain,
    }


def no_verdict(reason: str) -> dict[str, Any]:
    return {"verdict": f"No verdict: {reason}.", "best_baseline": None, "beats_baselines": None, "gain_interval": None}


def on_warnings(methods: dict[str, Any], samples: dict[str, Array]) -> dict[str, Any]:
    if (onsets := methods["model"]["warnings"]["onsets"]) < LEAST_ONSETS:
        return no_verdict(f"only {counted(onsets, 'fault')} began in the test period, and it takes {LEAST_ONSETS}")
    return judged("warning F1", {name: method["warnings"]["f1"] for name, method in methods.items()}, samples)


def outlook(scorecards: dict[str, Scorecard], fault: int) -> dict[str, Any]:
    """Whether the fault can be foreseen, and by which method: the model if it can, else the best of the others."""
    cards = {name: scorecard.warnings for name, scorecard in scorecards.items() if scorecard.warnings}
    if len(cards["model"].by_fault[fault].onsets) < LEAST_ONSETS:
        return {"outlook": "too_few_events", "foreseen_by": None}
    able = [name for name, card in cards.items() if card.foresees(fault)]
    best = max(able, key=lambda name: (name == "model", cards[name].figures(fault)["f1"]), default=None)
    return {"outlook": "foreseeable" if best else "not_foreseeable", "foreseen_by": best}
