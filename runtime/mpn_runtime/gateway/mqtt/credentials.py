"""The user name, password and certificates for a broker. They are read once, so that a mistake shows at the start."""

import os
import ssl

from paho.mqtt.client import Client

from mpn_runtime.errors import MpnError, reason_of
from mpn_runtime.gateway.settings.passwords import read_password
from mpn_runtime.gateway.settings.settings import BrokerSettings

USERNAME_VARIABLE = "MPN_EDGE_MQTT_USERNAME"
PASSWORD_VARIABLE = "MPN_EDGE_MQTT_PASSWORD"


class Credentials:
    """What a client logs in to a broker with."""

    def __init__(self, broker: BrokerSettings) -> None:
        self._username = broker.username or os.environ.get(USERNAME_VARIABLE)
        self._password = read_password(broker.password_file, PASSWORD_VARIABLE) if self._username else None
        self._tls = _tls(broker) if broker.tls or broker.ca_file or broker.cert_file else None

    def give_to(self, client: Client) -> None:
        if self._username:
            client.username_pw_set(self._username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)


def _tls(broker: BrokerSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=broker.ca_file)
        if broker.cert_file:
            context.load_cert_chain(broker.cert_file, broker.key_file)
    except OSError as error:
        files = ", ".join(str(file) for file in (broker.ca_file, broker.cert_file, broker.key_file) if file)
        raise MpnError(f"cannot load the MQTT certificates ({files}): {reason_of(error)}. Use PEM files") from error
    return context
