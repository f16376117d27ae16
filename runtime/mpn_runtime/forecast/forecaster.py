"""From closed steps to predictions and alarms."""

from pathlib import Path
from typing import Any

from mpn_runtime.events import Event, Prediction, Status
from mpn_runtime.features.window import InputWindow
from mpn_runtime.forecast.alarms import Alarms
from mpn_runtime.forecast.drivers import drivers_of
from mpn_runtime.forecast.health import InputHealth
from mpn_runtime.forecast.predictor import Predictor
from mpn_runtime.forecast.scorekeeper import Scorekeeper
from mpn_runtime.forecast.snapshot import dump_arrays, load_arrays
from mpn_runtime.model.model_file import ModelFile
from mpn_runtime.stream.assembly import Step
from mpn_runtime.stream.plans import Plans
from mpn_runtime.text.wording import duration_text, listed

_ACTIVE = {1.0: True, 0.0: False}


class Forecaster:
    def __init__(self, model: ModelFile, path: Path, name: str) -> None:
        self._card = card = model.card
        self._labels = card.labels
        self._checksum = model.checksum
        self._name = name
        self.window = InputWindow(card)
        self._predictor = Predictor.verified(model, path, self.window.inputs)
        self.plans = Plans(card)
        self.alarms = Alarms(card, name)
        self.health = InputHealth(card, self.window.layout)
        self.scorekeeper = Scorekeeper(card)
        self.phase = ""  # "warming_up", "predicting" or "stale"

    def advance(self, step: Step, quietly: bool = False) -> list[Event]:
        """`quietly` takes the step into the history and predicts nothing."""
        window = self.window
        window.advance(*step)
        plan = self.plans.ahead_of(step.number)
        warnings = self.health.check(window.channels.values) if step.readings else []
        if quietly:
            return []
        time = self._card.grid.text(step.number)
        phase = "stale" if window.is_stale else "predicting" if window.is_warm else "warming_up"
        events: list[Event] = [] if phase == self.phase else self._enter(phase, time)
        if phase != "predicting":
            return events

        window.look_ahead(plan)
        predictor = self._predictor
        predictor.run()
        predicted, probability = predictor.decision.tolist(), predictor.probability.tolist()
        steps = predictor.steps.tobytes()
        active = list(map(_ACTIVE.get, step.states))
        if None in active and self._card.fault_feedback:
            unknown = [label for label, state in zip(self._labels, active, strict=True) if state is None]
            warnings.append("fault state not reported" + (f": {listed(unknown)}" if len(unknown) < len(active) else ""))
        if plan is None and self._card.planned_context:
            warnings.append("no plan for the steps ahead: setpoints are guessed")
        events.append(
            Prediction(time, self._name, tuple(warnings), self._labels, predicted, probability, active, steps)
        )
        if self.alarms.open or True in predicted:
            events += self.alarms.update(step.number, predicted, probability, active, steps, self._drivers)
        if self.scorekeeper.observe(predicted, active):
            events.append(Status(time, self._name, "score", self.scorekeeper.summary(), self.scorekeeper.scores()))
        return events

    def _drivers(self, fault: int) -> tuple[str, ...]:
        return drivers_of(fault, self.window, self._predictor)

    def _enter(self, phase: str, time: str) -> list[Event]:
        card = self._card
        self.phase = phase
        self.scorekeeper.interrupt()
        needed = "sensor reading" if card.channels else "fault state"
        left = card.window - self.window.steps_seen
        message = {
            "stale": f"input too stale to predict from: no {needed} in the last {card.window} steps",
            "warming_up": f"warming up: first prediction in {left} steps ({duration_text(left * card.grid.step)})",
            "predicting": f"predicting {duration_text(card.horizon * card.grid.step)} ahead",
        }[phase]
        return [Status(time, self._name, phase, message)]

    def saved(self) -> dict[str, Any]:
        window = self.window
        return {
            "checksum": self._checksum,
            "arrays": dump_arrays(window.arrays() | self.health.arrays()),
            "window": [window.index, window.steps_seen, window.silent_steps],
            "was_warm": window.is_warm,
            "was_stale": window.is_stale,
            "phase": self.phase,
            "plans": self.plans.saved(),
            "score": self.scorekeeper.saved(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        window = self.window
        load_arrays(window.arrays() | self.health.arrays(), saved["arrays"])
        window.index, window.steps_seen, window.silent_steps = saved["window"]
        if saved["was_warm"]:
            window.steps_seen = max(window.steps_seen, self._card.window)
        if saved["was_stale"]:
            window.silent_steps = self._card.window
        self.phase = saved["phase"]
        self.plans.restore(saved["plans"])
        if saved["checksum"] == self._checksum:  # a new model starts its own score
            self.scorekeeper.restore(saved["score"])
