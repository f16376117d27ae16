"""What all sources share."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from mpn_runtime.errors import reason_of
from mpn_runtime.gateway.system.backoff import Backoff
from mpn_runtime.stream.timestamper import Age
from mpn_runtime.tags.reading import Batch

# What a reader says of a tag that the model does not need, but that a recording takes while there is room.
ONLY_RECORDED, MOST_ONLY_RECORDED = 2, 2000


@dataclass(frozen=True)
class Notice:
    """A code and a message for the user, which become a status event."""

    code: str
    message: str


@dataclass(frozen=True)
class Ended:
    """The source will send nothing more; `error` says why, unless the input simply ran out."""

    error: str | None = None


@dataclass(frozen=True)
class MqttMessage:
    """A message from a broker, to be acknowledged once its effect is saved."""

    topic: str
    payload: bytes
    age: Age
    acknowledge: Callable[[], None] | None  # None at QoS 0, which no broker keeps for a client that is away


@dataclass(frozen=True)
class Reconnected:
    """A broker has taken the connection. It comes before the messages."""

    has_session: bool


@dataclass(frozen=True)
class SaveNow:
    """The source cannot go on before its messages are acknowledged."""


Delivery: TypeAlias = Sequence[bytes | Mapping[str, Any] | Batch] | MqttMessage | Reconnected | SaveNow | Notice | Ended


class Source(ABC):
    """One input of a plant. It reads on a thread of its own, and delivers to the gateway's loop."""

    can_restart = True
    has_session = False  # it knows by itself that the device is alive, however quiet
    silence_hint = ""  # why this kind of source may send nothing

    def __init__(self) -> None:
        self.stopping = threading.Event()
        self.deliver: Callable[[Delivery], None] = lambda _: None
        self.needs_are_new = threading.Event()  # another model may read other tags
        self.is_lost = False
        self._last_loss = ""

    @abstractmethod
    def read(self) -> None:
        """Deliver until `stopping` is set or the input ends. After an exception, it is called again."""

    def read_supervised(self) -> Ended:
        backoff = Backoff(0.5, 30.0)
        while True:
            began = time.monotonic()
            try:
                self.read()
                return Ended()
            except Exception as error:
                if not self.can_restart:
                    return Ended(reason_of(error))
                self.lost(f"the source failed ({type(error).__name__}: {reason_of(error)})")
            if time.monotonic() - began > 60:
                backoff.succeeded()
            if self.stopping.wait(backoff.failed()):
                return Ended()

    def close(self) -> None:  # noqa: B027
        """Called last, when all is saved."""

    def lost(self, message: str) -> None:
        if not self.is_lost or message != self._last_loss:
            self.is_lost, self._last_loss = True, message
            self.deliver(Notice("source_lost", f"{message}; trying again"))

    def connected(self, message: str) -> None:
        self.is_lost = False
        self.deliver(Notice("source_connected", message))
