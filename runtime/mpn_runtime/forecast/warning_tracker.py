"""Raises warnings, and judges each one. A fault has at most one open, and none is withdrawn."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from mpn_runtime.events import FaultWarning, Origin
from mpn_runtime.model.card import ModelCard

Ending = Literal["confirmed", "lapsed", "unverified"]


def has_lapsed(is_off_at_deadline: Any, steps_reported: Any, steps: int) -> Any:  # of one warning, or of arrays
    """A few missing reports must not excuse a false warning, or a patchy stream would flatter the score."""
    return is_off_at_deadline & (2 * steps_reported >= steps)


@dataclass(slots=True)
class _Claim:
    """An open warning, with what it takes to judge it."""

    warning: FaultWarning
    raised: int
    deadline: int
    was_seen_off: bool  # otherwise a fault that is on may have been so all along
    steps_reported: int = 0


class WarningTracker:
    """Raises and ends one machine's warnings.

    Call `judge` on every step, and then `raise_due` on those that were predicted.
    """

    def __init__(self, card: ModelCard, origin: Origin) -> None:
        self._card = card
        self._labels = card.labels
        self._origin = origin
        self._claims: dict[str, _Claim] = {}
        # Each fault's last reported state, with its step.
        self._reported: dict[str, tuple[bool, int]] = {}

    @property
    def open(self) -> tuple[FaultWarning, ...]:
        return tuple([claim.warning for claim in list(self._claims.values())])

    def deadlines(self) -> list[tuple[FaultWarning, int]]:
        """The open warnings, each with its last step."""
        return [(claim.warning, claim.deadline) for claim in self._claims.values()]

    def note_states(self, index: int, active: Sequence[bool | None]) -> list[str]:
        """Returns the faults that began at this step."""
        begun = []
        for label, is_on in zip(self._labels, active, strict=True):
            if is_on is not None:
                if is_on and self._state_lately(label, index) is False:
                    begun.append(label)
                self._reported[label] = is_on, index
        return begun

    def states_at(self, index: int | None) -> dict[str, bool]:
        """Of the faults that were reported at this step, if it is the last one."""
        return {label: is_on for label, (is_on, step) in self._reported.items() if step == index}

    def _state_lately(self, label: str, index: int) -> bool | None:
        is_on, step = self._reported.get(label, (None, index))
        return is_on if index - step <= self._card.horizon else None

    def judge(self, index: int, active: Sequence[bool | None]) -> list[FaultWarning]:
        ended = []
        for label, claim in list(self._claims.items()):
            if ending := _ending(claim, index, active[self._labels.index(label)]):
                lead = round((index - claim.raised - 1) * self._card.grid.step, 3) if ending == "confirmed" else None
                ended.append(self._end(label, ending, self._card.grid.text(min(index, claim.deadline)), lead))
        return ended

    def raise_due(
        self, index: int, due: dict[int, tuple[float, int]], drivers_of: Callable[[int], tuple[str, ...]]
    ) -> list[FaultWarning]:
        """`due` gives, by fault, its probability and in how many steps it is expected."""
        raised = []
        for fault, (probability, ahead) in due.items():
            label, deadline = self._labels[fault], index + self._card.horizon
            if label in self._claims or self._state_lately(label, index):
                continue
            time, start, end = map(self._card.grid.text, (index, index + ahead, deadline))
            episode = f"{self._origin}/{label}/{time}/warning"
            claim = (round(probability, 4), start, end, drivers_of(fault))
            named = time, self._origin.model, f"{episode}/raised", episode
            raised.append(FaultWarning(*named, label, "raised", *claim, **self._origin.fields))
            self._claims[label] = _Claim(raised[-1], index, deadline, self._reported.get(label) == (False, index))
        return raised

    def _end(self, label: str, ending: Ending, time: str, lead: float | None = None) -> FaultWarning:
        warning = self._claims.pop(label).warning
        return replace(warning, time=time, id=f"{warning.episode}/{ending}", state=ending, lead_seconds=lead)

    def give_up(self, time: str) -> list[FaultWarning]:
        return [self._end(label, "unverified", time) for label in list(self._claims)]

    def shift_clock(self, steps: int) -> None:
        self._reported = {label: (is_on, step + steps) for label, (is_on, step) in self._reported.items()}
        for claim in self._claims.values():
            claim.raised += steps
            claim.deadline += steps

    def saved(self) -> dict[str, Any]:
        claims = [
            [claim.warning.to_dict(), claim.raised, claim.deadline, claim.was_seen_off, claim.steps_reported]
            for claim in self._claims.values()
        ]
        return {"claims": claims, "reported": self._reported}

    def restore(self, saved: dict[str, Any], time: str, is_same_grid: bool) -> list[FaultWarning]:
        """Reopen saved warnings. Those that this model cannot judge end now, unverified."""
        for warning, *rest in saved["claims"]:
            self._claims[warning["fault"]] = _Claim(
                FaultWarning(**warning | {"drivers": tuple(warning["drivers"])}), *rest
            )
        judged = self._labels if is_same_grid else ()
        self._reported = {label: (is_on, step) for label, (is_on, step) in saved["reported"].items() if label in judged}
        return [self._end(label, "unverified", time) for label in list(self._claims) if label not in judged]


def _ending(claim: _Claim, index: int, is_on: bool | None) -> Ending | None:
    if index > claim.deadline:  # it passed in a gap
        return "unverified"
    if is_on:
        return "confirmed" if claim.was_seen_off else "unverified"
    if is_on is False:
        claim.was_seen_off = True
        claim.steps_reported += 1
    if index < claim.deadline:
        return None
    return "lapsed" if has_lapsed(is_on is False, claim.steps_reported, index - claim.raised) else "unverified"
