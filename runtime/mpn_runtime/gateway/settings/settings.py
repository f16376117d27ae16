"""What a gateway is told, by flags or by its configuration file. Field names are the file's keys."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal

from mpn_runtime.errors import UsageError
from mpn_runtime.gateway.settings.addresses import address_text, host_in, split_address
from mpn_runtime.gateway.settings.notify_settings import NotifySettings
from mpn_runtime.gateway.settings.source_settings import SourceSettings
from mpn_runtime.gateway.settings.titles import Titles
from mpn_runtime.model.grid import DAY
from mpn_runtime.stream.tag_map import Tag
from mpn_runtime.text.machine_names import (
    DEFAULT_MOST_MACHINES,
    MACHINE_KEY,
    MACHINE_LEVEL,
    check_machine_level,
    machine_key,
    machine_name,
)
from mpn_runtime.text.spellings import parse_duration
from mpn_runtime.text.wording import listed, quoted


@dataclass(frozen=True)
class BrokerSettings:
    """The settings of the MQTT broker."""

    broker: str
    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    username: str = ""
    password_file: Path | None = None
    prefix: str = "mpn-edge"
    outbox_limit: int = 10_000
    client_id: str = ""
    retain: bool = True

    def __post_init__(self) -> None:
        if not self.prefix or set(self.prefix) & set("+#\0"):
            raise UsageError("prefix: must be a topic without wildcards")
        if not self.client_id.isprintable() or len(self.client_id) > 200:
            raise UsageError("client_id: must be up to 200 printable characters")
        if self.broker.startswith("mqtts://"):
            object.__setattr__(self, "tls", True)
        str(self)

    @property
    def address(self) -> tuple[str, int]:
        bare = self.broker.removeprefix("mqtts://").removeprefix("mqtt://")
        return split_address(bare, 8883 if self.tls or self.ca_file or self.cert_file else 1883, "broker")

    def __str__(self) -> str:
        return address_text(*self.address)


@dataclass(frozen=True, kw_only=True)
class PlantSettings(SourceSettings):
    """The settings of one plant. It has a source's keys itself, or a list of sources, or both."""

    model: Path | None = None  # without one, the plant is only recorded
    name: str = ""
    sources: tuple[SourceSettings, ...] = ()
    tags: dict[str, Tag] = field(default_factory=dict)
    titles: Titles = field(default_factory=Titles)
    publish: bool = False
    schedule: Path | None = None
    clock: Literal["device", "gateway"] = "device"
    timezone: str | None = None
    grace: float | None = None
    silence: float | None = None
    step: str = ""
    machine_column: str = ""
    max_machines: int = DEFAULT_MOST_MACHINES
    retired: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.step and self.model:
            raise UsageError("step: a model has its own step. This one is for recording without a model")
        if not 0.001 <= self.step_seconds <= DAY:
            raise UsageError(f"step: {quoted(self.step)} is no duration from 1ms to a day. Write it like 15min or 10s")
        for name in self.tags:
            check_machine_level(name, "tags")
        if self.machine and not self.stream:
            raise UsageError("machine: belongs to a source. Write it beside that source's stream")
        if self.stream or not self.sources:
            super().__post_init__()

    @property
    def title(self) -> str:
        return self.name or (self.model.stem if self.model else "plant")

    @property
    def clock_used(self) -> Literal["device", "gateway"]:
        """Polled values have no time but the gateway's, and a plant goes by one clock."""
        is_polled = any(source.stream in ("modbus", "bacnet") for source in self.all_sources.values())
        return "gateway" if is_polled else self.clock

    def has_several_ways(self, machine: str | None) -> bool:
        """Then a message is a part of a step, and not the whole of it."""
        return len(self.sources_of(machine)) > 1 or len(self.topics_of(machine)) > 1

    @property
    def step_seconds(self) -> float:
        return parse_duration(self.step or "1min") or 0.0

    @cached_property
    def own_sources(self) -> list[SourceSettings]:
        return [self, *self.sources] if self.stream else list(self.sources)

    @cached_property
    def all_sources(self) -> dict[str, SourceSettings]:
        return keyed(self.own_sources)

    @property
    def topics(self) -> tuple[str, ...]:
        return self.all_sources["mqtt:"].topic if "mqtt:" in self.all_sources else ()

    def machine_keys(self, of_model: tuple[str, ...]) -> tuple[str, ...]:
        """Under which a record names its machine. None, unless the model or these settings make it a family."""
        keys = [*of_model, *filter(None, map(str.strip, self.machine_column.split(",")))]
        is_named = any(MACHINE_LEVEL in name for name in self.tags) or any(s.names_machines for s in self.own_sources)
        return tuple(dict.fromkeys([MACHINE_KEY, *keys])) if keys or is_named else ()

    def sources_of(self, machine: str | None) -> list[str]:
        """The keys of its own, and of those that all share."""
        return [key for key, source in self.all_sources.items() if _feeds(source, machine)]

    def topics_of(self, machine: str | None) -> set[str]:
        readers = (each for each in self.own_sources if each.uses_broker and _feeds(each, machine))
        return {topic for source in readers for topic in source.subscriptions}


def _feeds(source: SourceSettings, machine: str | None) -> bool:
    return not source.machine or machine_key(machine_name(source.machine)) == machine_key(machine or "")


def keyed(sources: list[SourceSettings]) -> dict[str, SourceSettings]:
    """By the prefix under which their tags are saved. All that read the broker share one connection."""
    by_key: dict[str, SourceSettings] = {}
    seen = Counter[str | None]()
    for source in (source for source in sources if not source.uses_broker):
        seen[source.stream] += 1
        by_key[f"{source.stream}{seen[source.stream] if seen[source.stream] > 1 else ''}:"] = source
    if readers := [source for source in sources if source.uses_broker]:
        topics = tuple(dict.fromkeys(topic for source in readers for topic in source.subscriptions))
        by_key["mqtt:"] = SourceSettings(stream="mqtt", topic=topics, rebirth=any(each.rebirth for each in readers))
    return by_key


@dataclass(frozen=True)
class GatewaySettings:
    """The settings of a whole gateway."""

    plants: tuple[PlantSettings, ...]
    state: Path | None = None
    format: Literal["text", "json"] | None = None
    metrics: str = ""
    mqtt: BrokerSettings | None = None
    record: bool = False
    record_limit: float = 200.0  # MB for each plant
    web: str = ""
    web_hosts: tuple[str, ...] = ()
    web_password_file: Path | None = None
    web_url: str = ""
    notify: tuple[NotifySettings, ...] = ()

    def __post_init__(self) -> None:
        if self.mqtt is None and any(plant.publish or plant.topics for plant in self.plants):
            raise UsageError("mqtt: a broker is needed to read from or publish to MQTT (--broker, or [mqtt] broker)")
        if sum(source.stream == "stdin" for plant in self.plants for source in plant.all_sources.values()) > 1:
            raise UsageError("plants: only one plant can read stdin")
        for key, address in (("metrics", self.metrics), ("web", self.web)):
            if address:
                split_address(address, None, key)
        if self.web_url:
            host_in(self.web_url, "web_url")
        names = [plant.title for plant in self.plants]
        for number, target in enumerate(self.notify, 1):
            if unknown := [name for name in target.plants if name not in names]:
                raise UsageError(
                    f"notify[{number}].plants: no plant is called {quoted(unknown[0])}, only {listed(names)}"
                )
