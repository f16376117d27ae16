"""Takes a new model or schedule into a running plant. A bad file leaves the old one in use."""

from mpn_runtime.errors import MpnError
from mpn_runtime.events import Event
from mpn_runtime.gateway.plant.schedule import load_schedule
from mpn_runtime.gateway.plant.wiring import load_monitor
from mpn_runtime.gateway.settings.settings import PlantSettings
from mpn_runtime.gateway.system.watched_file import WatchedFile
from mpn_runtime.monitor import Monitor
from mpn_runtime.text.wording import duration_text


def model_text(verb: str, settings: PlantSettings, monitor: Monitor) -> str:
    card = monitor.card
    if not settings.model:
        return f"{verb} without a model: recording steps of {duration_text(card.grid.step)}, and predicting nothing"
    origin = "a SIMULATED plant, so it says nothing about a real one" if card.simulated else card.source
    return f"{verb} with {settings.model} ({monitor.model.checksum[:8]}), trained on {origin}"


class Updates:
    def __init__(self, settings: PlantSettings) -> None:
        self._settings = settings
        self._model_file = WatchedFile(settings.model)
        self._schedule_file = WatchedFile(settings.schedule) if settings.schedule else None

    def applied_to(self, monitor: Monitor, is_asked: bool) -> tuple[Monitor, list[Event]]:
        """The monitor to go on with. Unless `is_asked`, only files that have changed are read."""
        events: list[Event] = []
        if is_asked:
            self._model_file.mark_taken()
        if self._settings.model and (is_asked or self._model_file.has_changed()):
            monitor, events = self._with_new_model(monitor)
        if (
            (path := self._settings.schedule)
            and self._schedule_file
            and (is_asked or self._schedule_file.has_changed())
        ):
            try:
                entries = load_schedule(path, monitor)
                events.append(monitor.status("schedule_loaded", f"read {entries:,} entries from {path}"))
            except MpnError as error:
                events.append(monitor.status("schedule_rejected", f"keeping the plans in use: {error}"))
        return monitor, events

    def _with_new_model(self, old: Monitor) -> tuple[Monitor, list[Event]]:
        try:
            new = load_monitor(self._settings, old.name)
        except MpnError as error:
            return old, [old.status("model_rejected", f"keeping the running model: {error}")]
        if bool(new.family) != bool(old.family):
            cause = "one of the two is for a family of machines, and the other is not. Restart the gateway to use it"
            return old, [old.status("model_rejected", f"keeping the running model: {cause}")]
        if new.model.checksum == old.model.checksum:
            return old, [old.status("model_unchanged", f"{self._settings.model} is the model that is already running")]
        events = new.take_over(old)
        return new, [new.status("model_replaced", model_text("model replaced", self._settings, new)), *events]
