"""Whether a model should be retrained, by how it has fared on the gateway."""

from typing import NamedTuple

from mpn_runtime.forecast.running_score import RunningScore
from mpn_runtime.model.card import ModelCard

_LEAST_ONSETS = 20
# Of its warning F1 in the test. Seasons alone move it by a quarter.
_LEAST_SHARE_OF_TEST = 0.6


class Advice(NamedTuple):
    """Whether to retrain, and why."""

    is_due: bool | None  # None: too soon to say
    reason: str


def retraining_advice(card: ModelCard, running_score: RunningScore) -> Advice:
    if not card.faults:
        return Advice(None, "It knows no faults. Once some have happened, export again with their log to get warnings.")
    if running_score.warnings is None:
        return Advice(bool(card.training) or None, "It raises no warnings: it is from a release without them.")
    lately = running_score.warnings.figures()
    onsets, confirmed, lapsed = (lately[key] for key in ("onsets", "confirmed", "lapsed"))
    if onsets < _LEAST_ONSETS:
        return Advice(None, f"It takes {_LEAST_ONSETS} recent faults to judge it, and {onsets:.0f} have begun.")
    if card.test.get("beats_baselines") is None:
        return Advice(True, "It had too few faults to be tested on, and more have come since.")
    if running_score.loses_to_persistence:
        return Advice(True, "Lately it does worse than assuming that nothing changes.")
    if card.warning_rule and card.warning_rule.is_silent:
        return Advice(None, "It raises no warnings, as none held up in training. A longer history may change that.")
    f1, tested = 2 * confirmed / (onsets + confirmed + lapsed), card.test["warnings"]["f1"]
    figures = f"warning F1 {f1:.2f} lately, {tested:.2f} in its test"
    if f1 < _LEAST_SHARE_OF_TEST * tested:
        return Advice(True, f"It warns much worse than it did ({figures}).")
    return Advice(False, f"It warns about as well as it did ({figures}).")
