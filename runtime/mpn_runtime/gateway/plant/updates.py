"""Takes a new model or schedule into a running plant. A bad file leaves the old one in use."""

from mpn_runtime.errors import MpnError
from mpn_runtime.events import Event
from mpn_runtime.forecast.predictor import Predictor
from mpn_runtime.gateway.plant.machine import Machine
from mpn_runtime.gateway.plant.schedule import load_schedule
from mpn_runtime.gateway.plant.wiring import load_model
from mpn_runtime.gateway.settings.settings import PlantSettings
from mpn_runtime.gateway.system.watched_file import WatchedFile
from mpn_runtime.machines.router import Router
from mpn_runtime.model.model_file import ModelFile
from mpn_runtime.text.wording import duration_text


def model_text(verb: str, settings: PlantSettings, model: ModelFile) -> str:
    card = model.card
    if not settings.model:
        return f"{verb} without a model: recording steps of {duration_text(card.grid.step)}, and predicting nothing"
    origin = "a SIMULATED plant, so it says nothing about a real one" if card.simulated else card.source
    return f"{verb} with {settings.model} ({model.checksum[:8]}), trained on {origin}"


class Updates:
    """Watches a plant's model file and schedule. Make it before they are first read, so that no change is missed."""

    def __init__(self, settings: PlantSettings) -> None:
        self._settings = settings
        self._model_file = WatchedFile(settings.model)
        self._schedule_file = WatchedFile(settings.schedule)

    def apply(self, router: Router[Machine], is_asked: bool) -> list[Event]:
        """Unless `is_asked`, only files that have changed are read."""
        events: list[Event] = []
        if is_asked:
            self._model_file.mark_taken()
        if self._settings.model and (is_asked or self._model_file.has_changed()):
            events += self._replace_model(router)
        if (path := self._settings.schedule) and (is_asked or self._schedule_file.has_changed()):
            try:
                entries = load_schedule(path, router)
                events.append(router.whole.status("schedule_loaded", f"read {entries:,} entries from {path}"))
            except MpnError as error:
                events.append(router.whole.status("schedule_rejected", f"keeping the plans in use: {error}"))
        return events

    def _replace_model(self, router: Router[Machine]) -> list[Event]:
        status, old = router.whole.status, router.whole.model
        try:
            new = load_model(self._settings)
            _verified = Predictor.verified(new)  # keeps the session open for the machines
        except MpnError as error:
            return [status("model_rejected", f"keeping the running model: {error}")]
        if bool(new.card.machine_columns) != bool(old.card.machine_columns):
            cause = "one of the two is for a family of machines, and the other is not. Restart the gateway to use it"
            return [status("model_rejected", f"keeping the running model: {cause}")]
        if new.checksum == old.checksum:
            return [status("model_unchanged", f"{self._settings.model} is the model that is already running")]
        events = router.replace_model(new)
        return [status("model_replaced", model_text("model replaced", self._settings, new)), *events]
