"""What a gateway is told, by flags or by its configuration file. Field names are the file's keys."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from mpn_runtime.errors import UsageError
from mpn_runtime.text.wording import quoted

DEFAULT_BAUD = 115200


def split_address(text: str, default_port: int | None, what: str) -> tuple[str, int]:
    """'host:port', 'host' or 'port'; without a host it is loopback."""
    host, _, port = text.rpartition(":") if ":" in text.rpartition("]")[2] or text.isdigit() else (text, "", "")
    port = port or str(default_port)
    if not (port.isascii() and port.isdigit() and 0 < int(port) < 65536) or set(host) & set("/@ "):
        shown = quoted(text.rpartition("@")[2])  # what stands before an @ may be a password
        raise UsageError(f"{what}: {shown} is no address. Write HOST:PORT, with no user or password")
    return checked_host(host.strip("[]") or "127.0.0.1", what), int(port)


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


class Framing(NamedTuple):
    baud: int
    data_bits: int = 8
    parity: str = "N"
    stop_bits: int = 1

    def __str__(self) -> str:
        return f"{self.baud} baud, {self.data_bits}{self.parity}{self.stop_bits}"


@dataclass(frozen=True)
class BrokerSettings:
    broker: str
    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    username: str = ""
    password_file: Path | None = None
    prefix: str = "mpn-edge"
    outbox_limit: int = 10_000
    client_id: str = ""
    retain: bool = True

    def __post_init__(self) -> None:
        if not self.prefix or set(self.prefix) & set("+#\0"):
            raise UsageError("prefix: must be a topic without wildcards")
        if not self.client_id.isprintable() or len(self.client_id) > 200:
            raise UsageError("client_id: must be up to 200 printable characters")
        if self.broker.startswith("mqtts://"):
            object.__setattr__(self, "tls", True)
        str(self)

    @property
    def address(self) -> tuple[str, int]:
        bare = self.broker.removeprefix("mqtts://").removeprefix("mqtt://")
        return split_address(bare, 8883 if self.tls or self.ca_file or self.cert_file else 1883, "broker")

    def __str__(self) -> str:
        return "{}:{}".format(*self.address)


@dataclass(frozen=True)
class Register:
    address: int
    channel: str = ""
    fault: str = ""
    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    type: Literal["int16", "uint16", "int32", "uint32", "float32", "int64", "uint64", "float64"] = "uint16"
    word_order: Literal["big", "little"] | None = None
    byte_order: Literal["big", "little"] = "big"
    scale: float = 1.0
    offset: float = 0.0
    bit: int | None = None
    categories: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        bits = int(self.type[-2:])
        if bool(self.channel) == bool(self.fault):
            raise UsageError("channel: give either channel or fault")
        if self.address < 0 or self.end > 65536:
            raise UsageError("address: must be from 0 to 65535")
        if bits > 16 and self.word_order is None and not self.is_bit_table:
            # A wrong guess would give plausible garbage.
            raise UsageError(f'word_order: {self.type} needs "big" (high word first) or "little"; see the manual')
        if self.bit is not None and (not 0 <= self.bit < bits or self.type.startswith("float")):
            raise UsageError(f"bit: must be from 0 to {bits - 1}, of an integer type")

    @property
    def is_bit_table(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def end(self) -> int:
        return self.address + (1 if self.is_bit_table else int(self.type[-2:]) // 16)


@dataclass(frozen=True)
class ModbusSettings:
    registers: tuple[Register, ...]
    host: str = ""
    tcp_port: int = 502
    port: str = ""
    baud: int = 19200
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: Literal[1, 2] = 1
    unit: int = 1
    interval: float | None = None
    timeout: float = 2.0
    max_read: int = 120

    def __post_init__(self) -> None:
        if bool(self.host) == bool(self.port):
            raise UsageError("host: give either host (TCP) or port (RTU)")
        if not 0 <= self.unit <= 255:
            raise UsageError("unit: must be from 0 to 255")
        if self.host:
            checked_host(self.host, "host")
        check_port(self.port)
        if not 1 <= self.max_read <= 125:
            raise UsageError("max_read: must be from 1 to 125")
        if self.tcp_port > 65535:
            raise UsageError("tcp_port: must be from 1 to 65535")

    @property
    def framing(self) -> Framing:
        return Framing(self.baud, 8, self.parity, self.stop_bits)


@dataclass(frozen=True)
class PlantSettings:
    model: Path
    stream: Literal["serial", "stdin", "mqtt", "modbus"]
    name: str = ""
    port: str = ""
    baud: int = DEFAULT_BAUD
    data_bits: Literal[7, 8] = 8
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: Literal[1, 2] = 1
    topic: str = ""
    modbus: ModbusSettings | None = None
    publish: bool = False
    schedule: Path | None = None
    clock: Literal["device", "gateway"] = "device"
    timezone: str | None = None
    grace: float | None = None
    silence: float | None = None

    def __post_init__(self) -> None:
        needed = {"serial": "port", "mqtt": "topic", "modbus": "modbus"}.get(self.stream)
        if needed and not getattr(self, needed):
            raise UsageError(f"{needed}: is needed for the {self.stream} stream")
        levels = self.topic.split("/")
        if "#" in levels[:-1] or any(len(level) > 1 and set(level) & set("+#") for level in levels):
            raise UsageError("topic: + and # must fill a whole level, and # must come last")
        check_port(self.port)

    @property
    def framing(self) -> Framing:
        return Framing(self.baud, self.data_bits, self.parity, self.stop_bits)


@dataclass(frozen=True)
class GatewaySettings:
    plants: tuple[PlantSettings, ...]
    state: Path | None = None
    format: Literal["text", "json"] | None = None
    metrics: str = ""
    mqtt: BrokerSettings | None = None

    def __post_init__(self) -> None:
        if self.mqtt is None and any(plant.publish or plant.stream == "mqtt" for plant in self.plants):
            raise UsageError("mqtt: a broker is needed to read from or publish to MQTT (--broker, or [mqtt] broker)")
        if sum(plant.stream == "stdin" for plant in self.plants) > 1:
            raise UsageError("plants: only one plant can read stdin")
        if self.metrics:
            split_address(self.metrics, None, "metrics")
