"""A running count of how the gateway's warnings fared, in which older days fade."""

from collections.abc import Sequence
from typing import Any

from mpn_runtime.events import FaultWarning
from mpn_runtime.model.card import ModelCard


class WarningTally:
    """Fading counts of the onsets, and of the warnings by their outcome."""

    def __init__(self, card: ModelCard) -> None:
        self._grid, self._step = card.grid, card.grid.step
        self.counts = {label: {"onsets": 0.0, "confirmed": 0.0, "lapsed": 0.0} for label in card.labels}
        self._leads = [0.0] * card.horizon  # confirmed warnings by their lead in steps
        self._steps = 0.0

    def observe(self, begun: Sequence[str], ended: Sequence[FaultWarning]) -> None:
        self._steps += 1
        for label in begun:
            self.counts[label]["onsets"] += 1
        for warning in ended:
            if warning.state != "unverified":
                self.counts[warning.fault][warning.state] += 1
            if warning.lead_seconds is not None:  # one of an earlier model may have had a longer horizon
                self._leads[min(round(warning.lead_seconds / self._step), len(self._leads) - 1)] += 1

    def fade(self, share: float) -> None:
        self.counts = {label: {key: n * share for key, n in counts.items()} for label, counts in self.counts.items()}
        self._leads = [count * share for count in self._leads]
        self._steps *= share

    def add(self, other: "WarningTally") -> None:
        for label, counts in self.counts.items():
            counts.update({key: count + other.counts[label][key] for key, count in counts.items()})
        self._leads = [own + theirs for own, theirs in zip(self._leads, other._leads, strict=True)]
        self._steps += other._steps

    def figures(self) -> dict[str, Any]:
        totals = {key: sum(counts[key] for counts in self.counts.values()) for key in ("onsets", "confirmed", "lapsed")}
        half = sum(self._leads) / 2
        median = next(steps for steps in range(len(self._leads)) if sum(self._leads[: steps + 1]) >= half)
        days = self._grid.days(max(1.0, self._steps))
        return (
            totals
            | {"median_lead_seconds": median * self._step, "false_per_day": totals["lapsed"] / days}
            | self._grid.unit_field
        )

    def saved(self) -> list[Any]:
        return [self.counts, self._leads, self._steps]

    def restore(self, saved: list[Any]) -> None:
        self.counts, self._leads, self._steps = saved
