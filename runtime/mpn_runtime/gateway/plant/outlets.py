"""Routes one plant's events to the sinks."""

from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from mpn_runtime.events import DURABLE_TYPES, Alarm, Event, FaultWarning, Prediction, Unusual
from mpn_runtime.gateway.sinks.stdout import StdoutSink
from mpn_runtime.gateway.state.outbox import Outbox, OutboxMessage

if TYPE_CHECKING:
    from mpn_runtime.gateway.sinks.mqtt import MqttSink


class Outlets:
    """`stage` puts into the outboxes what must be stored first; `send` hands events on."""

    def __init__(
        self,
        stdout: StdoutSink,
        stored: dict[str, list[OutboxMessage]],
        limit: int,
        report_error: Callable[[str, str], None],
    ) -> None:
        self._stdout = stdout
        self._report_error = report_error
        self.outboxes = {sink: Outbox(limit, stored.get(sink, [])) for sink in ("stdout", "mqtt")}
        self._written: deque[int] = deque()
        self.mqtt: MqttSink | None = None
        self.unreached: str | None = None  # a target for which messages wait
        self.predictions = 0
        self.counts: Counter[tuple[str, str, str]] = Counter()  # by type, fault and state

    @property
    def trouble(self) -> str | None:
        own = (self.mqtt and self.mqtt.trouble) or self._stdout.trouble
        return own or (self.unreached and f"messages not reaching {self.unreached}")

    def stage(self, event: Event) -> None:
        if isinstance(event, Alarm | FaultWarning | Unusual):
            self.outboxes["stdout"].add(event.type, self._stdout.line_of(event))
            self.counts[event.type, getattr(event, "fault", ""), event.state] += 1
        if self.mqtt and not self.outboxes["mqtt"].add(event.type, event.to_json()):
            self._report_error(
                "outbox_full", "the MQTT outbox is full: dropped its oldest status or, failing that, event"
            )

    def send(self, event: Event) -> None:
        if event.type in DURABLE_TYPES:
            self.send_waiting()
            return
        is_prediction = isinstance(event, Prediction)
        if not self._stdout.write(self._stdout.line_of(event), not is_prediction):
            self._note_stdout_drop()
        if isinstance(event, Prediction):
            self.predictions += 1
            if self.mqtt and not self.mqtt.offer(event):
                self._report_error("mqtt_dropped", "the MQTT broker is not keeping up: dropped the oldest prediction")

    def send_waiting(self, most: int = 1) -> None:
        outbox = self.outboxes["stdout"]
        while most and (message := outbox.next_unsent()):
            most -= 1
            if not self._stdout.write(message.payload, True, partial(self._written.append, message.number)):
                self._note_stdout_drop()

    def confirm_written(self) -> bool:
        """Take written events out of the outbox; say whether there were any."""
        found = bool(self._written)
        while self._written:
            self.outboxes["stdout"].remove(self._written.popleft())
        return found

    def _note_stdout_drop(self) -> None:
        self._report_error("stdout_dropped", "nothing is reading standard output: dropped a line")
