"""Who may see the page."""

import base64
import hmac
import ipaddress
import socket
from email.message import Message

from mpn_runtime.errors import MpnError
from mpn_runtime.gateway.settings.addresses import host_in
from mpn_runtime.gateway.settings.passwords import read_password
from mpn_runtime.gateway.settings.settings import GatewaySettings
from mpn_runtime.gateway.web.http_server import Response, plain


class Access:
    """Checks a request's host and password."""

    def __init__(self, settings: GatewaySettings, bound_host: str) -> None:
        password = read_password(settings.web_password_file, "MPN_EDGE_WEB_PASSWORD")
        if password == "":
            raise MpnError(
                f"the password in {settings.web_password_file or 'MPN_EDGE_WEB_PASSWORD'} is empty. Set one, or none"
            )
        self._password = None if password is None else password.encode(errors="surrogateescape")
        own = socket.gethostname()
        given = (*settings.web_hosts, *([host_in(settings.web_url, "web_url")] if settings.web_url else ()))
        self._names = {_bare(name) for name in ("localhost", bound_host, own, f"{own}.local", *given)}

    @property
    def has_password(self) -> bool:
        return self._password is not None

    def refusal(self, headers: Message) -> Response | None:
        hosts = headers.get_all("Host", [])
        if len(hosts) != 1 or not self._is_own(_bare(str(hosts[0]))):
            return plain(403, "This is not a name of the gateway. Use its address, or allow the name with --web-host.")
        if self._password is not None and not hmac.compare_digest(_password_in(headers), self._password):
            return plain(
                401, "The page needs its password.", **{"WWW-Authenticate": 'Basic realm="mpn-edge", charset="UTF-8"'}
            )
        return None

    def _is_own(self, host: str) -> bool:
        """Another site can point its own name at this machine and so read the page. An address cannot be borrowed."""
        try:
            return host in self._names or bool(ipaddress.ip_address(host))
        except ValueError:
            return False


def _bare(host: str) -> str:
    host = host.strip().casefold()
    return host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0].removesuffix(".")


def _password_in(headers: Message) -> bytes:
    """Any user name will do."""
    scheme, _, encoded = str(headers.get("Authorization", "")).partition(" ")
    try:
        return base64.b64decode(encoded).partition(b":")[2] if scheme.casefold() == "basic" else b""
    except ValueError:
        return b""
