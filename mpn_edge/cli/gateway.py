"""The run command. It uses argparse, because typer would slow a gateway's start and add a fifth to its memory."""

import math
import os
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace, RawDescriptionHelpFormatter
from dataclasses import replace
from functools import partial
from pathlib import Path

from mpn_runtime.errors import UsageError
from mpn_runtime.gateway.settings import DEFAULT_BAUD, BrokerSettings, GatewaySettings, PlantSettings

_EXAMPLE = "Example:\n  mpn-edge run --model plant.onnx --stream serial --state state"
_FLAGS_WITH_CONFIG = {"config", "state", "format", "metrics"}


def _seconds(text: str) -> float:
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


def _parser() -> ArgumentParser:
    # Asking for the terminal's width would import shutil, and three compression libraries with it.
    layout = partial(RawDescriptionHelpFormatter, width=100)
    parser = ArgumentParser(
        "mpn-edge run",
        "%(prog)s [OPTIONS]",
        run.__doc__,
        _EXAMPLE,
        formatter_class=layout,
        add_help=False,
        allow_abbrev=False,
    )
    add = parser.add_argument_group("Main options").add_argument
    add("--model", "-m", type=Path, metavar="FILE", help="A model file from 'mpn-edge export'.")
    add("--stream", choices=("serial", "stdin", "mqtt", "modbus"), help="Where records come from.")
    add("--state", type=Path, metavar="DIR", help="Keep history and alarms across restarts.")
    add("--config", type=Path, metavar="FILE", help="Serve the plants of this TOML file.")
    add("--help", "-h", action="help", help="Show this message and exit.")
    add = parser.add_argument_group("Serial port").add_argument
    add("--port", help="A device, or a socket:// or rfc2217:// address. Default: MPN_EDGE_PORT, else USB.")
    add("--baud", type=_baud, default=DEFAULT_BAUD, help=f"Default: {DEFAULT_BAUD}.")
    add("--data-bits", type=int, choices=(7, 8), default=8, help="Default: 8.")
    add("--parity", type=_parity, choices=("N", "E", "O"), default="N", help="None, even or odd. Default: N.")
    add("--stop-bits", type=int, choices=(1, 2), default=1, help="Default: 1.")
    add = parser.add_argument_group("MQTT").add_argument
    add("--broker", metavar="HOST:PORT", help="The MQTT broker; mqtts://HOST for TLS.")
    add("--topic", default="", help="The topic that --stream mqtt reads.")
    add("--publish", action="store_true", help="Publish events to the broker.")
    add("--client-id", default="", metavar="ID", help="Default: one that is this gateway's own.")
    add("--ca-file", type=Path, metavar="FILE", help="Use TLS, and trust this certificate authority.")
    add("--password-file", type=Path, metavar="FILE", help="Holds the password of MPN_EDGE_MQTT_USERNAME.")
    add = parser.add_argument_group("Modbus").add_argument
    add("--registers", type=Path, metavar="FILE", help="The device and map for --stream modbus.")
    add = parser.add_argument_group("Time and plans").add_argument
    add("--clock", choices=("device", "gateway"), default="device", help="Whose clock stamps the records.")
    add("--timezone", metavar="ZONE", help="The plant's zone, if the model's history named none.")
    add("--grace", type=_seconds, metavar="SECONDS", help="How long to wait for the rest of a step.")
    add("--silence", type=_seconds, metavar="SECONDS", help="How long without a record before a status.")
    add("--schedule", type=Path, metavar="FILE", help="Planned setpoints.")
    add = parser.add_argument_group("Output").add_argument
    add("--format", choices=("text", "json"), help="Default: text on a terminal.")
    add("--name", default="", help="The plant's name in the output. Default: the model's.")
    add("--metrics", default="", metavar="[HOST:]PORT", help="Serve /metrics and /health; loopback by default.")
    return parser


def run() -> None:
    """Run the gateway: read records, write warnings, alarms and predictions."""
    from mpn_runtime.gateway.service import Service

    parser = _parser()
    flags = parser.parse_args(sys.argv[2:])
    given = {name for name, value in vars(flags).items() if value != parser.get_default(name)}
    if flags.config and given - _FLAGS_WITH_CONFIG:
        raise UsageError("with --config, only --state, --format and --metrics are flags; the rest goes in the file")
    sys.exit(Service(_configured(flags) if flags.config else _one_plant(flags), is_alone=not flags.config).run())


def _configured(flags: Namespace) -> GatewaySettings:
    from mpn_runtime.gateway.config_file import read_config

    overrides = {name: value for name in _FLAGS_WITH_CONFIG - {"config"} if (value := getattr(flags, name))}
    return replace(read_config(flags.config), **overrides)


def _one_plant(flags: Namespace) -> GatewaySettings:
    if flags.model is None:
        raise UsageError("name the model with --model FILE, or the plants with --config FILE")
    port = flags.port or os.environ.get("MPN_EDGE_PORT", "")
    stream = flags.stream or ("serial" if port or sys.stdin.isatty() else "stdin")
    if stream == "serial" and not port:
        from mpn_runtime.gateway.sources.ports import only_usb_port
        from mpn_runtime.model.model_file import read_model

        read_model(flags.model)  # a bad model is the more urgent news
        port = only_usb_port(flags.model)
    if stream == "mqtt" and not (flags.broker and flags.topic):
        raise UsageError("--stream mqtt needs --broker HOST:PORT and --topic TOPIC")
    if flags.broker and stream != "mqtt" and not flags.publish:
        raise UsageError("--broker does nothing without --stream mqtt or --publish")
    if (stream == "modbus") != bool(flags.registers):
        raise UsageError("--stream modbus and --registers FILE go together; docs/gateway.md describes the file")
    modbus = None
    if flags.registers:
        from mpn_runtime.gateway.config_file import read_register_map

        modbus = read_register_map(flags.registers)
    as_given: tuple[str, ...] = (
        "model",
        "name",
        "baud",
        "topic",
        "publish",
        "schedule",
        "clock",
        "timezone",
        "grace",
        "silence",
    )
    as_given += ("data_bits", "parity", "stop_bits")
    values = {name: getattr(flags, name) for name in as_given} | {"stream": stream, "port": port, "modbus": modbus}
    login = {name: getattr(flags, name) for name in ("ca_file", "password_file", "client_id")}
    broker = flags.broker and BrokerSettings(flags.broker, **login)
    return GatewaySettings((PlantSettings(**values),), flags.state, flags.format, flags.metrics, broker or None)
