"""The output to an MQTT broker, at QoS 1."""

import json
import re
import threading
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

from mpn_runtime.events import DURABLE_TYPES
from mpn_runtime.gateway.mqtt.client import BrokerLimits, Connection, MqttClient
from mpn_runtime.gateway.settings.settings import BrokerSettings
from mpn_runtime.gateway.sinks.base import Done, Outgoing, Sink
from mpn_runtime.gateway.sinks.buffered import BufferedOutput
from mpn_runtime.gateway.status import MachineStatus
from mpn_runtime.text.machine_names import MACHINE_KEY

_MOST_IN_FLIGHT = 100
_CLOSING_PATIENCE = 3.0
_PACKET_OVERHEAD = 10
_TOO_LARGE = 0x95
_REFUSALS = {
    0x87: "not authorized. Let this client write there",
    0x90: "the topic is not accepted. Choose another prefix",
    _TOO_LARGE: "too large. Raise the broker's size limit",
    0x97: "a quota is used up",
}


@lru_cache(maxsize=4096)
def topic_level(name: str) -> str:
    """A user's name as one level of a topic: it can neither add levels nor act as a wildcard."""
    return re.sub(
        r"[/+#%$]|[^ -~\w]", lambda m: "".join(f"%{byte:02X}" for byte in m[0].encode(errors="replace")), name
    )


class MqttSink(Sink):
    """Publishes one plant's events below PREFIX/PLANT, and retains what is open, the last prediction and `online`."""

    name, title, peer = "mqtt", "MQTT", "broker"
    stored_types = (*DURABLE_TYPES, "status")
    retained_types = ("prediction",)
    _output: BufferedOutput
    _connection: tuple[Connection, BrokerLimits]

    def __init__(self, settings: BrokerSettings, plant: str, client_id: str) -> None:
        self.address, self._base = str(settings), f"{settings.prefix}/{topic_level(plant)}"
        self._awaited: dict[int, Callable[[int | None], None]] = {}  # by message id. It belongs to the client's thread.
        self._client = MqttClient(settings, client_id, self, keeps_session=False, will=f"{self._base}/online")
        self._thread = threading.Thread(target=self._client.run, name=f"{plant} out", daemon=True)

    def connect(self, output: BufferedOutput) -> None:
        self._output = output
        output.retain("online", "true")
        self._thread.start()

    def retained(self, status: MachineStatus | None) -> dict[str, str]:
        if status is None:  # an empty message makes the broker drop what it retains
            return {"state": "", "prediction": ""}
        state: dict[str, Any] = {
            "alarms": [each.to_dict() for each in status.alarms],
            "warnings": [each.event.to_dict() for each in status.warnings],
        }
        if status.episode:
            state["unusual"] = status.episode.to_dict()
        return {"state": json.dumps(state)}

    def write(self, message: Outgoing, done: Done) -> bool:
        connection, limits = self._connection
        machine = json.loads(message.payload).get(MACHINE_KEY) if message.number else message.machine
        topic = f"{self._base}/{'' if machine is None else topic_level(machine) + '/'}{message.kind}"
        payload, retain = message.payload.encode(), limits.retains and message.number is None

        def answered(code: int | None) -> None:
            kept = "they wait in the outbox" if message.number else "the latest is tried again"
            why = code and _REFUSALS.get(code, f"reason code {code}")
            done(f"the MQTT broker {self.address} refuses {topic} ({kept}): {why}" if why else None)

        def publish() -> None:
            result = connection.publish(topic, payload, limits.qos, retain)
            if limits.qos:
                self._awaited[result.mid] = answered
            elif not result.rc:
                answered(None)

        if len(topic.encode()) + len(payload) + _PACKET_OVERHEAD > limits.largest_packet:  # it would hang up
            answered(_TOO_LARGE)
        else:
            self._client.request(connection, publish)
        return False

    def close(self) -> None:
        self._output.retain("online", "false")
        is_drained = self._output.drain(_CLOSING_PATIENCE)
        self._client.close(says_goodbye=is_drained)
        if is_drained:
            self._thread.join(1.0)

    def _opened(self, connection: Connection, limits: BrokerLimits) -> None:
        self._connection = connection, limits
        caveats = {
            "; over MQTT 3.1.1, which does not tell of discarded messages": not limits.gives_reasons,
            "; nothing is retained": not limits.retains,
            "; at QoS 0, which does not confirm messages": not limits.qos,
        }
        but = "".join(text for text, applies in caveats.items() if applies)
        message = f"publishing to {self._base}/# at {self.address}{but}"
        self._output.opened(min(_MOST_IN_FLIGHT, limits.most_in_flight), message)

    # The rest runs on the client's thread.

    def connection_opened(self, connection: Connection, limits: BrokerLimits) -> None:
        self._awaited = {}
        connection.on_publish = lambda _connection, _data, mid, *_: self._on_answer(connection, mid)
        self._output.post(partial(self._opened, connection, limits))

    def connection_lost(self, message: str) -> None:
        self._output.post(partial(self._output.lost, message))

    def _on_answer(self, connection: Connection, mid: int) -> None:
        if answered := self._awaited.pop(mid, None):
            answered(connection.refusals.pop(mid, None))
