"""Turns decisions into alarms. An alarm is raised by the SVM's decision and clears well below it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from mpn_runtime.events import Alarm, Origin
from mpn_runtime.model.card import ModelCard


def stays_raised(predicted: Any, probability: Any, clear_below: Any) -> Any:
    """For one step, or for arrays of many."""
    return predicted | (probability >= clear_below)


class AlarmTracker:
    """Raises and clears one machine's alarms."""

    def __init__(self, card: ModelCard, origin: Origin) -> None:
        self._card = card
        self._labels = card.labels
        self._origin = origin
        self.open: dict[str, Alarm] = {}

    def update(
        self,
        index: int,
        predicted: Sequence[bool],
        probability: Sequence[float],
        active: Sequence[bool | None],
        steps: bytes,
        drivers_of: Callable[[int], tuple[str, ...]],
    ) -> list[Alarm]:
        events = []
        for i, label in enumerate(self._labels):
            if label in self.open:
                if not stays_raised(predicted[i], probability[i], self._card.clear_below[i]):
                    events.append(self.clear(label, self._card.grid.text(index), probability[i], active[i]))
            elif predicted[i]:
                ahead = steps[i :: len(self._labels)]
                self.open[label] = self._raised(label, index, probability[i], active[i], ahead, drivers_of(i))
                events.append(self.open[label])
        return events

    def _raised(
        self, label: str, index: int, probability: float, active: bool | None, ahead: bytes, drivers: tuple[str, ...]
    ) -> Alarm:
        # With no single step likely enough, all that is known is "somewhere in the horizon".
        first, last = (ahead.find(1), ahead.rfind(1)) if 1 in ahead else (0, len(ahead) - 1)
        time, start, end = map(self._card.grid.text, (index, index + 1 + first, index + 1 + last))
        episode = f"{self._origin}/{label}/{time}"
        rounded = round(probability, 4)
        claim = rounded, active, start, end, drivers
        return Alarm(
            time, self._origin.model, f"{episode}/raised", episode, label, "raised", *claim, **self._origin.fields
        )

    def clear(self, label: str, time: str, probability: float = 0.0, active: bool | None = None) -> Alarm:
        raised = self.open.pop(label)
        return replace(
            raised,
            time=time,
            id=f"{raised.episode}/cleared",
            state="cleared",
            probability=round(probability, 4),
            active=active,
            drivers=(),
        )

    def saved(self) -> list[dict[str, Any]]:
        return [alarm.to_dict() for alarm in self.open.values()]

    def restore(self, saved: list[dict[str, Any]], time: str) -> list[Alarm]:
        """Reopen saved alarms. Those of faults that this model lacks could never clear, so they clear now."""
        self.open = {alarm["fault"]: Alarm(**alarm | {"drivers": tuple(alarm["drivers"])}) for alarm in saved}
        return [self.clear(label, time) for label in list(self.open) if label not in self._labels]
