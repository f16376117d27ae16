"""The machines of a family: each is taken up when it first sends something of use."""

from collections.abc import Callable, Mapping
from typing import Any

from mpn_runtime.events import Event, Status
from mpn_runtime.forecast.predictor import Predictor
from mpn_runtime.forecast.snapshot import columns_of
from mpn_runtime.machines.asset import Asset
from mpn_runtime.machines.options import MonitorOptions
from mpn_runtime.machines.router import M, MachineStates, NewMachine, Router
from mpn_runtime.model.model_file import ModelFile
from mpn_runtime.stream.error_reports import RateLimitedErrors, without_count
from mpn_runtime.stream.input_stats import InputStats
from mpn_runtime.stream.plans import Plans
from mpn_runtime.tags.envelope import Envelope
from mpn_runtime.tags.machines import MachineFinder, Naming
from mpn_runtime.tags.reading import Batch
from mpn_runtime.tags.vocabulary import Vocabulary
from mpn_runtime.text.machine_names import LONGEST_MACHINE_NAME, MACHINE_KEY, MACHINE_LEVEL, machine_key, machine_name
from mpn_runtime.text.wording import quoted

_MOST_SPARE = 100
# What is wrong with one machine's names is wrong with all of them, so it is said once.
_OF_ALL = frozenset({"unknown_channel", "unknown_fault", "ambiguous_tag", "offset_ignored", "no_match"})


class Family(Router[M], Asset):
    """The router of many machines of one kind. `on_change` hears of each that is added, and with None of its end."""

    def __init__(self, model: ModelFile, options: MonitorOptions, new_machine: NewMachine[M]) -> None:
        super().__init__(options)
        self.whole, self.machines, self._new_machine = self, {}, new_machine
        self.on_change: Callable[[str, M | None], None] = lambda _key, _machine: None
        self.errors, self._input_stats = (
            RateLimitedErrors(options.clock),
            InputStats(model.card.grid.step, options.clock),
        )
        self._finder = MachineFinder(model.card.machine_columns, options.naming or Naming())
        self._retired = {machine_key(machine_name(name)) for name in options.retired}
        # A stray topic, or a message that a broker has retained for years, does not make a machine.
        self._candidates: dict[str, M] = {}
        self._plans: list[Any] = []
        self._use(model)

    def _use(self, model: ModelFile) -> None:
        self._given_model = model
        self._predictor = model.content and Predictor.verified(model)  # keeps the session open for the machines
        blank = self._new_machine(model, self.options, None)
        self.model, self.origin, self._times = blank.model, blank.origin, blank.stream.times
        # The plant's state is that of a machine without a past, so that a model for one machine can start from it.
        self._blank_state = blank.saved(is_whole=False)
        self._words = Vocabulary(self.card, self.matcher)

    @property
    def input_stats(self) -> InputStats:
        return self._input_stats

    @property
    def records(self) -> int:
        return sum(machine.records for machine in list(self.machines.values()))

    @property
    def now(self) -> str:
        return self._gateway_time(self._times)

    def _route(self, envelope: Envelope) -> list[Event]:
        events: list[Event] = []
        for name, item in self._finder.parts(envelope.item, envelope.topic, envelope.source, self._words):
            if name is None:
                for each in self.machines.values():
                    events += self._without_shared(each.take(envelope.with_item(item)))
            elif not name:
                self._note_nameless(item, envelope.topic)
            elif (key := machine_key(name[: LONGEST_MACHINE_NAME + 1])) in self._retired:
                continue
            elif isinstance(item, Mapping) and item.get("retired") is True:
                events += self._drop(key) if envelope.age != "retained" else []
            elif machine := self.machines.get(key) or self._candidate(key, name):
                events += self._take_for(key, machine, envelope.with_item(item))
        return events

    def _take_for(self, key: str, machine: M, envelope: Envelope) -> list[Event]:
        accepted, records = machine.input_stats.accepted, machine.records
        events = machine.take(envelope)
        if machine.input_stats.accepted > accepted:
            self._input_stats.accept()
        elif key not in self.machines and machine.input_stats.refusal:
            self._input_stats.refuse(machine.input_stats.refusal)
        if key in self._candidates and machine.records > records and envelope.age != "retained" and self._has_room(key):
            self._admit(key, self._candidates.pop(key))
            events.insert(0, machine.status("machine_added", "a new machine; it is watched from now on"))
        own = self._without_shared(events, is_member=key in self.machines)
        return own if key in self.machines else []

    def _candidate(self, key: str, name: str) -> M | None:
        if len(name) > LONGEST_MACHINE_NAME:
            self._refuse("no_machine", f"{quoted(name)} is too long to be a machine's name")
            return None
        if not self._has_room(name):
            return None
        if key not in self._candidates:
            if len(self.machines) + len(self._candidates) >= self.options.most_machines + _MOST_SPARE:
                del self._candidates[next(iter(self._candidates))]
            self._candidates[key] = self._new(name)
        return self._candidates[key]

    def _new(self, name: str) -> M:
        machine = self._new_machine(self._given_model, self.options, name)
        machine.forecaster.plans.restore(self._plans)
        return machine

    def _has_room(self, name: str) -> bool:
        if len(self.machines) < (most := self.options.most_machines):
            return True
        self._refuse(
            "too_many_machines",
            f"the machine {quoted(name)} is not watched: the limit is {most:,} machines. Raise it with "
            "--max-machines, or drop those that are gone with --retired",
        )
        return False

    def _note_nameless(self, item: Any, topic: str) -> None:
        if isinstance(item, Batch) and not any(map(self._words.is_of_use, item.readings)):
            return
        what = quoted(item.readings[0].name, 200) if isinstance(item, Batch) else "a record"
        if topic:
            what += f" on {quoted(topic, 200)}"
        self._refuse(
            "no_machine",
            f'nothing says which machine {what} is of. Send a "{MACHINE_KEY}" with it, write {MACHINE_LEVEL} into the '
            "topic or the tag map, or give --machine NAME",
        )

    def _refuse(self, code: str, message: str) -> None:
        self.errors.add(code, message)
        self._input_stats.refuse(code)

    def _without_shared(self, events: list[Event], is_member: bool = True) -> list[Event]:
        kept = []
        for event in events:
            if isinstance(event, Status) and "count" in event.details and (event.code in _OF_ALL or not is_member):
                message = without_count(event.message, event.details["count"])
                self.errors.add(event.code, f"machine {quoted(event.machine)}: {message}")
            else:
                kept.append(event)
        return kept

    def expect(self, name: str) -> None:
        """Adds a machine before it has sent anything, so that it is missed if it never does."""
        if (key := machine_key(name)) not in self.machines and key not in self._retired:
            self._admit(key, self._new(name))

    def _admit(self, key: str, machine: M) -> None:
        self.machines[key] = machine
        self.on_change(key, machine)

    def _drop(self, key: str) -> list[Event]:
        """If it sends again, it is a new machine."""
        self._candidates.pop(key, None)
        if (machine := self.machines.pop(key, None)) is None:
            return []
        events = [*machine.retire(), machine.status("machine_dropped", "retired: it is no longer watched")]
        self.on_change(key, None)
        return events

    def tick(self) -> list[Event]:
        events: list[Event] = []
        for machine in self.machines.values():
            accepted = machine.input_stats.accepted
            events += machine.tick()
            if machine.input_stats.accepted > accepted:  # steps go on where values stand
                self._input_stats.accept()
        return self._without_shared(events) + self.reports()

    def finish(self, input_ended: bool) -> list[Event]:
        events = [event for machine in self.machines.values() for event in machine.finish(input_ended)]
        return self._without_shared(events) + self.reports(final=True)

    def replace_model(self, model: ModelFile) -> list[Event]:
        saved = self._blank_state
        self._use(model)
        self._candidates.clear()
        ended = [event for machine in self.machines.values() for event in machine.replace_model(model)]
        return self._take_over(saved) + [event for event in ended if event.type != "status"]

    def use_plans(self, plans: Plans) -> None:
        self._plans = plans.saved()
        for machine in self.machines.values():
            machine.forecaster.plans.replace_with(self._plans)

    def saved(self) -> dict[str, Any]:
        columns = columns_of(self.card) if self.model.content else None  # without a model, each machine has its own
        return self._blank_state | {"headers": self._finder.headers, "columns": columns}

    def restore(self, saved: dict[str, Any], machine_states: MachineStates = ()) -> list[Event]:
        """A machine whose state makes no sense starts anew."""
        self._finder.headers = dict(saved["headers"])
        events = self._take_over(saved)
        for key, state in machine_states:
            try:
                events += self._restore_machine(key, state, saved["columns"])
            except (LookupError, TypeError, ValueError):
                self.on_change(key, None)
                message = f"the saved state of the machine {quoted(key)} was corrupt, so it warms up anew"
                events.append(self.status("store_corrupt", message))
        return events

    def _take_over(self, saved: dict[str, Any]) -> list[Event]:
        """Tells of a new grid, and ends what was open if the plant used to be one machine."""
        before = self._new_machine(self._given_model, self.options, None)
        return before.restore(saved) + before.retire()

    def _restore_machine(self, key: str, state: dict[str, Any] | None, columns: Any) -> list[Event]:
        if state is None:
            raise ValueError("unreadable")
        state["forecaster"]["columns"] = columns
        machine = self._new(state["machine"])
        events = machine.restore(state)
        self._admit(key, machine)
        return events + self._drop(key) if key in self._retired else events
