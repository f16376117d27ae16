"""Events to an MQTT broker at QoS 1. All but predictions come from the outbox, and leave it only when accepted."""

import json
import re
import threading
import time
from collections import deque
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

from mpn_runtime.events import DURABLE_TYPES, Prediction
from mpn_runtime.gateway.mqtt.client import BrokerLimits, Connection, MqttClient
from mpn_runtime.gateway.settings.settings import BrokerSettings
from mpn_runtime.gateway.sources.base import Notice
from mpn_runtime.gateway.state.outbox import Outbox
from mpn_runtime.gateway.status import MachineStatus
from mpn_runtime.gateway.system.backoff import Backoff
from mpn_runtime.text.machine_names import MACHINE_KEY

_MOST_IN_FLIGHT = 100
_MOST_WAITING_PREDICTIONS = 1000
_LONGEST_ANSWER = 30.0
_REMINDER_INTERVAL = 600.0
_PACKET_OVERHEAD = 10
_TOO_LARGE = 0x95
_REFUSALS = {
    0x87: "not authorized. Let this client write there",
    0x90: "the topic is not accepted. Choose another prefix",
    _TOO_LARGE: "too large. Raise the broker's size limit",
    0x97: "a quota is used up",
}


class _Sent(NamedTuple):
    kind: str
    payload: str
    number: int | None  # in the outbox; the others are retained
    machine: str | None = None


@lru_cache(maxsize=4096)
def topic_level(name: str) -> str:
    """A user's name as one level of a topic: it can neither add levels nor act as a wildcard."""
    return re.sub(
        r"[/+#%$]|[^ -~\w]", lambda m: "".join(f"%{byte:02X}" for byte in m[0].encode(errors="replace")), name
    )


class MqttSink:
    """The link's thread only notes what happened and calls `wake`; `pump` does the work on the service's thread."""

    def __init__(
        self, settings: BrokerSettings, plant: str, client_id: str, outbox: Outbox, wake: Callable[[], None]
    ) -> None:
        self._settings = settings
        self._base = f"{settings.prefix}/{topic_level(plant)}"
        self._outbox = outbox
        self._wake = wake
        self._predictions: deque[_Sent] = deque()
        self.machines = 0  # each makes room for two more predictions
        self._current: dict[tuple[str | None, str], _Sent] = {}  # what is retained, by machine and kind
        self._unsent_current: dict[tuple[str | None, str], _Sent] = {}
        self._retain("online", "true")
        self._in_flight: dict[int, _Sent] = {}
        self._tickets = 0
        self._refused: dict[str, _Sent] = {}  # by kind: the message to try again
        self._retry = Backoff(1.0, 10.0)
        self._quiet_until: dict[str, float] = {}
        self._has_told_of_refusal = False
        self._happenings: deque[Callable[[], None]] = deque()
        self._news: list[Notice] = []
        self._last_news = ""
        self._open: tuple[Connection, BrokerLimits] | None = None
        self._answered_at: float | None = None
        self._ticket_of: dict[int, int] = {}  # belongs to the link's thread
        self._link = MqttClient(settings, client_id, self, keeps_session=False, will=f"{self._base}/online")
        self._thread = threading.Thread(target=self._link.run, name=f"{plant} out", daemon=True)

    def start(self) -> None:
        self._thread.start()

    @property
    def trouble(self) -> str | None:
        answered_at = self._answered_at
        if self._open is None or answered_at is None:
            return "broker not connected"
        if self._refused.keys() - {"status"}:
            return "broker refuses messages"
        return "broker not answering" if self._in_flight and time.monotonic() - answered_at > _LONGEST_ANSWER else None

    def offer(self, prediction: Prediction) -> bool:
        """False if an older prediction had to give way."""
        self._predictions.append(_Sent("prediction", prediction.to_json(), None, prediction.machine))
        excess = len(self._predictions) - _MOST_WAITING_PREDICTIONS - 2 * self.machines
        for _ in range(excess):
            self._predictions.popleft()
        return excess <= 0

    def show(self, status: MachineStatus) -> None:
        unusual, machine = status.episode, status.machine
        state = {
            "alarms": [a.to_dict() for a in status.alarms],
            "warnings": [w.event.to_dict() for w in status.warnings],
        }
        self._retain("state", json.dumps(state | ({"unusual": unusual.to_dict()} if unusual else {})), machine)

    def forget(self, machine: str) -> None:
        """An empty message makes the broker drop what it retains."""
        self._predictions = deque(sent for sent in self._predictions if sent.machine != machine)
        for kind in ("state", "prediction"):
            self._retain(kind, "", machine)

    def _retain(self, kind: str, payload: str, machine: str | None = None) -> None:
        self._current[machine, kind] = self._unsent_current[machine, kind] = _Sent(kind, payload, None, machine)

    def pump(self) -> list[Notice]:
        while self._happenings:
            self._happenings.popleft()()
        if self._refused and self._open and not self._in_flight and self._retry.is_due:
            self._retry.failed()
            for sent in list(self._refused.values()):
                self._publish(sent if sent.number else self._current.get((sent.machine, sent.kind), sent))
        while self._open and len(self._in_flight) < min(_MOST_IN_FLIGHT, self._open[1].most_in_flight):
            if (next_up := self._next()) is None:
                break
            self._publish(next_up)
        news, self._news = self._news, []
        return news

    def _next(self) -> _Sent | None:
        while message := self._outbox.next_unsent():
            # Later ones wait behind a refused one: "cleared" must not overtake "raised".
            if not (message.kind in DURABLE_TYPES and message.kind in self._refused):
                return _Sent(
                    message.kind, message.payload, message.number, json.loads(message.payload).get(MACHINE_KEY)
                )
        if self._predictions:
            sent = self._predictions.popleft()
            self._current[sent.machine, sent.kind] = sent
            self._unsent_current.pop((sent.machine, sent.kind), None)
            return sent
        return self._unsent_current.popitem()[1] if self._unsent_current else None

    def _topic_of(self, sent: _Sent) -> str:
        return f"{self._base}/{'' if sent.machine is None else topic_level(sent.machine) + '/'}{sent.kind}"

    def _publish(self, sent: _Sent) -> None:
        assert self._open
        connection, terms = self._open
        if not self._in_flight and self._answered_at is not None:
            self._answered_at = time.monotonic()
        self._tickets += 1
        self._in_flight[self._tickets] = sent
        topic, payload = self._topic_of(sent), sent.payload.encode()
        if len(topic.encode()) + len(payload) + _PACKET_OVERHEAD > terms.largest_packet:  # it would hang up
            self._answered(self._tickets, _TOO_LARGE)
            return
        retain = terms.retains and sent.number is None
        self._link.request(
            connection, partial(self._send, connection, self._tickets, topic, payload, terms.qos, retain)
        )

    def _answered(self, ticket: int, refusal: int | None) -> None:
        if (sent := self._in_flight.pop(ticket, None)) is None:
            return
        self._answered_at = time.monotonic()
        if refusal:
            self._refused.setdefault(sent.kind, sent)
            self._tell_of_refusal(sent, refusal)
            return
        if sent.number:
            self._outbox.remove(sent.number)
        elif not sent.payload and self._current.get((sent.machine, sent.kind)) is sent:
            del self._current[sent.machine, sent.kind]
        if (refused := self._refused.get(sent.kind)) and refused.number == sent.number:
            del self._refused[sent.kind]
            self._retry.succeeded()
            self._outbox.rewind(but={each.number for each in self._in_flight.values()})
            if self._has_told_of_refusal and not self._refused:
                self._has_told_of_refusal = False
                self._news.append(Notice("publish_resumed", f"the MQTT broker {self._settings} accepts messages again"))

    def _tell_of_refusal(self, sent: _Sent, refusal: int) -> None:
        now = time.monotonic()
        if now >= self._quiet_until.get(sent.kind, now):
            self._quiet_until[sent.kind], self._has_told_of_refusal = now + _REMINDER_INTERVAL, True
            why = _REFUSALS.get(refusal, f"reason code {refusal}")
            kept = "they wait in the outbox" if sent.number else "the latest is tried again"
            message = f"the MQTT broker {self._settings} refuses {self._topic_of(sent)} ({kept}): {why}"
            self._news.append(Notice("publish_refused", message))

    def _opened(self, connection: Connection, terms: BrokerLimits) -> None:
        self._open = connection, terms
        self._unsent_current = dict(self._current)  # a restarted broker may have lost what it retained
        limits = {
            "; over MQTT 3.1.1, which does not tell of discarded messages": not terms.gives_reasons,
            "; nothing is retained": not terms.retains,
            "; at QoS 0, which does not confirm messages": not terms.qos,
        }
        but = "".join(text for text, applies in limits.items() if applies)
        self._tell("sink_connected", f"publishing to {self._base}/# at {self._settings}{but}")

    def _lost(self, message: str) -> None:
        unconfirmed = [sent for sent in self._in_flight.values() if sent.kind == "prediction"]
        self._predictions = deque([*unconfirmed, *self._predictions])
        self._open = self._answered_at = None
        self._in_flight, self._refused = {}, {}
        self._outbox.rewind()
        self._tell("sink_lost", f"{message}; alarms wait in the outbox")

    def _tell(self, code: str, message: str) -> None:
        if message != self._last_news:
            self._last_news = message
            self._news.append(Notice(code, message))

    def close(self, patience: float) -> None:
        """Give a working broker the time to take what is left."""
        self._retain("online", "false")
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline and (self._open or not self._last_news):
            if self._happenings:
                deadline = time.monotonic() + patience
            self.pump()
            if self._open and not self._in_flight:
                self._link.close()
                self._thread.join(1.0)
                return
            time.sleep(0.005)
        self._link.close(says_goodbye=False)

    # The rest runs on the link's thread.

    def link_opened(self, connection: Connection, terms: BrokerLimits) -> None:
        self._ticket_of = {}
        connection.on_publish = lambda _connection, _data, mid, *_: self._on_answer(connection, mid)
        self._note(partial(self._opened, connection, terms))

    def link_lost(self, message: str) -> None:
        self._note(partial(self._lost, message))

    def _send(self, connection: Connection, ticket: int, topic: str, payload: bytes, qos: int, retain: bool) -> None:
        result = connection.publish(topic, payload, qos, retain)
        if qos:
            self._ticket_of[result.mid] = ticket
        elif not result.rc:
            self._note(partial(self._answered, ticket, None))

    def _on_answer(self, connection: Connection, mid: int) -> None:
        if ticket := self._ticket_of.pop(mid, None):
            self._note(partial(self._answered, ticket, connection.refusals.pop(mid, None)))

    def _note(self, happening: Callable[[], None]) -> None:
        self._happenings.append(happening)
        if len(self._happenings) == 1:
            self._wake()
