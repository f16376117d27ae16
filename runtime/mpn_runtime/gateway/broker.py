"""The connection to an MQTT broker, shared by the source and the sink."""

import os
import ssl

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from mpn_runtime.errors import MpnError, reason_of
from mpn_runtime.gateway.settings import BrokerSettings

USERNAME_VARIABLE = "MPN_EDGE_MQTT_USERNAME"
PASSWORD_VARIABLE = "MPN_EDGE_MQTT_PASSWORD"


def make_client(broker: BrokerSettings, client_id: str, keep_session: bool) -> Client:
    client = Client(CallbackAPIVersion.VERSION2, client_id=client_id, clean_session=not keep_session)
    client.reconnect_delay_set(1, 10)
    if username := broker.username or os.environ.get(USERNAME_VARIABLE):
        client.username_pw_set(username, _password(broker))
    if broker.tls or broker.ca_file or broker.cert_file:
        try:
            context = ssl.create_default_context(cafile=broker.ca_file)
            if broker.cert_file:
                context.load_cert_chain(broker.cert_file, broker.key_file)
        except OSError as error:
            files = ", ".join(str(file) for file in (broker.ca_file, broker.cert_file, broker.key_file) if file)
            raise MpnError(f"cannot load the MQTT certificates ({files}): {reason_of(error)}. Use PEM files") from error
        client.tls_set_context(context)
    return client


def start(client: Client, broker: BrokerSettings) -> None:
    """Connect in the background, and keep trying."""
    client.connect_async(*broker.address, keepalive=30)
    client.loop_start()


def _password(broker: BrokerSettings) -> str | None:
    if broker.password_file is None:
        return os.environ.get(PASSWORD_VARIABLE)
    try:
        return broker.password_file.read_text("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise MpnError(f"cannot read the MQTT password file {broker.password_file}: {reason_of(error)}") from None
    except UnicodeDecodeError:
        raise MpnError(f"the MQTT password file {broker.password_file} is not UTF-8 text") from None


def unreachable(broker: BrokerSettings) -> str:
    """Call while handling the connection error, to name its cause."""
    import sys

    error = sys.exception()
    return f"cannot reach the MQTT broker {broker}" + (f": {reason_of(error)}" if error else "")


def refused(broker: BrokerSettings, reason: object) -> str:
    return f"the MQTT broker {broker} refused the connection ({reason}). Check {USERNAME_VARIABLE} and the password"
