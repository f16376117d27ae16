"""A plant that is only recorded. Its monitor is replaced whenever a new name arrives, as a new model replaces it."""

from typing import Any

from mpn_runtime.errors import RecordError
from mpn_runtime.gateway.plant.recording.discovery import Discovery, first_card
from mpn_runtime.gateway.plant.wiring import load_monitor
from mpn_runtime.gateway.settings.settings import PlantSettings
from mpn_runtime.monitor import Monitor
from mpn_runtime.tags.items import Line
from mpn_runtime.tags.reading import Batch


class Unmodelled:
    def __init__(self, settings: PlantSettings, machine: str | None) -> None:
        self._settings, self._machine = settings, machine
        self._discovery = Discovery(settings, first_card(settings, None))

    def first_monitor(self, saved: Any = None) -> Monitor:
        return load_monitor(self._settings, None, first_card(self._settings, saved), self._machine)

    def prepared(self, monitor: Monitor, line: Line | Batch, topic: str, source: str) -> tuple[Monitor, Any]:
        """A monitor that knows all names in the line, and what to give it; None for nothing."""
        try:
            card, item = self._discovery.take(monitor, line, topic, source)
        except RecordError as error:
            monitor.complain(error.code, str(error))
            return monitor, None
        if card is not monitor.card:
            monitor, old = load_monitor(self._settings, None, card, self._machine), monitor
            monitor.take_over(old)
        return monitor, item
