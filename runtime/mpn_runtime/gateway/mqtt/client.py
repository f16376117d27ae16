"""Keeps one connection to a broker: MQTT 5 where it is offered, else 3.1.1.

paho's own loop is not used: it ends for good on an exception, and it waits with `select`. Each connection gets a new
client, so that nothing is sent again but what the owner chooses.
"""

import contextlib
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, cast

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from mpn_runtime.errors import reason_of
from mpn_runtime.gateway.mqtt.credentials import USERNAME_VARIABLE, Credentials
from mpn_runtime.gateway.settings.settings import BrokerSettings
from mpn_runtime.gateway.system.backoff import Backoff
from mpn_runtime.gateway.system.descriptors import wait_for

_KEEPALIVE = 30
_SESSION_SECONDS = 30 * 86400
MOST_UNACKNOWLEDGED = 1000
_STEADY_AFTER = 15.0
_SUSPICIOUS = 3  # short connections in a row
_UNSUPPORTED_PROTOCOL, _BAD_CLIENT_ID, _TAKEN_OVER, _NO_RETAIN, _NO_QOS = 0x84, 0x85, 0x8E, 0x9A, 0x9B
_BAD_LOGIN = (0x86, 0x87)


class BrokerLimits(NamedTuple):
    """What the broker allows on this connection."""

    gives_reasons: bool
    has_session: bool
    retains: bool
    qos: int
    largest_packet: int
    most_in_flight: int


class Connection(Client):
    """One paho client, for one connection. Keeps the reason codes of refused messages by their ids."""

    refusals: dict[int, int]

    def _handle_pubackcomp(self, cmd: Any) -> MQTTErrorCode:
        # paho rejects the codes that the standard does not list for this packet, such as mosquitto's "too large".
        packet = self._in_packet["packet"]
        if len(packet) > 2 and packet[2] >= 0x80:
            self.refusals[int.from_bytes(packet[:2])] = packet[2]
            self._in_packet["packet"], self._in_packet["remaining_length"] = packet[:2], 2
        return super()._handle_pubackcomp(cmd)


class ConnectionListener(Protocol):
    """What an `MqttClient` tells of its connection. Called on the client's thread."""

    def connection_opened(self, connection: Connection, limits: BrokerLimits) -> None: ...

    def connection_lost(self, message: str) -> None: ...


class MqttClient:
    """A connection to a broker that reopens by itself.

    With `keeps_session`, the broker queues messages while it is away, and the owner acknowledges them.
    """

    def __init__(
        self, settings: BrokerSettings, client_id: str, owner: ConnectionListener, keeps_session: bool, will: str = ""
    ) -> None:
        self._settings = settings
        self._credentials = Credentials(settings)
        self._client_id = client_id
        self._owner = owner
        self._keeps_session = keeps_session
        self._will = will
        self._requests: deque[tuple[Connection, Callable[[], object]]] = deque()
        self._bell: tuple[int, int] | None = None
        self._closing = threading.Event()
        self._says_goodbye = True
        self._has_spoken_5 = False
        self._short_connections = 0
        self._reset_demands()
        self._reason: Any = None
        self._opened_at: float | None = None
        self.heard_at = time.monotonic()

    def _reset_demands(self) -> None:
        """Asked for afresh after each connection, as the broker may have been changed."""
        self._tries_5, self._retains, self._qos, self._unanswered = True, self._settings.retain, 1, 0

    def request(self, connection: Connection, action: Callable[[], object]) -> None:
        """From any thread. It is dropped if that connection has ended."""
        self._requests.append((connection, action))
        self._ring()

    def close(self, says_goodbye: bool = True) -> None:
        """After the requests made so far. Without a goodbye, the broker sends the will."""
        self._says_goodbye = says_goodbye
        self._closing.set()
        self._ring()

    def _ring(self) -> None:
        if self._bell:
            with contextlib.suppress(BlockingIOError):
                os.write(self._bell[1], b"!")

    def run(self) -> None:
        backoff = Backoff(0.25, 8.0)
        while not self._closing.is_set():
            self._reason = self._opened_at = None
            try:
                self._serve(self._connect())
                message = None
            except Exception as error:
                verb = "cannot reach" if self._opened_at is None else "lost"
                message = f"{verb} the MQTT broker {self._settings}: {reason_of(error)}"
            if self._opened_at is not None:
                is_short = time.monotonic() - self._opened_at < _STEADY_AFTER
                self._short_connections = self._short_connections + 1 if is_short else 0
                self._reset_demands()
                if message is None or not is_short:
                    backoff.succeeded()
            elif message is None and self._asks_for_less():
                continue
            if not self._closing.is_set():
                self._owner.connection_lost(message or self._why_closed())
            self._closing.wait(max(backoff.failed(), 1.0 if self._short_connections >= _SUSPICIOUS else 0))

    def _asks_for_less(self) -> bool:
        """After a connection that was not accepted: whether there is something else to try at once."""
        code = self._reason.value if self._reason else None
        self._unanswered += code is None
        # An old broker may hang up on MQTT 5 without a word, but so does one that is just stopping.
        is_old = code == _UNSUPPORTED_PROTOCOL or self._unanswered >= (6 if self._has_spoken_5 else 2)
        if not self._tries_5:
            self._reset_demands()
            return False
        if is_old:
            self._tries_5 = False
        elif code == _NO_RETAIN and self._retains:
            self._retains = False
        elif code == _NO_QOS and self._qos:
            self._qos = 0
        else:
            return code is None and not self._has_spoken_5
        return True

    def _why_closed(self) -> str:
        broker, code = f"the MQTT broker {self._settings}", self._reason.value if self._reason else None
        if self._opened_at is None and code is not None:
            hint = f". Check {USERNAME_VARIABLE} and the password" if code in _BAD_LOGIN else ""
            hint = ". Set another with --client-id" if code == _BAD_CLIENT_ID else hint
            return f"{broker} refused the connection ({self._reason}){hint}"
        if code == _TAKEN_OVER or self._short_connections >= _SUSPICIOUS:
            return f"{broker} keeps closing the connection. If {self._client_id} is in use twice, set --client-id"
        return f"{broker} closed the connection"

    def _connect(self) -> Connection:
        if self._bell is None:
            bell = os.pipe()
            os.set_blocking(bell[1], False)
            self._bell = bell
        is_clean, options = not self._keeps_session, {}
        connection = Connection(
            CallbackAPIVersion.VERSION2,
            self._client_id,
            clean_session=None if self._tries_5 else is_clean,
            protocol=MQTTProtocolVersion.MQTTv5 if self._tries_5 else MQTTProtocolVersion.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=not is_clean,
        )
        connection.refusals = {}
        self._credentials.give_to(connection)
        connection.max_inflight_messages_set(0)  # the owner counts them
        connection.on_connect, connection.on_disconnect = self._on_connect, self._on_disconnect
        if self._will:
            connection.will_set(self._will, "false", self._qos, self._retains)
        if self._tries_5:
            wishes = cast(Any, Properties)(PacketTypes.CONNECT)
            wishes.SessionExpiryInterval = 0 if is_clean else _SESSION_SECONDS
            wishes.ReceiveMaximum = MOST_UNACKNOWLEDGED
            options = {"clean_start": is_clean, "properties": wishes}
        connection.connect(*self._settings.address, _KEEPALIVE, **options)
        return connection

    def _serve(self, connection: Connection) -> None:
        assert self._bell
        try:
            while line := connection.socket():
                is_last_round = self._closing.is_set()
                self._do_requests(connection)
                if is_last_round:
                    self._say_goodbye(connection)
                    return
                if not connection.socket():
                    return
                is_buffered = hasattr(line, "pending") and line.pending()  # decrypted already, so poll cannot see it
                to_write = [line.fileno()] if connection.want_write() else []
                ready = wait_for([line.fileno(), self._bell[0]], to_write, 0 if is_buffered else _KEEPALIVE / 5)
                if self._bell[0] in ready:
                    os.read(self._bell[0], 4096)
                if is_buffered or line.fileno() in ready:
                    connection.loop_read()
                    connection.loop_write()
                    if connection.socket() and self._opened_at is not None:
                        self.heard_at = time.monotonic()
                connection.loop_misc()
        finally:
            if line := connection.socket():
                line.close()

    def _do_requests(self, connection: Connection) -> None:
        for _ in range(len(self._requests)):
            meant_for, action = self._requests.popleft()
            if meant_for is connection:
                action()

    def _say_goodbye(self, connection: Connection) -> None:
        if self._says_goodbye:
            connection.disconnect()
        while (line := connection.socket()) and connection.want_write() and wait_for([], [line.fileno()], 1.0):
            connection.loop_write()

    def _on_connect(self, connection: Any, _data: Any, flags: Any, reason: Any, offered: Any) -> None:
        if reason.is_failure:
            self._reason = reason
            return
        self._opened_at = time.monotonic()
        self._has_spoken_5 |= self._tries_5
        limits = BrokerLimits(
            self._tries_5,
            flags.session_present,
            self._retains and bool(getattr(offered, "RetainAvailable", True)),
            min(self._qos, getattr(offered, "MaximumQoS", 1)),
            getattr(offered, "MaximumPacketSize", 2**28),
            getattr(offered, "ReceiveMaximum", 65535),
        )
        self._owner.connection_opened(connection, limits)

    def _on_disconnect(self, _connection: Any, _data: Any, flags: Any, reason: Any, _properties: Any) -> None:
        if flags.is_disconnect_packet_from_server and reason.is_failure:
            self._reason = reason
