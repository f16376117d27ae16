"""The run command."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

from typer import Exit, Option

from mpn_runtime.errors import UsageError
from mpn_runtime.gateway.settings import DEFAULT_BAUD, BrokerSettings, GatewaySettings, PlantSettings

Stream = Literal["serial", "stdin", "mqtt", "modbus"]


def run(
    model: Annotated[Path | None, Option("--model", "-m", help="A model file from 'mpn-edge export'.")] = None,
    stream: Annotated[Stream | None, Option(help="Where records come from.")] = None,
    port: Annotated[str | None, Option(envvar="MPN_EDGE_PORT", help="Default: the only USB serial port.")] = None,
    baud: Annotated[int, Option(min=1)] = DEFAULT_BAUD,
    state: Annotated[Path | None, Option(metavar="DIR", help="Keep history and alarms across restarts.")] = None,
    output_format: Annotated[
        Literal["text", "json"] | None, Option("--format", help="Default: text on a terminal.")
    ] = None,
    name: Annotated[str, Option(help="The plant's name in the output. Default: the model's.")] = "",
    schedule: Annotated[Path | None, Option(metavar="FILE", help="Planned setpoints.")] = None,
    clock: Annotated[Literal["device", "gateway"], Option(help="Whose clock stamps the records.")] = "device",
    timezone: Annotated[str | None, Option(help="The plant's zone, if the model's history named none.")] = None,
    grace: Annotated[float | None, Option(min=0.001, help="Seconds to wait for the rest of a step.")] = None,
    silence: Annotated[float | None, Option(min=0.001, help="Seconds without a record before a status.")] = None,
    broker: Annotated[str | None, Option(metavar="HOST:PORT", help="The MQTT broker; mqtts://HOST for TLS.")] = None,
    topic: Annotated[str, Option(help="The topic that --stream mqtt reads.")] = "",
    publish: Annotated[bool, Option("--publish", help="Publish events to the broker.")] = False,
    ca_file: Annotated[Path | None, Option(help="Use TLS, and trust this certificate authority.")] = None,
    password_file: Annotated[Path | None, Option(help="Holds the password of MPN_EDGE_MQTT_USERNAME.")] = None,
    registers: Annotated[Path | None, Option(metavar="FILE", help="The device and map for --stream modbus.")] = None,
    metrics: Annotated[
        str, Option(metavar="[HOST:]PORT", help="Serve /metrics and /health; loopback by default.")
    ] = "",
    config: Annotated[Path | None, Option(metavar="FILE", help="Serve the plants of this TOML file.")] = None,
) -> None:
    """Run the gateway: read records, write predictions and alarms."""
    from mpn_runtime.gateway.service import Service

    if config:
        from mpn_runtime.gateway.config_file import read_config

        of_a_plant = (model, stream, name, schedule, timezone, grace, silence, broker, topic, publish, registers)
        if any(of_a_plant) or ca_file or password_file or clock != "device" or baud != DEFAULT_BAUD:
            raise UsageError("with --config, only --state, --format and --metrics are flags; the rest goes in the file")
        settings = read_config(config)
        settings = replace(
            settings,
            state=state or settings.state,
            format=output_format or settings.format,
            metrics=metrics or settings.metrics,
        )
        raise Exit(Service(settings, is_alone=False).run())

    if model is None:
        raise UsageError("name the model with --model FILE, or the plants with --config FILE")
    stream = stream or ("serial" if port or sys.stdin.isatty() else "stdin")
    if stream == "serial" and not port:
        from mpn_runtime.model_file import read_model
        from mpn_runtime.sources.ports import only_usb_port

        read_model(model)  # a bad model is the more urgent news
        port = only_usb_port(model)
    if stream == "mqtt" and not (broker and topic):
        raise UsageError("--stream mqtt needs --broker HOST:PORT and --topic TOPIC")
    if broker and stream != "mqtt" and not publish:
        raise UsageError("--broker does nothing without --stream mqtt or --publish")
    if (stream == "modbus") != bool(registers):
        raise UsageError("--stream modbus and --registers FILE go together; docs/gateway.md describes the file")
    modbus = None
    if registers:
        from mpn_runtime.gateway.config_file import read_register_map

        modbus = read_register_map(registers)
    plant = PlantSettings(
        model, stream, name, port or "", baud, topic, modbus, publish, schedule, clock, timezone, grace, silence
    )
    mqtt = BrokerSettings(broker, ca_file=ca_file, password_file=password_file) if broker else None
    raise Exit(Service(GatewaySettings((plant,), state, output_format, metrics, mqtt), is_alone=True).run())
