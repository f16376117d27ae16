"""Lines from MQTT messages. The broker keeps each message until the gateway has saved its effect."""

import re
import threading
import time
from collections import deque
from functools import partial
from typing import Any, Literal

from paho.mqtt.client import MQTTMessage, topic_matches_sub

from mpn_runtime.gateway.mqtt.link import MOST_UNACKNOWLEDGED, Connection, Link, Terms
from mpn_runtime.gateway.settings import BrokerSettings
from mpn_runtime.gateway.sources.base import Parcel, SaveNow, Source
from mpn_runtime.stream.lines import MAX_LINE_BYTES, LineSplitter

# A broker that sent fewer than this in one go has no more waiting.
_FULL_ROUND = 10
_NEVER_SUBSCRIBED = "mpn-edge/backlog-marker"


class MqttSource(Source):
    """MQTT does not mark queued messages. They come first, so a request that is answered after them marks their end."""

    def __init__(self, settings: BrokerSettings, topic: str, client_id: str, step: float) -> None:
        super().__init__()
        self._settings = settings
        self._topic = topic
        self._filter = re.sub(r"^(\$share/[^/]+|\$queue)/", "", topic)
        self._step = step
        self._link = Link(settings, client_id, self)
        self._has_ended = threading.Event()
        self._backlog_age: Literal["recent", "queued"] | None = None
        self._in_round = 0
        self._delivered: deque[tuple[int, int]] = deque(maxlen=MOST_UNACKNOWLEDGED)
        self._caught_up_at: float | None = None  # unknown after a start: a gateway's wall clock may have stood still

    def read(self) -> None:
        self._link.run()
        self._has_ended.set()

    def close(self) -> None:
        self._link.close()
        if not self.is_lost:
            self._has_ended.wait(1.0)

    def link_opened(self, connection: Connection, terms: Terms) -> None:
        is_recent = self._caught_up_at is not None and time.monotonic() - self._caught_up_at < self._step / 2
        self._backlog_age = None if not terms.has_session else "recent" if is_recent else "queued"
        self._in_round = 0
        connection.on_message = self._on_message
        connection.on_subscribe = self._on_subscribe
        connection.on_unsubscribe = lambda *_: self._end_round(connection)
        connection.subscribe(self._topic, qos=1)  # every time: a restarted broker may have forgotten

    def link_lost(self, message: str) -> None:
        if self._backlog_age is None and not self.is_lost and self._caught_up_at is not None:
            self._caught_up_at = self._link.heard_at
        if not self.stopping.is_set():
            self.lost(message)

    def _on_subscribe(self, connection: Any, _data: Any, _mid: int, reasons: Any, _properties: Any) -> None:
        if reasons[0].is_failure:
            # Ends the connection, so that it is asked again.
            raise ConnectionError(f"it refused the subscription to {self._topic} ({reasons[0]})")
        self.is_lost = False
        self._end_round(connection)

    def _end_round(self, connection: Connection) -> None:
        was_full, self._in_round = self._in_round >= _FULL_ROUND, 0
        if self._backlog_age and was_full:
            self.deliver(Parcel([], "queued", partial(self._link.request, connection, partial(self._mark, connection))))
            self.deliver(SaveNow())
            return
        self._backlog_age, self._caught_up_at = None, time.monotonic()
        self.connected(f"subscribed to {self._topic} at {self._settings}")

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
        if is_again or not topic_matches_sub(self._filter, message.topic):  # a session can outlive a change of topic
            lines = []
        elif payload.lstrip().startswith((b"{\n", b"{\r\n")):
            lines = [payload[: MAX_LINE_BYTES + 1]]
        else:
            lines = LineSplitter().feed(payload + b"\n")
        acknowledge = partial(self._link.request, connection, partial(connection.ack, message.mid, message.qos))
        age: Any = "retained" if message.retain else self._backlog_age or "live"
        self.deliver(Parcel(lines, age, acknowledge if message.qos else None))
