"""The outbox, the filtering and the retries that every sink needs."""

import math
import time
from collections import deque
from collections.abc import Callable
from functools import partial

from mpn_runtime.clock import Clock
from mpn_runtime.events import DURABLE_TYPES, Event
from mpn_runtime.gateway.sinks.base import Outgoing, Sink
from mpn_runtime.gateway.sources.base import Notice
from mpn_runtime.gateway.state.outbox import Outbox
from mpn_runtime.gateway.status import MachineStatus
from mpn_runtime.gateway.system.backoff import Backoff

_MOST_QUEUED = 1000  # and two for each machine of a family
_LONGEST_ANSWER = 30.0
_REMINDER_INTERVAL = 600.0


class BufferedOutput:
    """A sink with all that waits for it. Written first is the outbox, then other events, then the retained values.

    An event for the outbox is held until `release`, which follows the save of the state, and so is all that comes after
    it. What comes before goes out at once: a crash may repeat that, but not lose it.

    Only `post` may be called from another thread. It calls `wake`, which is to make the loop call `poll`.
    """

    def __init__(
        self,
        sink: Sink,
        outbox: Outbox,
        report_error: Callable[[str, str], None],
        wake: Callable[[], None],
        clock: Clock,
    ) -> None:
        self._clock = clock
        self.sink, self.report_error, self._outbox, self._wake = sink, report_error, outbox, wake
        self._held: list[Outgoing | int] = []  # one in the outbox by its number
        self._released = outbox.last_number
        self._queue: deque[Outgoing] = deque()
        self._machines: set[str] = set()
        self._retained: dict[tuple[str | None, str], Outgoing] = {}  # by machine and kind
        self._unsent_retained: dict[tuple[str | None, str], Outgoing] = {}
        self._room: float = 0  # for messages in flight; none without a connection
        self._in_flight: dict[int, Outgoing] = {}
        self._tickets = 0
        self._answered_at: float | None = None
        self._refused: dict[str, Outgoing] = {}  # by kind: the message to try again
        self._retry = Backoff(1.0, 10.0, clock)
        self._quiet_until: dict[str, float] = {}
        self._has_told_of_refusal = False
        self._posted: deque[Callable[[], None]] = deque()
        self._notices: list[Notice] = []
        self._connection_text = ""

    @property
    def trouble(self) -> str | None:
        peer, answered_at = self.sink.peer, self._answered_at
        if not peer:
            return self.sink.trouble
        if not self._room or answered_at is None:
            return f"{peer} not connected"
        if self._refused.keys() - {"status"}:
            return f"{peer} refuses messages"
        is_overdue = self._in_flight and self._clock.monotonic() - answered_at > _LONGEST_ANSWER
        return f"{peer} not answering" if is_overdue else self.sink.trouble

    def add(self, event: Event) -> None:
        sink = self.sink
        if event.type not in sink.types:
            return
        if event.type in sink.stored_types:
            if not self._outbox.add(event.type, sink.encode(event)):
                full = f"the {sink.title} outbox is full: dropped its oldest status or, failing that, event"
                self.report_error("outbox_full", full)
            self._held.append(self._outbox.last_number)
        elif self._held:
            self._held.append(Outgoing(event.type, sink.encode(event), None, event.machine, event))
        else:
            self._enqueue(Outgoing(event.type, sink.encode(event), None, event.machine, event))

    def release(self) -> None:
        held, self._held = self._held, []
        for each in held:
            if isinstance(each, Outgoing):
                self._enqueue(each)
            else:
                self._released = each
                self._write_waiting()

    def _enqueue(self, message: Outgoing) -> None:
        self._queue.append(message)
        while len(self._queue) > _MOST_QUEUED + 2 * len(self._machines):
            slow = f"the {self.sink.title} {self.sink.peer} is not keeping up"
            self.report_error(f"{self.sink.name}_dropped", f"{slow}: dropped the oldest {self._queue.popleft().kind}")
        self._write_waiting()

    def show(self, machine: str | None, status: MachineStatus | None) -> None:
        """The status is None for a machine that is gone."""
        if machine and status:
            self._machines.add(machine)
        elif machine:
            self._machines.discard(machine)
            self._queue = deque(each for each in self._queue if each.machine != machine)
        for kind, payload in self.sink.retained(status).items():
            self.retain(kind, payload, machine)

    def retain(self, kind: str, payload: str, machine: str | None = None) -> None:
        """Only the latest of its kind is written. An empty one is forgotten once it has arrived."""
        self._retained[machine, kind] = self._unsent_retained[machine, kind] = Outgoing(kind, payload, None, machine)

    def poll(self) -> list[Notice]:
        """Takes in what was posted, and writes what there is room for. Returns what the user should be told."""
        self._write_waiting()
        if self._refused and self._room and not self._in_flight and self._retry.is_due:
            self._retry.failed()
            for each in list(self._refused.values()):
                self._write(each if each.number else self._retained.get((each.machine, each.kind), each))
        notices, self._notices = self._notices, []
        return notices

    def _write_waiting(self) -> None:
        while True:
            while self._posted:  # before each write, so that nothing overtakes a message that was just refused
                self._posted.popleft()()
            if len(self._in_flight) >= self._room or (message := self._next()) is None:
                return
            self._write(message)

    def _next(self) -> Outgoing | None:
        while stored := self._outbox.next_unsent(up_to=self._released):
            # Later ones wait behind a refused one: "cleared" must not overtake "raised".
            if not (stored.kind in DURABLE_TYPES and stored.kind in self._refused):
                return Outgoing(stored.kind, stored.payload, stored.number)
        if not self._queue:
            return self._unsent_retained.popitem()[1] if self._unsent_retained else None
        message = self._queue.popleft()
        if message.kind in self.sink.retained_types:
            self._retained[message.machine, message.kind] = message
            self._unsent_retained.pop((message.machine, message.kind), None)
        return message

    def _write(self, message: Outgoing) -> None:
        if not self._in_flight and self._answered_at is not None:
            self._answered_at = self._clock.monotonic()
        self._tickets = ticket = self._tickets + 1
        if self.sink.write(message, lambda refusal: self.post(partial(self._answered, ticket, message, refusal))):
            self._arrived(message)
        elif self.sink.peer:  # any other may never answer
            self._in_flight[ticket] = message

    def _answered(self, ticket: int, message: Outgoing, refusal: str | None) -> None:
        self._in_flight.pop(ticket, None)
        self._answered_at = now = self._clock.monotonic()
        if refusal is None:
            self._arrived(message)
            return
        self._refused.setdefault(message.kind, message)
        if now >= self._quiet_until.get(message.kind, now):
            self._quiet_until[message.kind], self._has_told_of_refusal = now + _REMINDER_INTERVAL, True
            self._notices.append(Notice("publish_refused", refusal))

    def _arrived(self, message: Outgoing) -> None:
        if message.number:
            self._outbox.remove(message.number)
        elif not message.payload and self._retained.get((message.machine, message.kind)) is message:
            del self._retained[message.machine, message.kind]
        if (refused := self._refused.get(message.kind)) and refused.number == message.number:
            del self._refused[message.kind]
            self._retry.succeeded()
            self._outbox.rewind(but={each.number for each in self._in_flight.values()})
            if self._has_told_of_refusal and not self._refused:
                self._has_told_of_refusal, sink = False, self.sink
                whose = " ".join(filter(None, (sink.title, sink.peer, sink.address)))
                self._notices.append(Notice("publish_resumed", f"the {whose} accepts messages again"))

    # The rest is for the sink to call.

    def post(self, action: Callable[[], None]) -> None:
        """From any thread. The action is done on the loop."""
        self._posted.append(action)
        if len(self._posted) == 1:
            self._wake()

    def opened(self, most_in_flight: float = math.inf, message: str = "") -> None:
        self._room = most_in_flight
        self._unsent_retained = dict(self._retained)  # a peer that was restarted may have lost them
        self._tell("sink_connected", message)

    def lost(self, message: str) -> None:
        self._queue.extendleft(each for each in reversed(self._in_flight.values()) if each.event)
        self._room, self._answered_at, self._in_flight, self._refused = 0, None, {}, {}
        self._outbox.rewind()
        self._tell("sink_lost", f"{message}; alarms wait in the outbox")

    def _tell(self, code: str, message: str) -> None:
        if message != self._connection_text:
            self._connection_text = message
            self._notices.append(Notice(code, message))

    def drain(self, patience: float) -> bool:
        """Waits for a peer that works to take what is left, while it answers within the patience. True if it has."""
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline and (self._room or not self._connection_text):
            if self._posted:
                deadline = time.monotonic() + patience
            self.poll()
            if self._room and not self._in_flight:
                return True
            time.sleep(0.005)
        return False
