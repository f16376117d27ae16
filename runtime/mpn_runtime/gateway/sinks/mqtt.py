"""Events to an MQTT broker at QoS 1. All but predictions come from the outbox, and leave it only when acknowledged."""

import json
import re
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from paho.mqtt.client import Client

from mpn_runtime.events import Alarm, FaultWarning, Prediction
from mpn_runtime.gateway import broker
from mpn_runtime.gateway.settings import BrokerSettings
from mpn_runtime.gateway.sources.base import Notice
from mpn_runtime.gateway.state.outbox import Outbox

_MOST_IN_FLIGHT = 100
_MOST_WAITING_PREDICTIONS = 1000


def topic_level(name: str) -> str:
    """A user's name as one level of a topic: it can neither add levels nor act as a wildcard."""
    return re.sub(r"[/+#%$]|[^ -~\w]", lambda m: "".join(f"%{byte:02X}" for byte in m[0].encode()), name)


class MqttSink:
    """paho's thread only notes what happened and calls `wake`; `pump` does the work on the service's thread."""

    def __init__(self, settings: BrokerSettings, plant: str, outbox: Outbox, wake: Callable[[], None]) -> None:
        self._settings = settings
        self._base = f"{settings.prefix}/{topic_level(plant)}"
        self._outbox = outbox
        self._wake = wake
        self._predictions: deque[str] = deque(maxlen=_MOST_WAITING_PREDICTIONS)
        self._current: dict[str, str] = {"online": "true"}
        self._unsent_current: dict[str, str] = {}
        self._in_flight: dict[int, int | None] = {}
        self._acknowledged: deque[int] = deque()
        self._news: deque[Notice] = deque()
        self._last_news = ""
        self.is_connected = False
        self._client = client = broker.make_client(settings, "", keep_session=False)
        client.max_inflight_messages_set(_MOST_IN_FLIGHT)
        client.will_set(f"{self._base}/online", "false", qos=1, retain=True)
        client.on_connect = self._on_connect
        client.on_publish = self._on_publish
        client.on_connect_fail = lambda *_: self._lost(broker.unreachable(settings))
        client.on_disconnect = self._on_disconnect
        broker.start(client, settings)

    def offer(self, prediction: Prediction) -> bool:
        """False if an older prediction had to give way."""
        had_room = len(self._predictions) < _MOST_WAITING_PREDICTIONS
        self._predictions.append(prediction.to_json())
        return had_room

    def show_open(self, alarms: Sequence[Alarm], warnings: Sequence[FaultWarning]) -> None:
        state = json.dumps({"alarms": [a.to_dict() for a in alarms], "warnings": [w.to_dict() for w in warnings]})
        self._current["state"] = self._unsent_current["state"] = state

    def pump(self) -> list[Notice]:
        news = [self._news.popleft() for _ in range(len(self._news))]
        if any(notice.code == "sink_connected" for notice in news):
            self._unsent_current = dict(self._current)  # a restarted broker may have lost what it retained
        while self._acknowledged:
            if (number := self._in_flight.pop(self._acknowledged.popleft(), None)) is not None:
                self._outbox.remove(number)
        while self.is_connected and len(self._in_flight) < _MOST_IN_FLIGHT:
            if message := self._outbox.next_unsent():
                self._publish(message.kind, message.payload, False, message.number)
            elif self._predictions:
                self._current["prediction"] = self._predictions.popleft()
                self._unsent_current.pop("prediction", None)
                self._publish("prediction", self._current["prediction"], True)
            elif self._unsent_current:
                self._publish(*self._unsent_current.popitem(), True)
            else:
                break
        return news

    def close(self, patience: float) -> None:
        """Give a working broker the time to take what is left."""
        self._current["online"] = self._unsent_current["online"] = "false"
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline and (self.is_connected or not self._last_news):
            if self._acknowledged:
                deadline = time.monotonic() + patience
            self.pump()
            if self.is_connected and not self._in_flight:
                self._client.disconnect()
                self._client.loop_stop()
                return
            time.sleep(0.005)

    def _publish(self, kind: str, payload: str, retain: bool, number: int | None = None) -> None:
        self._in_flight[self._client.publish(f"{self._base}/{kind}", payload, qos=1, retain=retain).mid] = number

    def _on_connect(self, _client: Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._lost(broker.refused(self._settings, reason))
        else:
            self._tell("sink_connected", f"publishing to {self._base}/# at {self._settings}")
            self.is_connected = True
            self._wake()

    def _on_publish(self, _client: Client, _data: Any, mid: int, _reason: Any, _properties: Any) -> None:
        self._acknowledged.append(mid)
        self._wake()

    def _on_disconnect(self, *_: Any) -> None:
        if self.is_connected or not self._last_news:
            self._lost(f"the MQTT broker {self._settings} closed the connection")

    def _lost(self, message: str) -> None:
        self.is_connected = False
        self._tell("sink_lost", f"{message}; alarms wait in the outbox")

    def _tell(self, code: str, message: str) -> None:
        if message != self._last_news:
            self._last_news = message
            self._news.append(Notice(code, message))
            self._wake()
