"""A plant's sources, and whether each is alive. What a source sent only on change stands for just that long."""

import time
from collections.abc import Callable
from typing import Any

from mpn_runtime.gateway.settings.settings import PlantSettings
from mpn_runtime.gateway.sources.base import Source
from mpn_runtime.gateway.sources.parcels import ParcelOpener
from mpn_runtime.monitor import Monitor


class Inlets:
    """`monitor` gives the present one: a new model brings a new monitor."""

    def __init__(
        self, settings: PlantSettings, sources: dict[str, Source], monitor: Callable[[], Monitor], saved: Any
    ) -> None:
        self.sources, self._monitor, self._silence = sources, monitor, settings.silence
        self._heard_at: dict[str, float] = {}  # of those that are alive
        self.parcels = ParcelOpener(
            sources.get("mqtt:"),
            any(each.rebirth for each in settings.all_sources.values()),
            lambda code, message: monitor().complain(code, message),
            saved,
        )
        standing = monitor().timeline.assembler.standing
        standing.keep_sources(tuple(sources))
        for key in sources:
            standing.suspend(key)
        for name in (name for name, tag in settings.tags.items() if tag.events):
            key = "mqtt:" if "mqtt:" in sources else next(iter(sources))
            standing.event_origins[key] = f"{key}{name}/"
        monitor().feed.expects_tags |= len(sources) > 1 or len(settings.topics) > 1

    @property
    def is_any_lost(self) -> bool:
        return any(source.is_lost for source in self.sources.values())

    def hear(self, key: str, was_queued: bool = False) -> None:
        if was_queued:
            self._monitor().timeline.assembler.standing.excuse(key)
        if key not in self._heard_at:
            self._monitor().timeline.assembler.standing.revive(key)
        self._heard_at[key] = time.monotonic()

    def lose(self, key: str) -> None:
        if self._heard_at.pop(key, None) is not None:
            assembler = self._monitor().timeline.assembler
            assembler.keep_standing()
            assembler.standing.suspend(key)

    def lose_the_quiet(self) -> None:
        """Behind a port or a broker, a dead device looks like a steady one. But only alarms are ever quiet for long."""
        monitor = self._monitor()
        patience = self._silence or monitor.card.window * monitor.card.grid.step
        for key, heard_at in list(self._heard_at.items()):
            is_quiet = time.monotonic() - heard_at > patience and not self.sources[key].has_session
            if is_quiet and monitor.timeline.assembler.standing.has_channels(key):
                self.lose(key)
