"""Client ids that are the same after a restart, and differ between gateways even where hostnames do not."""

import contextlib
import errno
import hashlib
import itertools
import os
import socket
from pathlib import Path
from typing import NamedTuple

from mpn_runtime.gateway.settings.settings import GatewaySettings, PlantSettings

_claims: dict[str, tuple[str, socket.socket]] = {}


class ClientIds(NamedTuple):
    """A plant's two MQTT client ids."""

    source: str
    sink: str


def client_ids(gateway: GatewaySettings, plant: PlantSettings, name: str, seed: str) -> ClientIds:
    assert gateway.mqtt
    if given := gateway.mqtt.client_id:
        base = given if len(gateway.plants) == 1 else f"{given}-{name}"
        return ClientIds(base, f"{base}-out" if plant.topics else base)
    # 23 characters are all that a broker must accept. With the topic in it, a new topic starts a new session.
    source, sink = _digest(f"{seed}/{name}/{' '.join(plant.topics)}")[:16], _digest(f"{seed}/{name}")[:15]
    return ClientIds(f"mpn-in-{source}", f"mpn-out-{sink}")


def random_seed() -> str:
    return os.urandom(12).hex()


def machine_seed(plant: str) -> str:
    """For a gateway without state: this machine, and a number that no other process on it holds for this plant."""
    if plant not in _claims:
        parts = [socket.gethostname()]
        for path in [Path("/etc/machine-id"), *sorted(Path("/sys/class/net").glob("[ew]*/address"))]:
            with contextlib.suppress(OSError):  # a cloned card has the machine id of its original, but not its MACs
                parts.append(path.read_text())
        claim = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        _claims[plant] = _digest(f"{parts}/{_free_number(claim, _digest(plant))}"), claim
    return _claims[plant][0]


def _free_number(claim: socket.socket, name: str) -> int:
    numbers = itertools.count()
    while True:
        number = next(numbers)
        try:
            claim.bind(f"\0mpn-edge/{name}/{number}")
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                continue
        return number


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()
