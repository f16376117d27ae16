"""The run command. It uses argparse, because typer would slow a gateway's start and add a fifth to its memory."""

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any

from mpn_edge.cli.importing import importing
from mpn_edge.cli.notifying import add_notify_flags, targets_of
from mpn_edge.cli.source_flags import add_source_flags, broker_of, new_parser, seconds, sources_of, tags_of
from mpn_runtime.errors import UsageError
from mpn_runtime.gateway.settings.settings import GatewaySettings, PlantSettings
from mpn_runtime.text.machine_names import DEFAULT_MOST_MACHINES

_GATEWAY_FLAGS = {"state", "format", "metrics", "record", "record_limit"}
_GATEWAY_FLAGS |= {"web", "web_hosts", "web_password_file", "web_url"}


def _megabytes(text: str) -> float:
    try:
        return seconds(text)
    except ArgumentTypeError:
        raise ArgumentTypeError(f"{text!r} is no number of megabytes above 0") from None


def _count(text: str) -> int:
    if not (text.isascii() and text.isdigit() and 0 < int(text[:10]) < 10**9):
        raise ArgumentTypeError(f"{text!r} is no whole number above 0")
    return int(text)


def _parser() -> ArgumentParser:
    parser, add = new_parser("run", run.__doc__, "mpn-edge run --model plant.onnx --stream serial --state state")
    add("--state", type=Path, metavar="DIR", help="Keep history and alarms across restarts.")
    add("--config", type=Path, metavar="FILE", help="Serve the plants of this TOML file.")
    add_source_flags(parser)
    add = parser.add_argument_group("Which machines are watched").add_argument
    add(
        "--max-machines",
        type=_count,
        default=DEFAULT_MOST_MACHINES,
        metavar="N",
        help=f"Default: {DEFAULT_MOST_MACHINES}.",
    )
    add("--retired", action="append", metavar="A,B", help="Drop these, and pass over what they send.")
    add = parser.add_argument_group("Recording, to train on later").add_argument
    add("--record", action="store_true", help="Keep every step in the state folder. It needs no --model.")
    add("--record-limit", type=_megabytes, metavar="MB", help="For each plant; the oldest steps go. Default: 200.")
    add("--step", default="", metavar="TIME", help="Without a model: the step to record at. Default: 1min.")
    add = parser.add_argument_group("Time and plans").add_argument
    add("--clock", choices=("device", "gateway"), default="device", help="Whose clock stamps the records.")
    add("--timezone", metavar="ZONE", help="The plant's zone, if the model's history named none.")
    add("--grace", type=seconds, metavar="SECONDS", help="How long to wait for the rest of a step.")
    add("--silence", type=seconds, metavar="SECONDS", help="How long without a record before a status.")
    add("--schedule", type=Path, metavar="FILE", help="Planned setpoints.")
    add = parser.add_argument_group("Output").add_argument
    add("--format", choices=("text", "json"), help="Default: text on a terminal.")
    add("--publish", action="store_true", help="Publish events to the broker.")
    add("--name", default="", help="The plant's name in the output. Default: the model's.")
    add("--metrics", default="", metavar="[HOST:]PORT", help="Serve /metrics and /health; loopback by default.")
    add("--web", default="", metavar="[HOST:]PORT", help="Serve a page for people; loopback by default.")
    add("--web-host", dest="web_hosts", action="append", metavar="NAME", help="Another name of the page. Repeatable.")
    add("--web-password-file", type=Path, metavar="FILE", help="Default: MPN_EDGE_WEB_PASSWORD, else none.")
    add("--titles", type=Path, metavar="FILE", help="The crew's words for faults and channels.")
    add_notify_flags(parser)
    return parser


def run() -> None:
    """Run the gateway: read records, write warnings, alarms and predictions."""
    with importing():
        from mpn_runtime.gateway.service import Service

    parser = _parser()
    flags = parser.parse_args(sys.argv[2:])
    given = {name for name, value in vars(flags).items() if value != parser.get_default(name)}
    if flags.config and given - _GATEWAY_FLAGS - {"config"}:
        raise UsageError(
            "with --config, only --state, --format, --metrics, --record and --web are flags; the rest goes in the file"
        )
    sys.exit(Service(_configured(flags) if flags.config else _one_plant(flags), is_alone=not flags.config).run())


def _configured(flags: Namespace) -> GatewaySettings:
    from mpn_runtime.gateway.settings.config_file import read_config

    return read_config(flags.config, _gateway_flags(flags))


def _gateway_flags(flags: Namespace) -> dict[str, Any]:
    given = {name: value for name in _GATEWAY_FLAGS if (value := getattr(flags, name))}
    return {name: tuple(value) if isinstance(value, list) else value for name, value in given.items()}


def _one_plant(flags: Namespace) -> GatewaySettings:
    if flags.model is None and not flags.record:
        raise UsageError("name the model with --model FILE, or the plants with --config FILE, or only --record")
    as_given = ("model", "name", "publish", "schedule", "clock", "timezone", "grace", "silence", "step")
    values = {name: getattr(flags, name) for name in (*as_given, "machine_column", "max_machines")}
    values["retired"] = tuple(name for text in flags.retired or () for name in text.split(","))
    if flags.titles:
        from mpn_runtime.gateway.settings.config_file import read_titles

        values["titles"] = read_titles(flags.titles)
    plant = PlantSettings(sources=sources_of(flags), tags=tags_of(flags), **values)
    return GatewaySettings((plant,), mqtt=broker_of(flags), notify=targets_of(flags), **_gateway_flags(flags))
