"""Hands each message of a plant to its machine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from mpn_runtime.errors import RecordError
from mpn_runtime.events import Event
from mpn_runtime.machines.asset import Asset
from mpn_runtime.machines.machine import MachineMonitor
from mpn_runtime.machines.options import MonitorOptions
from mpn_runtime.model.model_file import ModelFile
from mpn_runtime.stream.plans import Plans
from mpn_runtime.tags.envelope import Envelope
from mpn_runtime.tags.items import LineReader

if TYPE_CHECKING:
    from mpn_runtime.tags.matching import Matcher

M = TypeVar("M", bound=MachineMonitor)
NewMachine = Callable[[ModelFile, MonitorOptions, str | None], M]
# Each machine's key, with its state, or None where that cannot be read.
MachineStates = Iterable[tuple[str, dict[str, Any] | None]]


class Router(ABC, Generic[M]):
    """A plant's machines, one or many. It decodes each line once, and gives it to the machine that it is of."""

    machines: dict[str, M]  # by `machine_key`; that of a plant's only machine is empty
    whole: Asset  # speaks for the plant

    def __init__(self, options: MonitorOptions) -> None:
        self.options = options
        self._readers: dict[str, LineReader] = {}
        self._matcher: tuple[ModelFile, Matcher] | None = None

    def take(self, envelope: Envelope) -> list[Event]:
        try:
            envelope.item = self._reader_of(envelope.source).item_of(envelope.item)
            events = [] if envelope.item is None else self._route(envelope)
        except RecordError as error:
            self.whole.refuse(error)
            events = []
        return events + self.whole.reports()

    def _reader_of(self, source: str) -> LineReader:
        return self._readers.get(source) or self._readers.setdefault(source, LineReader(self.whole.errors.add))

    @property
    def matcher(self) -> "Matcher":
        """Of the present model. A source's thread may ask it."""
        model, known = self.whole.model, self._matcher
        if known is None or known[0] is not model:
            from mpn_runtime.tags.matching import Matcher

            self._matcher = known = model, Matcher(model.card, self.options.tags)
        return known[1]

    @abstractmethod
    def _route(self, envelope: Envelope) -> list[Event]: ...

    @abstractmethod
    def tick(self) -> list[Event]: ...

    @abstractmethod
    def finish(self, input_ended: bool) -> list[Event]: ...

    @abstractmethod
    def replace_model(self, model: ModelFile) -> list[Event]: ...

    @property
    def last_closed(self) -> int | None:
        """The step that is over for every machine, also for any that is yet to come."""
        return None

    @abstractmethod
    def use_plans(self, plans: Plans) -> None:
        """Replaces the planned setpoints."""

    @abstractmethod
    def saved(self) -> dict[str, Any]:
        """The plant's state. A family's machines each have their own beside it."""

    @abstractmethod
    def restore(self, saved: dict[str, Any], machine_states: MachineStates = ()) -> list[Event]: ...


class OneMachine(Router[M]):
    """The router of a plant that is one machine."""

    def __init__(self, model: ModelFile, options: MonitorOptions, new_machine: NewMachine[M]) -> None:
        super().__init__(options)
        self.whole = self._machine = new_machine(model, options, None)
        self.machines = {"": self._machine}

    def _route(self, envelope: Envelope) -> list[Event]:
        return self._machine.take(envelope)

    def tick(self) -> list[Event]:
        return self._machine.tick()

    def finish(self, input_ended: bool) -> list[Event]:
        return self._machine.finish(input_ended)

    def replace_model(self, model: ModelFile) -> list[Event]:
        return self._machine.replace_model(model)

    @property
    def last_closed(self) -> int | None:
        return self._machine.stream.assembler.last_closed

    def use_plans(self, plans: Plans) -> None:
        self._machine.forecaster.plans = plans

    def saved(self) -> dict[str, Any]:
        return self._machine.saved()

    def restore(self, saved: dict[str, Any], machine_states: MachineStates = ()) -> list[Event]:
        return self._machine.restore(saved)
