"""All the outputs of one plant."""

from collections import Counter
from collections.abc import Callable

from mpn_runtime.clock import Clock
from mpn_runtime.events import DURABLE_TYPES, Event
from mpn_runtime.gateway.sinks.base import Sink
from mpn_runtime.gateway.sinks.buffered import BufferedOutput
from mpn_runtime.gateway.sources.base import Notice
from mpn_runtime.gateway.state.outbox import Outbox, OutboxMessage
from mpn_runtime.gateway.status import MachineStatus, Reason, Trouble


class Outputs:
    """Hands each event to every sink, and counts it. What was stored for a sink that is not in use is kept."""

    def __init__(
        self,
        stored: dict[str, list[OutboxMessage]],
        limit: int,
        report_error: Callable[[str, str], None],
        wake: Callable[[], None],
        clock: Clock,
    ) -> None:
        self._limit, self._report_error, self._wake, self._clock = limit, report_error, wake, clock
        self._outputs: list[BufferedOutput] = []
        self.outboxes = {name: Outbox(limit, messages) for name, messages in stored.items()}
        self.predictions = 0
        self.counts: Counter[tuple[str, str, str]] = Counter()  # by type, fault and state

    def connect(self, sink: Sink) -> None:
        outbox = self.outboxes.setdefault(sink.name, Outbox(self._limit, []))
        self._outputs.append(output := BufferedOutput(sink, outbox, self._report_error, self._wake, self._clock))
        sink.connect(output)

    @property
    def trouble(self) -> Trouble | None:
        return next((Trouble(Reason.NOT_DELIVERING, text) for each in self._outputs if (text := each.trouble)), None)

    @property
    def has_deletions(self) -> bool:
        """Whether the store still has messages that have arrived."""
        return any(outbox.to_delete for outbox in self.outboxes.values())

    def add(self, event: Event) -> None:
        if event.type == "prediction":
            self.predictions += 1
        elif event.type in DURABLE_TYPES:
            self.counts[event.type, getattr(event, "fault", ""), getattr(event, "state", "")] += 1
        for output in self._outputs:
            output.add(event)

    def release(self) -> None:
        for output in self._outputs:
            output.release()

    def show(self, machine: str | None, status: MachineStatus | None) -> None:
        for output in self._outputs:
            output.show(machine, status)

    def poll(self) -> list[Notice]:
        return [notice for output in self._outputs for notice in output.poll()]

    def close(self) -> None:
        for output in self._outputs:
            output.sink.close()
            output.poll()
