"""Builds what a plant's settings name. Optional libraries load only when they are asked for."""

import binascii
import json
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from mpn_runtime.clock import Clock
from mpn_runtime.errors import MpnError, require_extra
from mpn_runtime.gateway.settings.settings import GatewaySettings, PlantSettings
from mpn_runtime.gateway.sinks.base import Sink
from mpn_runtime.gateway.sources.base import ONLY_RECORDED, Notice, Source
from mpn_runtime.gateway.sources.opening import SourceOptions, open_source
from mpn_runtime.machines.options import MonitorOptions
from mpn_runtime.machines.router import Router
from mpn_runtime.model.card import ModelCard, plain
from mpn_runtime.model.grid import TimeGrid
from mpn_runtime.model.model_file import ModelFile, read_model
from mpn_runtime.stream.fields import FieldReader
from mpn_runtime.tags.reading import Reading
from mpn_runtime.text.wording import listed, quoted
from mpn_runtime.text.zones import given_zone

if TYPE_CHECKING:
    from mpn_runtime.gateway.plant.recording.recorder import Recorder


_SECONDS_OF_A_COUNT = 1.0  # for polling, where the settings give no interval
_WINDOW_WITHOUT_A_MODEL = 30  # steps of silence, after which nothing stands


def load_model(plant: PlantSettings) -> ModelFile:
    """For a plant that is only recorded, one without content."""
    if not plant.model:
        grid, keys = TimeGrid(plant.step_seconds), plant.machine_keys(())
        return ModelFile(
            ModelCard(plant.title, grid, (), (), _WINDOW_WITHOUT_A_MODEL, 1, machine_columns=keys), "", b""
        )
    model = read_model(plant.model)
    if keys := plant.machine_keys(model.card.machine_columns):  # the habits in a model file are those of one machine
        return replace(model, card=replace(model.card, machine_columns=keys, habits={}))
    return model


def unknown_names(plant: PlantSettings, router: Router[Any]) -> list[str]:
    """A message for each channel or fault that the settings name, and the model lacks."""
    found = router.matcher.unknown_entries if plant.tags else []
    for source in (each for each in plant.all_sources.values() if each.stream == "modbus" and each.modbus):
        assert source.modbus
        fields = FieldReader(router.whole.card, plant.tags)
        for number, register in enumerate(source.modbus.registers, 1):
            name, key = (register.channel, "channel") if register.channel else (register.fault, "fault")
            if not fields.knows(name):
                found.append(f"registers[{number}].{key}: the model has no {key} {quoted(name)}")
    return found


class Wiring:
    """A plant's settings, with the sources, sinks and recorder that they name. `tell` takes what these have to say.

    `client_seed` is what the MQTT client ids come from, where it is to be kept in the state.
    """

    def __init__(
        self,
        plant: PlantSettings,
        gateway: GatewaySettings,
        name: str,
        saved: dict[str, Any] | None,
        tell: Callable[[Notice], None],
        clock: Clock,
    ) -> None:
        self.plant, self.gateway, self._name, self._tell = plant, gateway, name, tell
        self.options = MonitorOptions(
            name,
            plant.clock_used,
            plant.grace,
            given_zone(plant.timezone),
            plant.tags,
            clock,
            most_machines=plant.max_machines,
            retired=plant.retired,
        )
        self.sources: dict[str, Source] = {}  # by key, once they are open
        self.recorder = self._open_recorder()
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
        tags = {name: plain(tag) for name, tag in self.plant.tags.items()}
        return binascii.crc32(json.dumps([sorted(self.plant.topics), tags], sort_keys=True).encode())

    def sinks(self) -> list[Sink]:
        """Those that are the plant's own, unlike standard output and the messages."""
        if not self.plant.publish:
            return []
        from mpn_runtime.gateway.sinks.mqtt import MqttSink

        assert self.gateway.mqtt
        return [MqttSink(self.gateway.mqtt, self._name, self._sink_id)]

    def _open_recorder(self) -> "Recorder | None":
        if not (self.gateway.record and self.gateway.state):
            return None
        from mpn_runtime.gateway.plant.recording import recorder, segments

        folder = segments.folder_of(self.gateway.state, self._name)
        return recorder.Recorder(folder, self.gateway.record_limit, self._tell)

    def open_sources(self, router: Router[Any], must_exist: bool) -> None:
        def wants(reading: Reading) -> int:
            if not self.plant.model or (matcher := router.matcher).wants(reading):
                return True
            is_left_out = any(target.tag and target.tag.ignore for target in matcher.match(reading).targets)
            return ONLY_RECORDED * (self.gateway.record and not is_left_out)

        card, all_sources = router.whole.card, self.plant.all_sources
        if self.plant.model and (unknown := unknown_names(self.plant, router)):
            if not self.gateway.record:
                raise MpnError(f"{unknown[0]}. See 'mpn-edge inspect'")
            self._tell(Notice("unknown_channel", f"only recorded, and not used: {listed(unknown, 4, longest=200)}"))
        if any(source.opcua or source.bacnet for source in all_sources.values()):
            wants(Reading("", None))  # so that the tables are built on this thread
        step = _SECONDS_OF_A_COUNT if card.grid.unit else card.grid.step
        interval = step / (10 if card.aggregate == "mean" else 1)
        needs = SourceOptions(step, interval, wants, must_exist, self.gateway.mqtt, self._source_id, True)
        self.sources = {key: open_source(source, needs) for key, source in all_sources.items()}
