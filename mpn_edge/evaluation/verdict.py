"""The one verdict on a model: against the best simple rule, with its interval. And which faults can be foreseen."""

import math
from collections.abc import Container
from typing import Any

from mpn_edge.display.warning_text import METHOD_NAMES, rule_text
from mpn_edge.evaluation.bootstrap import gain_text, interval
from mpn_edge.evaluation.scorecard import Scorecard
from mpn_runtime.arrays import Array
from mpn_runtime.text.wording import counted

LEAST_ONSETS = 10
_DRAW = 0.0005  # differences that do not show in three decimals


def beats(own: float, simple: float) -> bool | None:
    return None if math.isnan(own) else own > simple + _DRAW


def judged(
    measure: str, scores: dict[str, float], samples: dict[str, Array], real: Container[str], rivals: dict[str, str]
) -> dict[str, Any]:
    """`samples` are the `scores` under the bootstrap, `real` the methods that beat chance, `rivals` their words."""
    if math.isnan(own := scores["model"]):
        return no_verdict("no fault has enough events in the test period to be scored")
    best = max((name for name in scores if name != "model"), key=scores.__getitem__)
    gain = interval(samples["model"] - samples[best])
    low, high = gain or (-math.inf, math.inf)
    is_better, rival = bool(low > 0 and beats(own, scores[best])), f"the best simple rule{rivals[best]}"
    if is_better:
        claim = f"The model beats {rival}."
    elif not any(name in real for name in scores):
        claim = "Neither the model nor any simple rule foresees these faults better than chance."
    elif beats(own, scores[best]):
        why = "by so little that it may be chance" if gain else "the test period is too short to rule out chance"
        claim = f"The model is ahead of {rival}, but {why}."
    else:
        claim = f"The model {'loses to' if high < 0 and best in real else 'does not beat'} {rival}."
    figures = f"{measure} {own:.3f} against {scores[best]:.3f}; {gain_text(gain)}"
    return {
        "verdict": claim,
        "verdict_figures": f"Beside the best simple rule, {METHOD_NAMES.get(best, best)}: {figures}.",
        "best_baseline": best,
        "beats_baselines": is_better,
        "beats_chance": is_better or "model" in real,
        "gain_interval": gain,
    }


def no_verdict(reason: str) -> dict[str, Any]:
    unknown = ("verdict_figures", "best_baseline", "beats_baselines", "beats_chance", "gain_interval")
    return {"verdict": f"No verdict: {reason}."} | dict.fromkeys(unknown)


def on_warnings(methods: dict[str, Any], samples: dict[str, Array]) -> dict[str, Any]:
    if (onsets := methods["model"]["warnings"]["onsets"]) < LEAST_ONSETS:
        return no_verdict(f"only {counted(onsets, 'fault')} began in the test period, and it takes {LEAST_ONSETS}")
    warned = {name: method["warnings"] for name, method in methods.items()}
    rivals = {
        name: f" ({rule_text(name, [fault.get('limit') for fault in methods[name]['faults'].values()])}), "
        f"which announced {each['confirmed']:,} and gave {counted(each['lapsed'], 'false warning')}"
        for name, each in warned.items()
        if name != "model"
    }
    real = [name for name, each in warned.items() if each["beats_chance"]]
    return judged("warning F1", {name: each["f1"] for name, each in warned.items()}, samples, real, rivals)


def on_macro_f1(methods: dict[str, Any], samples: dict[str, Array]) -> dict[str, Any]:
    """For a file without warnings."""
    scores = {name: method["macro_f1"] for name, method in methods.items()}
    return judged("macro F1", scores, samples, methods, {name: f", {METHOD_NAMES[name]}" for name in methods})


def outlook(scorecards: dict[str, Scorecard], fault: int) -> dict[str, Any]:
    """Whether the fault can be foreseen, and by which method: the model if it can, else the best of the others."""
    cards = {name: scorecard.warnings for name, scorecard in scorecards.items() if scorecard.warnings}
    if len(cards["model"].by_fault[fault].onsets) < LEAST_ONSETS:
        return {"outlook": "too_few_events", "foreseen_by": None, "shortcoming": None}
    shortcomings = {name: card.shortcoming(fault) for name, card in cards.items()}
    able = [name for name in cards if shortcomings[name] is None]
    best = max(able, key=lambda name: (name == "model", cards[name].figures(fault)["f1"]), default=None)
    found = {"outlook": "foreseeable" if best else "not_foreseeable", "foreseen_by": best}
    return found | {"shortcoming": shortcomings["model"]}
