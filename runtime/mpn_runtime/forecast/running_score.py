"""A running score of the gateway's own warnings and predictions, so that an operator sees when to retrain."""

import operator
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

from mpn_runtime.forecast.warning_tally import WarningTally
from mpn_runtime.model.card import ModelCard
from mpn_runtime.text.warning_figures import warnings_sentence

REPORT_EVERY = 96
_HALF_LIFE_STEPS = 2880  # 30 days of quarter hours
_LEAST_POSITIVES = 20
_RETRAIN_GAP = 0.02


class RunningScore:
    """How one machine's predictions and warnings have fared lately.

    Sets of faults are bit masks, which makes the usual, quiet step nearly free.
    """

    def __init__(self, card: ModelCard) -> None:
        self._card, self._labels = card, card.labels
        self._waiting: deque[tuple[int, int, int]] = deque(maxlen=card.horizon + 1)
        # For each fault: positives; the model's calls and hits; persistence's calls and hits.
        self._counts = {label: [0.0] * 5 for label in card.labels}
        self._scored = 0
        self.warnings = WarningTally(card) if card.warning_rule else None

    @classmethod
    def of_all(cls, card: ModelCard, keepers: Iterable["RunningScore"]) -> "RunningScore":
        """Of a family's machines together. Those that still run an earlier model are passed over."""
        whole = cls(card)
        for each in (each for each in keepers if each._card is card):
            for label, counts in whole._counts.items():
                counts[:] = map(operator.add, counts, each._counts[label])
            if whole.warnings and each.warnings:
                whole.warnings.add(each.warnings)
        return whole

    def observe(self, predicted: Sequence[bool], active: Sequence[bool | None]) -> bool:
        """Take one step; say whether a report is due."""
        unknown = _mask([state is None for state in active]) if None in active else 0
        self._waiting.append((_mask(predicted), _mask(active), unknown))
        if len(self._waiting) != self._waiting.maxlen:
            return False
        called, was_on, unknown = self._waiting.popleft()
        happened = 0
        for _, on, not_reported in self._waiting:
            happened |= on
            unknown |= not_reported
        if involved := (called | was_on | happened) & ~unknown:
            for i, counts in enumerate(self._counts.values()):
                if involved >> i & 1:
                    for kind, mask in enumerate((happened, called, called & happened, was_on, was_on & happened)):
                        counts[kind] += mask >> i & 1
        self._scored += 1
        if self._scored % REPORT_EVERY:
            return False
        decay = 0.5 ** (REPORT_EVERY / _HALF_LIFE_STEPS)
        self._counts = {label: [count * decay for count in counts] for label, counts in self._counts.items()}
        if self.warnings:
            self.warnings.fade(decay)
        return bool(self.scores())

    def interrupt(self) -> None:
        """Steps passed without a prediction, so the waiting ones cannot be judged."""
        self._waiting.clear()

    def scores(self) -> dict[str, dict[str, float]]:
        return {
            label: {
                "f1": round(2 * hits / (positives + calls), 3),
                "persistence_f1": round(2 * simple_hits / (positives + simple_calls), 3),
            }
            | ({key: round(count, 2) for key, count in self.warnings.counts[label].items()} if self.warnings else {})
            for label, (positives, calls, hits, simple_calls, simple_hits) in self._counts.items()
            if positives >= _LEAST_POSITIVES
        }

    def _macro_f1(self) -> tuple[float, float]:
        """The model's and that of persistence."""
        scores = self.scores().values()
        own, simple = (sum(score[key] for score in scores) / max(1, len(scores)) for key in ("f1", "persistence_f1"))
        return own, simple

    @property
    def loses_to_persistence(self) -> bool:
        own, simple = self._macro_f1()
        return own < simple - _RETRAIN_GAP

    def summary(self) -> str:
        own, simple = self._macro_f1()
        advice = ". That is worse: retrain on recent history" if self.loses_to_persistence else ""
        f1 = f"macro F1 is {own:.2f}, against {simple:.2f} for assuming that nothing changes{advice}"
        return f"Lately: {warnings_sentence(self.warnings.figures())} Its {f1}" if self.warnings else f"recent {f1}"

    def saved(self) -> dict[str, Any]:
        saved = {"counts": self._counts, "waiting": list(self._waiting), "scored": self._scored}
        return saved | ({"warnings": self.warnings.saved()} if self.warnings else {})

    def restore(self, saved: dict[str, Any]) -> None:
        self._counts = {label: list(saved["counts"][label]) for label in self._labels}
        self._waiting.extend(map(tuple, saved["waiting"]))
        self._scored = saved["scored"]
        if self.warnings:
            self.warnings.restore(saved["warnings"])


def _mask(flags: Sequence[bool | None]) -> int:
    return sum([1 << i for i, flag in enumerate(flags) if flag]) if True in flags else 0
