"""Reads, checks and writes the addresses that users give."""

import re

from mpn_runtime.errors import UsageError
from mpn_runtime.text.wording import quoted


def split_address(text: str, default_port: int | None, what: str) -> tuple[str, int]:
    """'host:port', 'host' or 'port'; without a host it is loopback."""
    host, _, port = text.rpartition(":") if ":" in text.rpartition("]")[2] or text.isdigit() else (text, "", "")
    port = port or str(default_port)
    if not (port.isascii() and port.isdigit() and 0 < int(port) < 65536) or set(host) & set("/@ "):
        shown = quoted(text.rpartition("@")[2])  # what stands before an @ may be a password
        raise UsageError(f"{what}: {shown} is no address. Write HOST:PORT, with no user or password")
    return checked_host(host.strip("[]") or "127.0.0.1", what), int(port)


def address_text(host: str, port: int) -> str:
    """As `split_address` reads it: an IPv6 host stands in brackets."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def checked_host(host: str, what: str) -> str:
    labels = host.removesuffix(".").split(".")
    if not all(0 < len(label) < 64 and label.isprintable() for label in labels):
        raise UsageError(f"{what}: {quoted(host)} is no host name or address. Look for a stray dot")
    return host


def check_port(port: str) -> None:
    scheme, is_url, address = port.partition("://")
    if is_url and scheme not in ("socket", "rfc2217"):
        raise UsageError(
            f"port: {quoted(scheme)} is not known. Write a device, socket://HOST:PORT or rfc2217://HOST:PORT"
        )
    if is_url:
        split_address(address.partition("?")[0].rstrip("/"), None, "port")


def is_loopback(host: str) -> bool:
    return host.startswith("127.") or host in ("localhost", "::1")


def host_in(url: str, what: str) -> str:
    """Of a page's address."""
    found = re.fullmatch(r"https?://(\[[\da-f:]+\]|[\w.-]+)(:\d+)?(/[^\s#]*)?", url, re.IGNORECASE)
    if not (found and url.isprintable()):
        raise UsageError(f"{what}: is no address of a page. Write it like http://HOST:8080/, with no user or password")
    return found[1]
