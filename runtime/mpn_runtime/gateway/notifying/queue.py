"""What waits for one target, and when it is sent. Only the sending itself happens on another thread."""

import math
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from mpn_runtime.clock import Clock
from mpn_runtime.gateway.notifying.digests import Digest, digest_of
from mpn_runtime.gateway.notifying.notification import Notification, Timestamp
from mpn_runtime.gateway.notifying.targets import NotifyTarget, SendResult
from mpn_runtime.gateway.state.outbox import Outbox, OutboxMessage
from mpn_runtime.gateway.system.backoff import Backoff
from mpn_runtime.text.wording import counted, duration_text

HOUR = 3600.0
_MOST_WAITING = 2000
_LONGEST_SENDING = 180.0


class _Sending(NamedTuple):
    """A digest that is on its way."""

    numbers: frozenset[int]
    missed: int  # as the message counts them
    began: float
    outcome: list[SendResult]  # filled by the thread
    ended_meanwhile: list[Notification]


class NotificationQueue:
    """The notifications that wait for one target.

    `say` takes a status's code and message. `has_changed` is set whenever there is something to save.
    """

    def __init__(
        self,
        target: NotifyTarget,
        page: str,
        stored: list[OutboxMessage],
        saved: dict[str, Any],
        say: Callable[[str, str], None],
        clock: Clock,
    ) -> None:
        self._clock = clock
        self.target, self.settings, self._page, self._say = target, target.settings, page, say
        self.outbox = Outbox(_MOST_WAITING, stored)
        self._waiting = {each.number: Notification.from_json(each.payload, clock) for each in stored}
        self._number_of = {notification.episode: number for number, notification in self._waiting.items()}
        self._sent = deque(Timestamp.restored(clock, each) for each in saved.get("sent", ()))
        self._missed = int(saved.get("missed", 0))
        self._sending: _Sending | None = None
        self._retry = Backoff(1.0, 60.0, clock)
        self._failure = ""
        self.has_changed = False

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def failing_plants(self) -> set[str]:
        """Those whose notifications cannot be delivered."""
        return {notification.plant for notification in self._waiting.values()} if self._failure else set()

    def add(self, notification: Notification) -> None:
        notification = replace(notification, made=Timestamp.now(self._clock))
        if (earlier := self._number_of.get(notification.episode)) is not None:
            self._remove(earlier)
        if len(self._waiting) >= _MOST_WAITING:
            self._miss(next(iter(self._waiting)))
        self.outbox.add(notification.subject, notification.to_json())
        number = self.outbox.last_number
        self.outbox.next_unsent()  # messages are taken all at once, not in the outbox's order
        self._waiting[number], self._number_of[notification.episode], self.has_changed = notification, number, True

    def withdraw(self, episode: str) -> None:
        if (number := self._number_of.get(episode)) is not None:
            self._miss(number)

    def _remove(self, number: int) -> Notification:
        notification, self.has_changed = self._waiting.pop(number), True
        del self._number_of[notification.episode]
        self.outbox.remove(number)
        return notification

    def _miss(self, number: int) -> None:
        notification = self._remove(number)
        if self._sending and number in self._sending.numbers:
            self._sending.ended_meanwhile.append(notification)
        else:
            self._count_missed(notification)

    def _count_missed(self, notification: Notification) -> None:
        if notification.subject == "warning":
            self._missed += 1
            self._say("notify_late", f"not sent to {self.target.name}, as it was over by then: {notification.headline}")

    def poll(self, is_closing: bool = False) -> None:
        self._take_outcome()
        for number in [number for number, notification in self._waiting.items() if notification.is_old]:
            self._miss(number)
        while self._sent and self._sent[0].age >= HOUR:
            self._sent.popleft()
        if self._sending or not self._waiting or not self._retry.is_due:
            return
        if self._room > 0 and (is_closing or any(map(self._has_waited_enough, self._waiting.values()))):
            self._send(digest_of(list(self._waiting.values()), self._page, self._notes()))

    def _has_waited_enough(self, notification: Notification) -> bool:
        """For more to join it. A fast machine's warning has no time to spare."""
        return notification.age >= min(self.settings.gather_seconds, (notification.lasts or math.inf) / 4)

    @property
    def is_sending(self) -> bool:
        return self._sending is not None

    def _notes(self) -> list[str]:
        notes = [f"Not sent, being over by then: {counted(self._missed, 'earlier warning')}."] if self._missed else []
        return notes + ([f"{self._limit_text().capitalize()}."] if self._room == 1 else [])

    @property
    def _room(self) -> int:
        return self.settings.hourly_limit - len(self._sent)

    def _limit_text(self) -> str:
        wait = duration_text(max(round((HOUR - (self._sent[0].age if self._sent else 0)) / 60), 1) * 60)
        limit = counted(self.settings.hourly_limit, "message")
        return f"the limit of {limit} an hour is reached, so anything new waits for up to {wait}"

    def _send(self, digest: Digest) -> None:
        self._sending = sending = _Sending(frozenset(self._waiting), self._missed, self._clock.monotonic(), [], [])

        def send() -> None:
            sending.outcome.append(self.target.send(digest))

        threading.Thread(target=send, name=f"notify {self.target.name}", daemon=True).start()

    def _take_outcome(self) -> None:
        sending, name = self._sending, self.target.name
        if sending is None or not (sending.outcome or self._clock.monotonic() - sending.began > _LONGEST_SENDING):
            return
        self._sending = None
        outcome = sending.outcome[0] if sending.outcome else SendResult(False, "the service did not answer in time")
        if not outcome.has_arrived:
            self._retry.failed()
            for notification in sending.ended_meanwhile:
                self._count_missed(notification)
            if outcome.failure != self._failure:
                self._say("notify_failing", f"cannot send to {name}: {outcome.failure}. The messages wait")
            self._failure = outcome.failure
            return
        for number in sending.numbers & self._waiting.keys():
            self._remove(number)
        self._sent.append(Timestamp.now(self._clock))
        self._missed, self._failure, self.has_changed = self._missed - sending.missed, "", True
        self._retry.succeeded()
        but = outcome.failure and f", but not to all of its recipients: {outcome.failure}"
        self._say("notified", f"sent a message to {name}{but}" + (f"; {self._limit_text()}" if self._room <= 0 else ""))

    def saved(self) -> dict[str, Any]:
        return {"sent": [each.saved() for each in self._sent], "missed": self._missed}
