"""Lines from MQTT messages."""

import hashlib
import socket
from typing import Any

from paho.mqtt.client import Client, MQTTMessage

from mpn_runtime.gateway import broker
from mpn_runtime.gateway.settings import BrokerSettings
from mpn_runtime.gateway.sources.base import Source
from mpn_runtime.stream.lines import MAX_LINE_BYTES, LineSplitter


class MqttSource(Source):
    def __init__(self, settings: BrokerSettings, topic: str, plant: str) -> None:
        super().__init__()
        self._settings = settings
        self._topic = topic
        # A stable id and a kept session make the broker queue records while the gateway is down.
        identity = hashlib.sha256(f"{socket.gethostname()}/{plant}/{topic}".encode()).hexdigest()[:16]
        self._client = client = broker.make_client(settings, f"mpn-in-{identity}", keep_session=True)
        self._is_up = False
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        client.on_disconnect = self._on_disconnect
        client.on_connect_fail = lambda *_: self.lost(broker.unreachable(settings))

    def read(self) -> None:
        broker.start(self._client, self._settings)
        self.stopping.wait()
        self._client.disconnect()
        self._client.loop_stop()

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self.lost(broker.refused(self._settings, reason))
        else:  # on every connection: a restarted broker has forgotten the subscription
            self._is_up = True
            client.subscribe(self._topic, qos=1)

    def _on_subscribe(self, _client: Client, _data: Any, _mid: int, reasons: Any, _properties: Any) -> None:
        if reasons[0].is_failure:
            self.lost(f"the MQTT broker {self._settings} refused the subscription to {self._topic}")
        else:
            self.connected(f"subscribed to {self._topic} at {self._settings}")

    def _on_disconnect(self, *_: Any) -> None:
        if (self._is_up or not self.is_lost) and not self.stopping.is_set():
            self.lost(f"the MQTT broker {self._settings} closed the connection")
        self._is_up = False

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        payload = bytes(message.payload)
        is_indented_json = payload.lstrip().startswith((b"{\n", b"{\r\n"))
        self.deliver([payload[: MAX_LINE_BYTES + 1]] if is_indented_json else LineSplitter().feed(payload + b"\n"))
