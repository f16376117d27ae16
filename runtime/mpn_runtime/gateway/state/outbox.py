"""Events that a sink has not confirmed. They live in memory and are mirrored to the store, which may be failing."""

import math
from collections import deque
from collections.abc import Container
from typing import NamedTuple

from mpn_runtime.events import DURABLE_TYPES


class OutboxMessage(NamedTuple):
    """One message in an outbox."""

    number: int
    kind: str
    payload: str


class Outbox:
    """The messages that one sink has yet to deliver, in order."""

    def __init__(self, limit: int, stored: list[OutboxMessage]) -> None:
        self._limit = limit
        self.messages = {message.number: message for message in stored}
        self.last_number = max(self.messages, default=0)
        self._unsent = deque(self.messages)
        self._statuses = {message.number: None for message in stored if message.kind not in DURABLE_TYPES}
        self.to_insert: dict[int, OutboxMessage] = {}
        self.to_delete: set[int] = set()

    def __len__(self) -> int:
        return len(self.messages)

    def add(self, kind: str, payload: str) -> bool:
        """False if an older message had to give way: the oldest status, or failing that the oldest of all."""
        had_room = len(self.messages) < self._limit
        self.last_number += 1
        message = OutboxMessage(self.last_number, kind, payload)
        self.messages[message.number] = self.to_insert[message.number] = message
        self._unsent.append(message.number)
        if kind not in DURABLE_TYPES:
            self._statuses[message.number] = None
        if not had_room:
            self.remove(next(iter(self._statuses or self.messages)))
            if len(self._unsent) > 2 * self._limit:
                self._unsent = deque(number for number in self._unsent if number in self.messages)
        return had_room

    def next_unsent(self, up_to: float = math.inf) -> OutboxMessage | None:
        while self._unsent and self._unsent[0] <= up_to:
            if message := self.messages.get(self._unsent.popleft()):
                return message
        return None

    def rewind(self, but: Container[int | None] = ()) -> None:
        """Count everything as unsent."""
        self._unsent = deque(number for number in self.messages if number not in but)

    def remove(self, number: int) -> None:
        self._statuses.pop(number, None)
        if self.messages.pop(number, None) and not self.to_insert.pop(number, None):
            self.to_delete.add(number)

    def mark_unstored(self) -> None:
        self.to_insert = dict(self.messages)

    def mark_stored(self) -> None:
        self.to_insert.clear()
        self.to_delete.clear()
