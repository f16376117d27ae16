"""Builds the monitor, source and sink that a plant's settings name. Optional libraries load only when asked for."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from mpn_runtime.errors import MpnError, require_extra
from mpn_runtime.gateway.settings import GatewaySettings, PlantSettings
from mpn_runtime.gateway.sources.base import Source
from mpn_runtime.gateway.state.outbox import Outbox
from mpn_runtime.monitor import Monitor
from mpn_runtime.text.wording import quoted

if TYPE_CHECKING:
    from mpn_runtime.gateway.sinks.mqtt import MqttSink


def load_monitor(plant: PlantSettings, name: str | None) -> Monitor:
    clock = "gateway" if plant.stream == "modbus" else plant.clock
    return Monitor.load(plant.model, name=name, clock=clock, grace=plant.grace, timezone=plant.timezone)


class Wiring:
    """`client_seed` is what the MQTT client ids come from, where it is to be kept in the state."""

    def __init__(
        self, plant: PlantSettings, gateway: GatewaySettings, monitor: Monitor, saved: dict[str, Any] | None
    ) -> None:
        self._plant, self._gateway, self._monitor = plant, gateway, monitor
        self.client_seed: str | None = saved.get("client_seed") if isinstance(saved, dict) else None
        if plant.publish or plant.stream == "mqtt":
            require_extra("mqtt")
            from mpn_runtime.gateway.mqtt import identity

            if gateway.state:
                self.client_seed = identity.stored_seed(saved) or identity.random_seed()
            seed = self.client_seed or identity.machine_seed(monitor.name)
            self._ids = identity.client_ids(gateway, plant, monitor.name, seed)

    def mqtt_sink(self, outbox: Outbox, wake: Callable[[], None]) -> "MqttSink":
        from mpn_runtime.gateway.sinks.mqtt import MqttSink

        assert self._gateway.mqtt
        return MqttSink(self._gateway.mqtt, self._monitor.name, self._ids.sink, outbox, wake)

    def source(self, must_exist: bool) -> Source:
        plant, card = self._plant, self._monitor.card
        if plant.stream == "stdin":
            from mpn_runtime.gateway.sources.stdin import StdinSource

            return StdinSource()
        if plant.stream == "serial":
            from mpn_runtime.gateway.sources.serial_port import SerialSource

            return SerialSource(plant.port, plant.framing, must_exist)
        if plant.stream == "mqtt":
            from mpn_runtime.gateway.sources.mqtt import MqttSource

            assert self._gateway.mqtt
            return MqttSource(self._gateway.mqtt, plant.topic, self._ids.source, card.grid.step)
        require_extra("modbus")
        from mpn_runtime.gateway.sources.modbus import ModbusSource

        assert plant.modbus
        for number, register in enumerate(plant.modbus.registers, 1):
            name, key = (register.channel, "channel") if register.channel else (register.fault, "fault")
            if not self._monitor.parser.fields.knows(name):
                raise MpnError(
                    f"registers[{number}].{key}: the model has no {key} {quoted(name)}. See 'mpn-edge inspect'"
                )
        return ModbusSource(plant.modbus, card.grid.step / (10 if card.aggregate == "mean" else 1))
