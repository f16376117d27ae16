"""Tells which of the inputs that a model relies on it lacks."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from mpn_runtime.forecast.drivers import recent
from mpn_runtime.model.card import ModelCard
from mpn_runtime.text.wording import listed

_STEPS_TO_RECOVER = 3  # before that is said, or an input that comes and goes would fill the outbox


class MissingInput(NamedTuple):
    """An input that the model relies on, and what is wrong with it."""

    name: str
    kind: str  # "channel" or "fault"
    problem: str  # "missing" or "stuck"

    def __str__(self) -> str:
        return f"{'the state of ' * (self.kind == 'fault')}{self.name[:100]} is {self.problem}"


def missing_inputs_text(missing_inputs: Iterable[MissingInput]) -> str:
    return listed(map(str, missing_inputs), 4, 130)


def risk_text(card: ModelCard) -> str:
    risk = "miss faults or warn falsely" if card.raises_warnings else "miss a change"
    return f"The model relies on that, so it may {risk}"


def _inputs_relied_on(card: ModelCard) -> set[str]:
    """As `relies_on` names them. Where a model file does not say, or only looks for the unusual, all count."""
    channels, rule = {channel.name for channel in card.channels}, card.warning_rule
    found = channels if card.unusual and not card.raises_warnings else set()
    for i, label in enumerate(card.labels if rule else ()):
        assert rule
        shares = card.relies_on.get(label)
        if rule.boundary_of(i) < 1:  # where its history showed nothing steady, the fault's own habits count
            found |= {*channels, *map(recent, card.labels)} if shares is None else set(shares) or {recent(label)}
        elif i in rule.relapsing:
            found.add(recent(label))
    return found


class RequiredInputs:
    """Follows which of the inputs that the model relies on are missing."""

    def __init__(self, card: ModelCard) -> None:
        inputs, self._card = _inputs_relied_on(card), card
        self._channels = {channel.name for channel in card.channels} & inputs
        self._faults = [i for i, label in enumerate(card.labels) if recent(label) in inputs and card.fault_feedback]
        self.missing_inputs: list[MissingInput] = []  # at the last step that was predicted
        self._announced: set[MissingInput] = set()
        self._whole_steps = 0

    def among(self, channels: Iterable[int], faults: Iterable[int]) -> list[MissingInput]:
        """Of these missing inputs."""
        names, card = (self._card.channels[i].name for i in sorted(channels)), self._card
        missing_inputs = [MissingInput(name, "channel", "missing") for name in names if name in self._channels]
        return missing_inputs + [
            MissingInput(card.labels[i], "fault", "missing") for i in sorted(faults) if i in self._faults
        ]

    def check(self, problems: dict[str, list[str]], active: Sequence[bool | None]) -> tuple[str, str] | None:
        """For each step that is predicted. Returns a status's code and message, if there is news."""
        if not (problems or self._announced or None in active):
            self.missing_inputs = []
            return None
        ill = ((name, problem) for problem in ("missing", "stuck") for name in problems.get(problem, ()))
        missing_inputs = [MissingInput(name, "channel", problem) for name, problem in ill if name in self._channels]
        self.missing_inputs = missing_inputs = missing_inputs + self.among(
            (), (i for i in self._faults if active[i] is None)
        )
        self._whole_steps = 0 if missing_inputs else self._whole_steps + 1
        if not self._announced.issuperset(missing_inputs):
            self._announced.update(missing_inputs)
            return "degraded", f"{missing_inputs_text(missing_inputs)}. {self._consequence}"
        if self._announced and self._whole_steps >= _STEPS_TO_RECOVER:
            self._announced.clear()
            return "inputs_restored", "the model has all the inputs that it relies on again"
        return None

    @property
    def _consequence(self) -> str:
        if self._card.raises_warnings and not self._card.relies_on:
            return "This model file does not say what it relies on, so every input counts. A new export would say"
        return risk_text(self._card)

    def saved(self) -> list[Any]:
        return [self.missing_inputs, sorted(self._announced), self._whole_steps]

    def restore(self, saved: list[Any]) -> None:
        missing_inputs, announced, self._whole_steps = saved
        own = self._channels | {self._card.labels[i] for i in self._faults}
        self.missing_inputs = [MissingInput(*each) for each in missing_inputs if each[0] in own]
        self._announced = {MissingInput(*each) for each in announced}
