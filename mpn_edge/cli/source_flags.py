"""The flags that name sources, which `run` and `listen` share."""

import math
import os
import re
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace, RawDescriptionHelpFormatter
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from mpn_runtime.errors import UsageError
from mpn_runtime.gateway.settings.settings import BrokerSettings
from mpn_runtime.gateway.settings.source_settings import (
    DEFAULT_BAUD,
    OPCUA_POLICIES,
    STREAMS,
    BacnetSettings,
    OpcUaSettings,
    SourceSettings,
)
from mpn_runtime.stream.tag_map import Tag

_FLAGS_OF_STREAM = {
    "modbus": ("registers",),
    "opcua": ("url", "node", "browse", "security", "server_cert_file"),
    "bacnet": ("device", "object"),
}


def seconds(text: str) -> float:
    try:
        if 0.001 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is no number of seconds above 0")


def _baud(text: str) -> int:
    if not (text.isascii() and text.isdigit() and 0 < int(text[:10]) < 10**9):
        raise ArgumentTypeError(f"{text!r} is no baud rate, such as 9600")
    return int(text)


def _parity(text: str) -> str:
    return {"NONE": "N", "EVEN": "E", "ODD": "O"}.get(text.upper(), text.upper())


class _Parser(ArgumentParser):
    """An argument parser whose errors are usage errors."""

    def error(self, message: str) -> NoReturn:
        """It quotes what it did not understand, and a URL may hold a secret."""
        super().error(re.sub(r"(?<=://)\S+", "...", message))


def bare_parser(command: str, summary: str | None, example: str) -> tuple[ArgumentParser, Any]:
    """The parser, and the function that adds a main option."""
    # Asking for the terminal's width would import shutil, and three compression libraries with it.
    layout = partial(RawDescriptionHelpFormatter, width=100)
    parser = _Parser(
        f"mpn-edge {command}",
        "%(prog)s [OPTIONS]",
        summary,
        f"Example:\n  {example}",
        formatter_class=layout,
        add_help=False,
        allow_abbrev=False,
    )
    return parser, parser.add_argument_group("Main options").add_argument


def new_parser(command: str, summary: str | None, example: str) -> tuple[ArgumentParser, Any]:
    """With the main options of a command that reads sources."""
    parser, add = bare_parser(command, summary, example)
    add("--model", "-m", type=Path, metavar="FILE", help="A model file from 'mpn-edge export'.")
    kinds = f"Where records come from: {', '.join(STREAMS)}. Repeatable."
    add("--stream", choices=STREAMS, action="append", metavar="KIND", help=kinds)
    add("--tags", type=Path, metavar="FILE", help="Maps wire names to channels and faults.")
    add("--help", "-h", action="help", help="Show this message and exit.")
    return parser, add


def add_source_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group(
        "A family of like machines ({machine} in a topic, folder or tag names each)"
    ).add_argument
    add("--machine", default="", metavar="NAME", help="The one machine that these sources are about.")
    add("--machine-column", default="", metavar="KEY", help="Where records name their machine. Default: as the model.")
    add = parser.add_argument_group("Serial port").add_argument
    add("--port", help="A device, or a socket:// or rfc2217:// address. Default: MPN_EDGE_PORT, else USB.")
    add("--baud", type=_baud, default=DEFAULT_BAUD, help=f"Default: {DEFAULT_BAUD}.")
    add("--data-bits", type=int, choices=(7, 8), default=8, help="Default: 8.")
    add("--parity", type=_parity, choices=("N", "E", "O"), default="N", help="None, even or odd. Default: N.")
    add("--stop-bits", type=int, choices=(1, 2), default=1, help="Default: 1.")
    add = parser.add_argument_group("MQTT and Sparkplug B").add_argument
    add("--broker", metavar="HOST:PORT", help="The MQTT broker; mqtts://HOST for TLS.")
    add("--topic", action="append", help="A topic to read, with + and # as wildcards. Repeatable.")
    add("--rebirth", action="store_true", help="Ask Sparkplug nodes for a birth when one is needed.")
    add("--client-id", default="", metavar="ID", help="Default: one that is this gateway's own.")
    add("--ca-file", type=Path, metavar="FILE", help="Use TLS, and trust this certificate authority.")
    add("--password-file", type=Path, metavar="FILE", help="The password for the broker or OPC UA server.")
    add = parser.add_argument_group("OPC UA").add_argument
    add("--url", "--endpoint", metavar="URL", help="Such as opc.tcp://HOST:4840.")
    add("--browse", action="append", metavar="FOLDER", help="Read all below it. Repeatable. Default: Objects.")
    add("--node", action="append", metavar="ID", help="Read this variable. Repeatable.")
    add("--cert-file", type=Path, metavar="FILE", help="This gateway's certificate; it turns security on.")
    add("--key-file", type=Path, metavar="FILE", help="Its private key.")
    add("--server-cert-file", type=Path, metavar="FILE", help="The server's certificate.")
    add("--security", choices=OPCUA_POLICIES, metavar="POLICY", help="Default with a certificate: Basic256Sha256.")
    add = parser.add_argument_group("Modbus and BACnet").add_argument
    add("--registers", type=Path, action="append", metavar="FILE", help="A Modbus device and its map. Repeatable.")
    add("--device", action="append", metavar="HOST[:PORT]", help="A BACnet/IP device. Repeatable.")
    add("--object", action="append", metavar="ID", help="Such as analog-input,3. Default: all that match.")


def sources_of(flags: Namespace) -> tuple[SourceSettings, ...]:
    port = flags.port or os.environ.get("MPN_EDGE_PORT", "")
    streams = list(dict.fromkeys(flags.stream or ["serial" if port or sys.stdin.isatty() else "stdin"]))
    uses_broker = not {"mqtt", "sparkplug"}.isdisjoint(streams)
    if uses_broker and not (flags.broker and (flags.topic or "mqtt" not in streams)):
        raise UsageError("--stream mqtt needs --broker HOST:PORT and --topic TOPIC; sparkplug needs the broker")
    if flags.broker and not uses_broker and not getattr(flags, "publish", False):
        raise UsageError("--broker does nothing without --stream mqtt or --publish")
    for stream, names in _FLAGS_OF_STREAM.items():
        given = [name for name in names if getattr(flags, name)]
        if (stream in streams and names[0] not in given) or (given and stream not in streams):
            flag = (names[0] if stream in streams else given[0]).replace("_", "-")
            raise UsageError(f"--stream {stream} and --{flag} go together; docs/connecting.md has examples")
    sources = (source for stream in streams for source in _sources_of_kind(stream, port, flags))
    return tuple(replace(source, machine=flags.machine) for source in sources)


def _sources_of_kind(stream: Any, port: str, flags: Namespace) -> list[SourceSettings]:
    keys: dict[str, Any] = {}
    if stream == "modbus":
        from mpn_runtime.gateway.settings.config_file import read_register_map

        return [SourceSettings(stream=stream, modbus=read_register_map(path)) for path in flags.registers]
    if stream == "serial":
        keys = {name: getattr(flags, name) for name in ("baud", "data_bits", "parity", "stop_bits")}
        keys["port"] = port or _only_port(flags.model)
    elif stream == "opcua":
        login = ("password_file", "security", "cert_file", "key_file", "server_cert_file")
        places = tuple(flags.node or ()), tuple(flags.browse or ())
        keys["opcua"] = OpcUaSettings(flags.url, *places, **{name: getattr(flags, name) for name in login})
    elif stream == "bacnet":
        keys["bacnet"] = BacnetSettings(tuple(flags.device), tuple(flags.object or ()))
    elif stream != "stdin":
        topics = [topic for topic in flags.topic or () if stream == "mqtt" or topic.startswith("spBv1.0/")]
        if stream == "sparkplug" and flags.topic and not topics and "mqtt" not in flags.stream:
            raise UsageError("a Sparkplug topic begins with spBv1.0/, as in spBv1.0/GROUP/#")
        keys = {"topic": tuple(topics), "rebirth": flags.rebirth}
    return [SourceSettings(stream=stream, **keys)]


def _only_port(model: Path | None) -> str:
    from mpn_runtime.gateway.sources.serial.ports import only_usb_port
    from mpn_runtime.model.model_file import read_model

    if model:
        read_model(model)  # a bad model is the more urgent news
    return only_usb_port(model or Path("plant1.onnx"))


def broker_of(flags: Namespace) -> BrokerSettings | None:
    login = ["ca_file", "client_id", *([] if flags.url else ["password_file", "cert_file", "key_file"])]
    return BrokerSettings(flags.broker, **{name: getattr(flags, name) for name in login}) if flags.broker else None


def tags_of(flags: Namespace) -> dict[str, Tag]:
    if flags.tags is None:
        return {}
    from mpn_runtime.gateway.settings.config_file import read_tags

    return read_tags(flags.tags)
