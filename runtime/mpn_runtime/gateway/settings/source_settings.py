"""What a source is told. Field names are the keys of the configuration file."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple, get_args

from mpn_runtime.errors import UsageError
from mpn_runtime.gateway.settings.addresses import address_text, check_port, checked_host, split_address
from mpn_runtime.text.machine_names import LONGEST_MACHINE_NAME, MACHINE_LEVEL, check_machine_level, machine_name

DEFAULT_BAUD = 115200
Stream = Literal["serial", "stdin", "mqtt", "sparkplug", "modbus", "opcua", "bacnet"]
_INSTANCE = r"^([0-9]{1,7})/"
OpcuaPolicy = Literal["None", "Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"]
STREAMS, OPCUA_POLICIES = get_args(Stream), get_args(OpcuaPolicy)


class Framing(NamedTuple):
    """The settings of a serial line."""

    baud: int
    data_bits: int = 8
    parity: str = "N"
    stop_bits: int = 1

    def __str__(self) -> str:
        return f"{self.baud} baud, {self.data_bits}{self.parity}{self.stop_bits}"


@dataclass(frozen=True)
class Register:
    """One Modbus value, and the channel or fault that it feeds."""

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
    """The settings of a Modbus source."""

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
class OpcUaSettings:
    """The settings of an OPC UA source."""

    url: str
    nodes: tuple[str, ...] = ()
    browse: tuple[str, ...] = ()
    username: str = ""
    password_file: Path | None = None
    security: OpcuaPolicy | None = None
    mode: Literal["Sign", "SignAndEncrypt"] = "SignAndEncrypt"
    cert_file: Path | None = None
    key_file: Path | None = None
    server_cert_file: Path | None = None
    interval: float | None = None

    def __post_init__(self) -> None:
        if not self.url.startswith("opc.tcp://"):
            raise UsageError("url: write opc.tcp://HOST:PORT")
        str(self)
        for path in self.browse:
            check_machine_level(path, "browse")
        if any(MACHINE_LEVEL in node for node in self.nodes):
            raise UsageError(f"nodes: {MACHINE_LEVEL} goes into a folder to browse, or into the tag map")
        files = (self.cert_file, self.key_file, self.server_cert_file)
        if not all(files) if self.policy != "None" else any(files):
            # Without the server's certificate, anyone in between could play the server.
            raise UsageError("cert_file: security needs cert_file, key_file and server_cert_file, and they need it")

    @property
    def policy(self) -> str:
        return self.security or ("Basic256Sha256" if self.cert_file else "None")

    @property
    def address(self) -> tuple[str, int]:
        return split_address(self.url.removeprefix("opc.tcp://").partition("/")[0], 4840, "url")

    def __str__(self) -> str:
        return address_text(*self.address)


@dataclass(frozen=True)
class BacnetSettings:
    """The settings of a BACnet source."""

    devices: tuple[str, ...]
    objects: tuple[str, ...] = ()
    interval: float | None = None
    timeout: float = 3.0
    local_port: int = 0

    def __post_init__(self) -> None:
        if any(host == "255.255.255.255" for host, _ in self.addresses):
            raise UsageError("devices: name each device by its own address; nothing is broadcast")
        if any((instance or 0) > 4194302 for instance in self.instances):
            raise UsageError("devices: a device instance is at most 4194302")
        if not 0 <= self.local_port <= 65535:
            raise UsageError("local_port: must be from 1 to 65535")

    @property
    def addresses(self) -> list[tuple[str, int]]:
        return [split_address(re.sub(_INSTANCE, "", device), 47808, "devices") for device in self.devices]

    @property
    def instances(self) -> list[int | None]:
        return [int(found[1]) if (found := re.match(_INSTANCE, device)) else None for device in self.devices]


@dataclass(frozen=True, kw_only=True)
class SourceSettings:
    """The settings of one source."""

    stream: Stream | None = None
    port: str = ""
    baud: int = DEFAULT_BAUD
    data_bits: Literal[7, 8] = 8
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: Literal[1, 2] = 1
    topic: tuple[str, ...] = ()
    rebirth: bool = False
    modbus: ModbusSettings | None = None
    opcua: OpcUaSettings | None = None
    bacnet: BacnetSettings | None = None
    machine: str = ""  # the one that all of this source is about

    def __post_init__(self) -> None:
        if self.stream is None:
            raise UsageError("stream: is missing")
        needed = {"serial": "port", "mqtt": "topic", "stdin": "stream", "sparkplug": "stream"}.get(self.stream)
        if not getattr(self, needed or self.stream):
            raise UsageError(f"{needed or self.stream}: is needed for the {self.stream} stream")
        for levels in (topic.split("/") for topic in self.topic):
            if "#" in levels[:-1] or any(len(level) > 1 and set(level) & set("+#") for level in levels):
                raise UsageError("topic: + and # must fill a whole level, and # must come last")
            if levels == [""] and self.uses_broker:
                raise UsageError("topic: is empty")
        for topic in self.topic:
            check_machine_level(topic, "topic")
        if self.machine and not 0 < len(machine_name(self.machine)) <= LONGEST_MACHINE_NAME:
            raise UsageError(f"machine: must be a name of up to {LONGEST_MACHINE_NAME} characters")
        check_port(self.port)

    @property
    def names_machines(self) -> bool:
        paths = (*self.topic, *(self.opcua.browse if self.opcua else ()))
        return bool(self.machine) or any(MACHINE_LEVEL in path for path in paths)

    @property
    def subscriptions(self) -> tuple[str, ...]:
        """A Sparkplug device cannot be followed without its node."""
        topics = (re.sub(r"^(spBv1\.0(/[^/]+){3})/[^/]*\{machine\}.*", r"\1/#", topic) for topic in self.topic)
        return tuple(re.sub(r"[^/]*\{machine\}[^/]*", "+", topic) for topic in topics) or ("spBv1.0/#",)

    @property
    def framing(self) -> Framing:
        return Framing(self.baud, self.data_bits, self.parity, self.stop_bits)

    @property
    def uses_broker(self) -> bool:
        return self.stream in ("mqtt", "sparkplug")
