"""What all sources share."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

RETRY_SECONDS = 1.0


@dataclass(frozen=True)
class Notice:
    """Becomes a status event."""

    code: str
    message: str


@dataclass(frozen=True)
class Ended:
    """The source will send nothing more; `error` says why, unless the input simply ran out."""

    error: str | None = None


Delivery: TypeAlias = Sequence[bytes | Mapping[str, Any]] | Notice | Ended


class Source(ABC):
    def __init__(self) -> None:
        self.stopping = threading.Event()
        self.deliver: Callable[[Delivery], None] = lambda _: None
        self.is_lost = False
        self._last_loss = ""

    @abstractmethod
    def read(self) -> None:
        """Deliver until `stopping` is set or the input ends."""

    def lost(self, message: str) -> None:
        if not self.is_lost or message != self._last_loss:
            self.is_lost, self._last_loss = True, message
            self.deliver(Notice("source_lost", f"{message}; trying again"))

    def connected(self, message: str) -> None:
        self.is_lost = False
        self.deliver(Notice("source_connected", message))
