"""The run command. It uses argparse, because typer would slow a gateway's start and add a fifth to its memory."""

import sys
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from mpn_edge.cli.source_flags import add_source_flags, broker_of, new_parser, seconds, sources_of, tags_of
from mpn_runtime.errors import UsageError
from mpn_runtime.gateway.settings import GatewaySettings, PlantSettings

_FLAGS_WITH_CONFIG = {"config", "state", "format", "metrics"}


def _parser() -> ArgumentParser:
    parser, add = new_parser("run", run.__doc__, "mpn-edge run --model plant.onnx --stream serial --state state")
    add("--state", type=Path, metavar="DIR", help="Keep history and alarms across restarts.")
    add("--config", type=Path, metavar="FILE", help="Serve the plants of this TOML file.")
    add_source_flags(parser)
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
    as_given = ("model", "name", "publish", "schedule", "clock", "timezone", "grace", "silence")
    values = {name: getattr(flags, name) for name in as_given}
    plant = PlantSettings(sources=sources_of(flags), tags=tags_of(flags), **values)
    return GatewaySettings((plant,), flags.state, flags.format, flags.metrics, broker_of(flags))
