"""What an output has to do: connect, write and close. `BufferedOutput` does the rest for all of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container
from typing import TYPE_CHECKING, NamedTuple

from mpn_runtime.events import DURABLE_TYPES, Event
from mpn_runtime.gateway.status import MachineStatus

if TYPE_CHECKING:
    from mpn_runtime.gateway.sinks.buffered import BufferedOutput

# Takes the outcome of a write, from any thread: None once it has arrived, or a sentence that says why it was refused.
Done = Callable[[str | None], None]


class Outgoing(NamedTuple):
    """A message for a sink to write: an encoded event, or a retained value."""

    kind: str
    payload: str
    number: int | None = None  # of one that waits in the outbox, of which only the kind and the payload are kept
    machine: str | None = None
    event: Event | None = None


class Sink(ABC):
    """One plant's output. It is called on the gateway's loop, and must never keep that waiting."""

    name: str  # that of its outbox in the state, so it stays for good
    title: str  # as messages call it
    peer = ""  # what is at the other end, such as "broker", where a connection can be lost
    address = ""
    types: Container[str] = ("prediction", "status", *DURABLE_TYPES)  # of the events that it takes
    stored_types: Container[str] = DURABLE_TYPES  # these wait in the outbox until they have arrived
    retained_types: Container[str] = ()  # each machine's latest is written again on every new connection

    def connect(self, output: "BufferedOutput") -> None:
        """Nothing is written until it calls `output.opened`, and nothing from `output.lost` to the next."""
        output.opened()

    @abstractmethod
    def write(self, message: Outgoing, done: Done) -> bool:
        """True if that settles it. Otherwise it calls `done` later, unless the connection is lost first."""

    def close(self) -> None:  # noqa: B027
        """Called once, when no further event will come."""

    def encode(self, event: Event) -> str:
        return event.to_json()

    def retained(self, status: MachineStatus | None) -> dict[str, str]:
        """By kind, what it keeps up to date of a machine's status. For one that is gone, each is empty."""
        return {}

    @property
    def trouble(self) -> str | None:
        """What keeps it from delivering, other than its peer being away, refusing or not answering."""
        return None
