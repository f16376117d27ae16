"""Builds the monitor and the source that a plant's settings name. Optional libraries load only when asked for."""

from mpn_runtime.errors import MpnError, require_extra
from mpn_runtime.gateway.settings import GatewaySettings, PlantSettings
from mpn_runtime.gateway.sources.base import Source
from mpn_runtime.monitor import Monitor
from mpn_runtime.text.wording import quoted


def load_monitor(plant: PlantSettings, name: str | None) -> Monitor:
    return Monitor.load(plant.model, name=name, clock=plant.clock, grace=plant.grace, timezone=plant.timezone)


def open_source(plant: PlantSettings, gateway: GatewaySettings, monitor: Monitor, must_exist: bool) -> Source:
    if plant.stream == "stdin":
        from mpn_runtime.gateway.sources.stdin import StdinSource

        return StdinSource()
    if plant.stream == "serial":
        from mpn_runtime.gateway.sources.serial_port import SerialSource

        return SerialSource(plant.port, plant.baud, must_exist)
    require_extra(plant.stream)
    if plant.stream == "mqtt":
        from mpn_runtime.gateway.sources.mqtt import MqttSource

        assert gateway.mqtt
        return MqttSource(gateway.mqtt, plant.topic, monitor.name)
    from mpn_runtime.gateway.sources.modbus import ModbusSource

    assert plant.modbus
    for number, register in enumerate(plant.modbus.registers, 1):
        name, key = (register.channel, "channel") if register.channel else (register.fault, "fault")
        if not monitor.parser.fields.knows(name):
            raise MpnError(f"registers[{number}].{key}: the model has no {key} {quoted(name)}. See 'mpn-edge inspect'")
    return ModbusSource(plant.modbus, monitor.card.grid.step / (10 if monitor.card.aggregate == "mean" else 1))
