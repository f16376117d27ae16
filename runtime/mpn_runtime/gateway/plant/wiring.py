"""Builds the monitor, sources and sink that a plant's settings name. Optional libraries load only when asked for."""

import binascii
import json
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from mpn_runtime.errors import MpnError, require_extra
from mpn_runtime.gateway.settings.settings import GatewaySettings, PlantSettings
from mpn_runtime.gateway.sinks.base import Sink
from mpn_runtime.gateway.sources.base import ONLY_RECORDED, Notice, Source
from mpn_runtime.gateway.sources.opening import SourceOptions, open_source
from mpn_runtime.model.card import plain
from mpn_runtime.model.model_file import read_model
from mpn_runtime.monitor import Monitor
from mpn_runtime.tags.reading import Reading
from mpn_runtime.text.wording import listed, quoted

if TYPE_CHECKING:
    from mpn_runtime.gateway.plant.recording.recorder import Recorder


_SECONDS_OF_A_COUNT = 1.0  # for polling, where the settings give no interval


def load_monitor(plant: PlantSettings, name: str | None) -> Monitor:
    assert plant.model
    model = read_model(plant.model)
    if keys := plant.machine_keys(model.card.machine_columns):  # the habits in a model file are those of one machine
        model = replace(model, card=replace(model.card, machine_columns=keys, habits={}))
    return Monitor(model, plant.model, name, plant.clock_used, plant.grace, plant.timezone, plant.tags)


def unknown_names(plant: PlantSettings, monitor: Monitor) -> list[str]:
    """A message for each channel or fault that the settings name, and the model lacks."""
    found = monitor.feed.resolver.matcher.unknown_entries if plant.tags else []
    for source in (each for each in plant.all_sources.values() if each.stream == "modbus"):
        for number, register in enumerate(source.modbus.registers if source.modbus else (), 1):
            name, key = (register.channel, "channel") if register.channel else (register.fault, "fault")
            if not monitor.parser.fields.knows(name):
                found.append(f"registers[{number}].{key}: the model has no {key} {quoted(name)}")
    return found


class Wiring:
    """`client_seed` is what the MQTT client ids come from, where it is to be kept in the state."""

    def __init__(self, plant: PlantSettings, gateway: GatewaySettings, name: str, saved: dict[str, Any] | None) -> None:
        self._plant, self._gateway, self._name = plant, gateway, name
        self.client_seed: str | None = saved["client_seed"] if saved else None
        self._source_id = self._sink_id = ""
        if plant.publish or plant.topics:
            require_extra("mqtt")
            from mpn_runtime.gateway.mqtt import identity

            if gateway.state:
                self.client_seed = self.client_seed or identity.random_seed()
            seed = self.client_seed or identity.machine_seed(name)
            self._source_id, self._sink_id = identity.client_ids(gateway, plant, name, seed)

    @property
    def reading_mark(self) -> int:
        """It changes with the topics and the map. A value that came under others may never be followed up."""
        tags = {name: plain(tag) for name, tag in self._plant.tags.items()}
        return binascii.crc32(json.dumps([sorted(self._plant.topics), tags], sort_keys=True).encode())

    def sinks(self) -> list[Sink]:
        """Those that are the plant's own, unlike standard output and the messages."""
        if not self._plant.publish:
            return []
        from mpn_runtime.gateway.sinks.mqtt import MqttSink

        assert self._gateway.mqtt
        return [MqttSink(self._gateway.mqtt, self._name, self._sink_id)]

    def recorder(self, tell: Callable[[Notice], None]) -> "Recorder | None":
        if not (self._gateway.record and self._gateway.state):
            return None
        from mpn_runtime.gateway.plant.recording import recorder, segments

        return recorder.Recorder(segments.folder_of(self._gateway.state, self._name), self._gateway.record_limit, tell)

    def sources(
        self, monitor: Callable[[], Monitor], must_exist: bool, tell: Callable[[Notice], None]
    ) -> dict[str, Source]:
        def wants(reading: Reading) -> int:
            if not self._plant.model or (matcher := monitor().feed.resolver.matcher).wants(reading):
                return True
            is_left_out = any(target.tag and target.tag.ignore for target in matcher.match(reading).targets)
            return ONLY_RECORDED * (self._gateway.record and not is_left_out)

        card, all_sources = monitor().card, self._plant.all_sources
        if self._plant.model and (unknown := unknown_names(self._plant, monitor())):
            if not self._gateway.record:
                raise MpnError(f"{unknown[0]}. See 'mpn-edge inspect'")
            tell(Notice("unknown_channel", f"only recorded, and not used: {listed(unknown, 4, longest=200)}"))
        if any(source.opcua or source.bacnet for source in all_sources.values()):
            wants(Reading("", None))  # so that the tables are built on this thread
        step = _SECONDS_OF_A_COUNT if card.grid.unit else card.grid.step
        interval = step / (10 if card.aggregate == "mean" else 1)
        needs = SourceOptions(step, interval, wants, must_exist, self._gateway.mqtt, self._source_id, True)
        return {key: open_source(source, needs) for key, source in all_sources.items()}
