"""Puts the messages of one Sparkplug node in order. A cluster of brokers may swap them."""

from typing import Any, NamedTuple

_PATIENCE = 2.0  # seconds
_MOST_WAITING = 32


class SparkplugMessage(NamedTuple):
    """One Sparkplug message, parsed."""

    topic: str
    kind: str
    sender: str  # GROUP/NODE, and /DEVICE
    payload: Any
    is_kept: bool

    @property
    def number(self) -> int | None:
        return int(self.payload.seq % 256) if self.payload.HasField("seq") else None

    @property
    def sent_at(self) -> int:
        return int(self.payload.timestamp)


class ReorderBuffer:
    """Holds one node's messages until they are in sequence."""

    def __init__(self, last: int | None = None, sent_at: int = 0) -> None:
        self.last, self.sent_at = last, sent_at  # of the last message that was read
        self._waiting: list[tuple[float, SparkplugMessage]] = []  # each with the time of its arrival

    def is_next(self, message: SparkplugMessage) -> bool:
        """Some nodes do not count, and a message may come twice."""
        is_same = message.number == self.last and (self.last == 0 or message.sent_at == self.sent_at)
        return message.number is None or is_same or (self.last is not None and self._distance(message) == 1)

    def is_outdated(self, message: SparkplugMessage) -> bool:
        return message.sent_at < self.sent_at

    def may_be_late(self, message: SparkplugMessage) -> bool:
        """Of one that is out of order. A device's birth with a low number is rather that of a new connection."""
        is_behind = self.last is not None and self._distance(message) > 128
        return self.is_outdated(message) or (is_behind and message.kind != "DBIRTH")

    def _distance(self, message: SparkplugMessage) -> int:
        return ((message.number or 0) - (self.last or 0)) % 256

    def note_read(self, message: SparkplugMessage) -> None:
        """What waits from before it is of no more use. Only a device's birth may have overtaken its node's."""
        self.last, self.sent_at = message.number, message.sent_at
        if message.kind == "NBIRTH":
            self._waiting = [(t, m) for t, m in self._waiting if m.kind == "DBIRTH" and not self.is_outdated(m)]
        else:
            self._waiting = [(t, m) for t, m in self._waiting if not (self.is_outdated(m) and self._distance(m) > 128)]

    def hold(self, message: SparkplugMessage, now: float) -> None:
        self._waiting.append((now, message))

    def take_next(self) -> SparkplugMessage | None:
        at = next((i for i, (_, message) in enumerate(self._waiting) if self.is_next(message)), None)
        return None if at is None else self._waiting.pop(at)[1]

    def take_overdue(self, now: float) -> SparkplugMessage | None:
        """The first message after a gap, once those before it can no longer be expected."""
        waiting = self._waiting
        if not waiting or (now - waiting[0][0] < _PATIENCE and len(waiting) <= _MOST_WAITING):
            return None
        last = (waiting[0][1].number or 0) - 128 if self.last is None else self.last
        return waiting.pop(min(range(len(waiting)), key=lambda i: ((waiting[i][1].number or 0) - last) % 256))[1]
