"""A plant's machines inside the gateway. Nothing above this asks whether they are one or many."""

from dataclasses import replace
from typing import TYPE_CHECKING

from mpn_runtime.events import Event
from mpn_runtime.forecast.running_score import RunningScore
from mpn_runtime.gateway.plant.liveness import Liveness
from mpn_runtime.gateway.plant.machine import Machine
from mpn_runtime.gateway.plant.machine_status import PlantFacts, status_of_machine, status_of_whole
from mpn_runtime.gateway.plant.wiring import Wiring
from mpn_runtime.gateway.state.machine_logs import MachineLogs
from mpn_runtime.gateway.status import MachineStatus, PlantStatus, Reason, Trouble
from mpn_runtime.machines.options import MonitorOptions
from mpn_runtime.machines.router import OneMachine, Router
from mpn_runtime.model.model_file import ModelFile
from mpn_runtime.stream.timestamper import Age
from mpn_runtime.tags.envelope import Envelope
from mpn_runtime.text.machine_names import machine_key, machine_name

if TYPE_CHECKING:
    from mpn_runtime.gateway.plant.recent_history import RecentHistory
    from mpn_runtime.machines.family import Family


class Machines:
    """A plant's router, with the health of its sources, and the logs in which a family's machines are stored."""

    router: Router[Machine]
    _family: "Family[Machine] | None"

    def __init__(self, model: ModelFile, wiring: Wiring) -> None:
        self._wiring = wiring
        self._alive: dict[str, float] = {}
        self.logs: MachineLogs | None = None
        if not model.card.machine_columns:
            self.router, self._family = OneMachine(model, wiring.options, self._new_machine), None
            self._liveness = self.router.machines[""].liveness
            return
        from mpn_runtime.gateway.sources.naming import naming_of
        from mpn_runtime.machines.family import Family

        naming = naming_of(wiring.plant.own_sources, wiring.plant.tags)
        self.router = self._family = Family(model, replace(wiring.options, naming=naming), self._new_machine)
        self._family.on_change, self.logs = self._note_change, MachineLogs()
        self._liveness = Liveness(self._family, wiring)
        self._alive = self._liveness.alive

    def _new_machine(self, model: ModelFile, options: MonitorOptions, name: str | None) -> Machine:
        machine = Machine(self._wiring, model, options, name)
        for key in self._alive.keys() & machine.liveness.keys:
            machine.liveness.hear(key)
        return machine

    def _note_change(self, key: str, machine: Machine | None) -> None:
        assert self.logs
        if machine is None:
            self.logs.drop(key)
        elif machine.log:
            self.logs.by_key[key] = machine.log

    def expect_those_of_sources(self) -> None:
        """A source may be set up for one machine of a family."""
        for source in self._wiring.plant.own_sources:
            if self._family and (name := machine_name(source.machine)):
                self._family.expect(name)

    def named(self, name: str | None) -> Machine | None:
        return self.router.machines.get(machine_key(name or ""))

    def history_of(self, name: str | None) -> "RecentHistory":
        machine = self.named(name)
        assert machine and machine.history
        return machine.history

    def hear(self, key: str, age: Age) -> None:
        self._liveness.hear(key, age)

    def take(self, envelope: Envelope) -> list[Event]:
        return self.router.take(envelope) + self._liveness.note_input(envelope.age)

    def tick(self) -> list[Event]:
        return self.router.tick() + self._liveness.poll()

    def fed_by(self, key: str) -> list[Liveness]:
        """Of the plant and each machine that reads this source."""
        found = dict.fromkeys([self._liveness, *(machine.liveness for machine in self.router.machines.values())])
        return [each for each in found if key in each.keys]

    @property
    def running_score(self) -> RunningScore:
        scores = [machine.forecaster.running_score for machine in list(self.router.machines.values())]
        return RunningScore.of_all(self.router.whole.card, scores) if self._family else scores[0]

    def status_of(self, name: str | None, facts: PlantFacts) -> MachineStatus | None:
        """Without a name, that of the plant as a whole. None for a machine that is gone."""
        if self._family and name is None:
            return status_of_whole(self._family, self._liveness, facts)
        machine = self.named(name) if self._family or name is None else None
        return status_of_machine(machine, facts) if machine else None

    def status(self, facts: PlantFacts) -> PlantStatus:
        name = self.router.options.name
        each = tuple(status_of_machine(machine, facts) for machine in list(self.router.machines.values()))
        if not self._family:
            return PlantStatus(name, each[0], None)
        whole = status_of_whole(self._family, self._liveness, facts)
        if each and not whole.input_trouble and all(machine.input_trouble for machine in each):
            whole = replace(whole, input_trouble=Trouble(Reason.NO_MACHINE_WATCHED))
        return PlantStatus(name, whole, each)
