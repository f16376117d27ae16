"""From closed steps to predictions, warnings and alarms."""

from collections.abc import Iterable
from typing import Any

from mpn_runtime.arrays import Array
from mpn_runtime.events import ChannelReading, Event, FaultWarning, Origin, Prediction, Status
from mpn_runtime.features.carried_habits import is_in_date
from mpn_runtime.features.window import InputWindow
from mpn_runtime.forecast.alarms import AlarmTracker
from mpn_runtime.forecast.drivers import drivers_of, recent
from mpn_runtime.forecast.health import InputHealth
from mpn_runtime.forecast.predictor import Predictor
from mpn_runtime.forecast.relapses import SINCE_CLEARING, relapse_chances
from mpn_runtime.forecast.required_inputs import RequiredInputs
from mpn_runtime.forecast.running_score import RunningScore
from mpn_runtime.forecast.snapshot import dump_arrays, load_arrays, load_steps
from mpn_runtime.forecast.unusual import EpisodeTracker, reading_of, score_of
from mpn_runtime.forecast.warning_tracker import WarningTracker
from mpn_runtime.model.model_file import ModelFile
from mpn_runtime.stream.assembly import Step
from mpn_runtime.stream.plans import Plans
from mpn_runtime.text.wording import listed

_NO_FAULTS = "watching for unusual behaviour; this model knows no faults, and raises no warnings"
_ACTIVE = {1.0: True, 0.0: False}


class Forecaster:
    """Runs one machine's model on each closed step, and makes the events."""

    def __init__(self, model: ModelFile, origin: Origin) -> None:
        self._card = card = model.card
        self._labels = card.labels
        self._checksum = model.checksum
        self._origin = origin
        self.window = InputWindow(card)
        self.has_model = bool(model.content)
        if self.has_model:
            self._predictor = Predictor.verified(model, self.window.inputs)
        self.plans = Plans(card)
        self.alarms = AlarmTracker(card, origin)
        self.warning_tracker = WarningTracker(card, origin)
        self.unusual = EpisodeTracker(card, self.window.layout, origin)
        self._drivers_now: dict[int, tuple[str, ...]] = {}
        self.health = InputHealth(card, self.window.layout)
        self.required_inputs = RequiredInputs(card)
        self.running_score = RunningScore(card)
        self.phase = ""  # "warming_up", "predicting" or "stale"; without a model, "recording"
        self.latest: Prediction | None = None
        self.leading_readings: dict[str, ChannelReading | None] = {}  # by fault, when it was last warned of
        self._saved_likeliest: tuple[str, float] | None = None

    def advance(self, step: Step, quietly: bool = False) -> list[Event]:
        """`quietly` takes the step into the history and predicts nothing."""
        window, notes = self.window, self._take_in(step)
        plan = self.plans.ahead_of(step.number)
        active = list(map(_ACTIVE.get, step.states))
        begun = self.warning_tracker.note_states(step.number, active)
        if quietly:
            return []

        time = self._card.grid.text(step.number)
        ended = self.warning_tracker.judge(step.number, active)
        phase = "stale" if window.is_stale else "predicting" if window.is_warm else "warming_up"
        if not self.has_model:
            phase = "recording"
        events: list[Event] = [] if phase == self.phase else self._enter(phase, step.number)
        if phase != "predicting":
            return [*events, *ended]
        if tally := self.running_score.warnings:
            tally.observe(begun, ended)
        if change := self.required_inputs.check(self.health.problems, active):
            events.append(Status(time, self._origin.model, *change, **self._origin.fields))

        if None in active and self._card.fault_feedback:
            unknown = [label for label, state in zip(self._labels, active, strict=True) if state is None]
            notes.append("fault state not reported" + (f": {listed(unknown)}" if len(unknown) < len(active) else ""))
        if plan is None and self._card.planned_context:
            notes.append("no plan for the steps ahead: setpoints are guessed")
        window.look_ahead(plan)
        return events + self._predict(step.number, time, active, tuple(notes), ended)

    def _take_in(self, step: Step) -> list[str]:
        """Returns what is wrong with its inputs."""
        window = self.window
        if step.gone:
            window.channels.forget(step.gone)
        window.advance(step.number, step.readings, step.states)
        return self.health.check(window.channels.values) if step.readings else []

    def _predict(
        self, index: int, time: str, active: list[bool | None], notes: tuple[str, ...], ended: list[FaultWarning]
    ) -> list[Event]:
        """The prediction comes first: what follows it may make the gateway save the step as done."""
        predictor = self._predictor
        predictor.run()
        predicted, probability = predictor.decision.tolist(), predictor.probability.tolist()
        self._drivers_now.clear()
        steps, due = predictor.steps.tobytes(), self._due_warnings()
        raised = self.warning_tracker.raise_due(index, due, self._drivers) if due else []
        for warning in raised:
            self.leading_readings[warning.fault] = self._leading_reading(warning.drivers)
        warned = self.warning_tracker.open if self._card.warning_rule else None
        (name, machine, unit), found = self._origin, (self._labels, predicted, probability, active, steps)
        score, is_unusual, of_episodes = None, None, []
        if self._card.unusual:
            of_episodes = self.unusual.update(index, score := score_of(predictor), predictor, True in active)
            is_unusual = bool(self.unusual.open)
        self.latest = Prediction(time, name, notes, *found, "prediction", warned, machine, unit, score, is_unusual)
        events: list[Event] = [self.latest, *ended, *raised, *of_episodes]
        if self.alarms.open or True in predicted:
            events += self.alarms.update(index, predicted, probability, active, steps, self._drivers)
        if self._labels and self.running_score.observe(predicted, active):
            events.append(
                Status(
                    time,
                    name,
                    "score",
                    self.running_score.summary(),
                    self.running_score.scores(),
                    **self._origin.fields,
                )
            )
        return events

    def _due_warnings(self) -> dict[int, tuple[float, int]]:
        """By fault: the probability that it begins, and the step ahead by which half of that is reached."""
        rule, begun_by = self._card.warning_rule, self._predictor.begun_by
        if rule is None:
            return {}
        chances = {}
        if max(begun_by[:, -1].tolist()) > rule.boundary:
            chances = {fault: float(begun_by[fault, -1]) for fault in rule.is_due(begun_by).nonzero()[0].tolist()}
        if rule.relapsing and (habits := self.window.faults) and 0 in habits.features[:, SINCE_CLEARING].tolist():
            for fault, chance in enumerate(relapse_chances(habits.features, self._card.horizon).tolist()):
                if chance and fault in rule.relapsing and fault not in chances:
                    chances[fault], self._drivers_now[fault] = chance, (recent(self._labels[fault]),)
        return {
            fault: (chance, 1 + int((2 * begun_by[fault] < begun_by[fault, -1]).sum()))
            for fault, chance in sorted(chances.items())
        }

    def chances_ahead(self) -> list[list[float]]:
        """For each fault, that it has begun by each step after the last prediction's."""
        chances: list[list[float]] = self._predictor.begun_by.astype(float).round(3).tolist()
        return chances

    @property
    def likeliest(self) -> tuple[str, float] | None:
        """Of the faults that were off at the last prediction, the likeliest to begin, with its chance."""
        if self.latest is None:
            return self._saved_likeliest
        chances = self._predictor.begun_by[:, -1].tolist() if self._card.warning_rule else self.latest._probability
        off = [
            pair
            for pair, is_on in zip(zip(chances, self._labels, strict=True), self.latest._active, strict=True)
            if not is_on
        ]
        return (max(off)[1], round(max(off)[0], 4)) if off else None

    def give_up(self, time: str) -> list[Event]:
        """Ends what is open."""
        cleared = [self.alarms.clear(label, time) for label in list(self.alarms.open)]
        return [*self.warning_tracker.give_up(time), *cleared, *self.unusual.give_up(time)]

    @property
    def expected(self) -> Array:
        """For each channel's column at the last prediction, what the others let one expect."""
        return self._predictor.expected

    def _drivers(self, fault: int) -> tuple[str, ...]:
        if fault not in self._drivers_now:  # a warning and an alarm may ask at one step
            self._drivers_now[fault] = drivers_of(fault, self.window, self._predictor)
        return self._drivers_now[fault]

    def _leading_reading(self, drivers: tuple[str, ...]) -> ChannelReading | None:
        """Of the strongest driver that is a channel and has a reading."""
        places = {channel.name: i for i, channel in enumerate(self._card.channels)}
        owners, now = self.window.layout.channel_of_column, self.window.past[-1]
        found = (reading_of(self._card, owners, places[name], now, now) for name in drivers if name in places)
        return next(filter(None, found), None)

    def shift_clock(self, steps: int) -> None:
        self.window.shift_clock(steps)
        self.warning_tracker.shift_clock(steps)
        self.unusual.shift_clock(steps)

    def announce_warming_up(self, index: int) -> list[Event]:
        """For the first step, which stays open for a while. The user should hear at once that it has arrived."""
        if self.window.steps_seen or self._card.window < 2 or not self.has_model:
            return []
        return self._enter("warming_up", index, open_steps=1)

    def has_no_readings(self, lost_since: Iterable[int]) -> bool:
        """Whether every sensor was missing at the last step, or is by now. Setpoints alone tell nothing of a plant."""
        missing = {*self.health.problems.get("missing", ()), *(self._card.channels[i].name for i in lost_since)}
        sensors = [channel for channel in self._card.channels if not channel.context] or self._card.channels
        return bool(missing) and all(channel.name in missing for channel in sensors)

    def _enter(self, phase: str, index: int, open_steps: int = 0) -> list[Event]:
        card = self._card
        self.phase = phase
        self.running_score.interrupt()
        needed = "sensor reading" if card.channels else "fault state"
        left = card.window - self.window.steps_seen - open_steps
        message = {
            "stale": f"input too stale to predict from: no {needed} in the last {card.window} steps",
            "warming_up": f"warming up: first prediction in {left} steps ({card.grid.length_text(left)})",
            "recording": "steps are arriving, and are being recorded",
            "predicting": f"predicting {card.grid.length_text(card.horizon)} ahead" if card.faults else _NO_FAULTS,
        }[phase]
        if phase == "warming_up" and card.habits:
            message += self._habits_note(index)
        if phase == "predicting" and card.warning_rule and card.warning_rule.is_silent:
            message += f"; this model raises no warnings{card.warning_rule.exception}, as none held up in its history"
        return [Status(card.grid.text(index), self._origin.model, phase, message, **self._origin.fields)]

    def _habits_note(self, index: int) -> str:
        if is_in_date(self._card, index):
            return "; the faults' habits are known from the model file"
        is_later: bool = index > self._card.habits["last_step"]
        return "; the habits in the model file are too old, and are learned anew" if is_later else ""

    def saved(self, is_whole: bool = True) -> dict[str, Any]:
        """Unless it is whole, `restore` needs the last one that was, and the steps since."""
        window = self.window
        rest: dict[str, Any] = {"checksum": self._checksum, "phase": self.phase, "likeliest": self.likeliest}
        rest |= {
            "plans": self.plans.saved(),
            "score": self.running_score.saved(),
            "lacks": self.required_inputs.saved(),
        }
        if not is_whole:
            return rest
        return rest | {
            "arrays": dump_arrays(window.arrays() | self.health.arrays()),
            "window": [window.index, window.steps_seen, window.silent_steps],
            "was_warm": window.is_warm,
            "was_stale": window.is_stale,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        if "arrays" in saved:
            self._restore_window(saved)
        for step in load_steps(self._card, saved.get("steps", []), saved.get("columns")):
            self._take_in(step)
        self.phase = saved["phase"]
        self.plans.restore(saved["plans"])
        self.required_inputs.restore(saved["lacks"])
        if (likeliest := saved["likeliest"]) and likeliest[0] in self._labels:
            self._saved_likeliest = likeliest[0], likeliest[1]
        if self.has_model and saved["checksum"] == self._checksum:  # a new model starts its own score
            self.running_score.restore(saved["score"])

    def _restore_window(self, saved: dict[str, Any]) -> None:
        window = self.window
        window.index, window.steps_seen, window.silent_steps = saved["window"]
        load_arrays(window.arrays() | self.health.arrays(), saved["arrays"])
        if window.index is not None and saved["checksum"] != self._checksum:
            window.take_carried_habits(window.index + 1)
        if saved["was_warm"]:
            window.steps_seen = max(window.steps_seen, self._card.window)
        if saved["was_stale"]:
            window.silent_steps = self._card.window
