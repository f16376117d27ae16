"""A plant's monitor, with the recorder and the page's journal that follow it from one model to the next."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from mpn_runtime.events import Event
from mpn_runtime.gateway.plant.wiring import load_monitor
from mpn_runtime.gateway.settings.settings import GatewaySettings, PlantSettings
from mpn_runtime.gateway.sources.base import Notice
from mpn_runtime.monitor import Monitor
from mpn_runtime.stream.pacer import Age
from mpn_runtime.tags.items import Line
from mpn_runtime.tags.reading import Batch

if TYPE_CHECKING:
    from mpn_runtime.gateway.plant.journal import Journal
    from mpn_runtime.gateway.plant.recording.recorder import Recorder
    from mpn_runtime.gateway.plant.recording.unmodelled import Unmodelled


class Watch:
    """What a gateway is not asked for, it does not load."""

    def __init__(self, settings: PlantSettings, gateway: GatewaySettings) -> None:
        self._gateway = gateway
        self.recorder: Recorder | None = None
        self.journal: Journal | None = None
        self._unmodelled: Unmodelled | None = None
        if settings.model:
            self.monitor = load_monitor(settings, settings.name or None)
        else:
            from mpn_runtime.gateway.plant.recording import unmodelled

            self._unmodelled = unmodelled.Unmodelled(settings)
            self.monitor = self._unmodelled.first_monitor()

    def restore(self, saved: dict[str, Any]) -> list[Event]:
        if self._unmodelled:
            self.monitor = self._unmodelled.first_monitor(saved.get("discovered"))
        return self.monitor.restore(saved)

    def begin(self, saved: dict[str, Any], tell: Callable[[Notice], None]) -> None:
        """Once the state is this process's."""
        if self._gateway.record and self._gateway.state:
            from mpn_runtime.gateway.plant.recording import recorder, segments

            folder = segments.folder_of(self._gateway.state, self.monitor.name)
            self.recorder = recorder.Recorder(folder, self._gateway.record_limit, tell)
        self._follow(saved.get("journal"))

    def go_on_with(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self._follow(self.journal and self.journal.saved())

    def _follow(self, journal_so_far: Any) -> None:
        if self.recorder:
            self.recorder.follow(self.monitor)
        if self._gateway.web:
            from mpn_runtime.gateway.plant import journal

            self.journal = journal.Journal(self.monitor, journal_so_far)

    def take(self, line: Line | Batch, topic: str, source: str, age: Age) -> list[Event]:
        if self._unmodelled:
            monitor, line = self._unmodelled.prepared(self.monitor, line, topic, source)
            if monitor is not self.monitor:
                self.go_on_with(monitor)
        return [] if line is None else self.monitor.take(line, topic, source, age)

    @property
    def records_in_vain(self) -> bool:
        """Recording is all that it does, and that fails."""
        return bool(self._unmodelled and self.recorder and self.recorder.is_failing)

    def saved(self) -> dict[str, Any]:
        discovered = self.monitor.card.to_dict() if self._unmodelled else None
        return self.monitor.saved() | {"discovered": discovered, "journal": self.journal and self.journal.saved()}
