"""Messages from an MQTT broker. The broker keeps each message until the gateway has saved its effect."""

import re
import threading
import time
from collections import deque
from functools import partial
from typing import Any, Literal

from paho.mqtt.client import MQTTMessage, topic_matches_sub

from mpn_runtime.gateway.mqtt.client import MOST_UNACKNOWLEDGED, BrokerLimits, Connection, MqttClient
from mpn_runtime.gateway.settings.settings import BrokerSettings
from mpn_runtime.gateway.sources.base import MqttMessage, Reconnected, SaveNow, Source
from mpn_runtime.text.wording import listed

# A broker that sent fewer than this in one go has no more waiting.
_FULL_ROUND = 10
_NEVER_SUBSCRIBED = "mpn-edge/backlog-marker"
_SILENCE_HINTS = {
    "spBv1.0/": "A Sparkplug node that waits for its primary host sends nothing until that is online; "
    "the gateway is no primary host",
    "N/": "A Victron device sends only while something publishes to R/ID/keepalive every minute; the gateway does not",
}


class MqttSource(Source):
    """A source that subscribes at a broker.

    MQTT does not mark queued messages. They come first, so a request that is answered after them marks their end.
    """

    def __init__(
        self, settings: BrokerSettings, topics: tuple[str, ...], client_id: str, step: float, keeps_session: bool
    ) -> None:
        super().__init__()
        self._settings = settings
        self._topics = topics
        self._filters = [re.sub(r"^(\$share/[^/]+|\$queue)/", "", topic) for topic in topics]
        self.silence_hint = next((h for start, h in _SILENCE_HINTS.items() if self._filters[0].startswith(start)), "")
        self._connection: Connection | None = None
        self._step = step
        self._client = MqttClient(settings, client_id, self, keeps_session)
        self._has_ended = threading.Event()
        self._backlog_age: Literal["recent", "queued"] | None = None
        self._in_round = 0
        self._delivered: deque[tuple[int, int]] = deque(maxlen=MOST_UNACKNOWLEDGED)
        self._caught_up_at: float | None = None  # unknown after a start: a gateway's wall clock may have stood still

    def read(self) -> None:
        self._client.run()
        self._has_ended.set()

    def close(self) -> None:
        self._client.close()
        if not self.is_lost:
            self._has_ended.wait(1.0)

    def hears(self, topic: str) -> bool:
        return any(topic_matches_sub(each, topic) for each in self._filters)

    @property
    def sparkplug_nodes(self) -> set[str]:
        """Those that a topic names, as GROUP/NODE."""
        found = (re.match(r"spBv1\.0/([^/+#]+)/[^/]+/([^/+#]+)", each) for each in self._filters)
        return {f"{each[1]}/{each[2]}" for each in found if each}

    def publish(self, topic: str, payload: bytes) -> None:
        if connection := self._connection:
            self._client.request(connection, partial(connection.publish, topic, payload))

    def connection_opened(self, connection: Connection, limits: BrokerLimits) -> None:
        is_recent = self._caught_up_at is not None and time.monotonic() - self._caught_up_at < self._step / 2
        self._backlog_age = None if not limits.has_session else "recent" if is_recent else "queued"
        self._in_round, self._connection = 0, connection
        connection.on_message = self._on_message
        connection.on_subscribe = self._on_subscribe
        connection.on_unsubscribe = lambda *_: self._end_round(connection)
        # Every time: a restarted broker may have forgotten.
        connection.subscribe([(topic, 1) for topic in self._topics])
        self.deliver(Reconnected(limits.has_session))

    def connection_lost(self, message: str) -> None:
        if self._backlog_age is None and not self.is_lost and self._caught_up_at is not None:
            self._caught_up_at = self._client.heard_at
        if not self.stopping.is_set():
            self.lost(message)

    def _on_subscribe(self, connection: Any, _data: Any, _mid: int, reasons: Any, _properties: Any) -> None:
        for topic, reason in zip(self._topics, reasons, strict=False):
            if reason.is_failure:  # ends the connection, so that it is asked again
                raise ConnectionError(f"it refused the subscription to {topic} ({reason})")
        self.is_lost = False
        self._end_round(connection)

    def _end_round(self, connection: Connection) -> None:
        was_full, self._in_round = self._in_round >= _FULL_ROUND, 0
        if self._backlog_age and was_full:
            self.deliver(
                MqttMessage(
                    "", b"", "queued", partial(self._client.request, connection, partial(self._mark, connection))
                )
            )
            self.deliver(SaveNow())
            return
        self._backlog_age, self._caught_up_at = None, time.monotonic()
        self.connected(f"subscribed to {listed(self._topics)} at {self._settings}")

    def _mark(self, connection: Connection) -> None:
        """Follows the acknowledgements, which make the broker send the next part of its queue."""
        connection.unsubscribe(_NEVER_SUBSCRIBED)

    def _on_message(self, connection: Any, _data: Any, message: MQTTMessage) -> None:
        if self.stopping.is_set():
            return
        self._in_round += 1
        payload = bytes(message.payload)
        mark = message.mid, hash(payload)
        is_again = message.dup and mark in self._delivered  # its acknowledgement was cut off
        if not is_again:
            self._delivered.append(mark)
        is_wanted = not is_again and self.hears(message.topic)  # a session can outlive a change of topic
        topic, payload = (message.topic, payload) if is_wanted else ("", b"")
        acknowledge = partial(self._client.request, connection, partial(connection.ack, message.mid, message.qos))
        age: Any = "retained" if message.retain else self._backlog_age or "live"
        self.deliver(MqttMessage(topic, payload, age, acknowledge if message.qos else None))
