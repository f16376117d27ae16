"""One plant inside the gateway: its monitor, state, sinks and model updates."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from mpn_runtime.errors import MpnError, require_extra
from mpn_runtime.events import DURABLE_TYPES, Event, Prediction
from mpn_runtime.gateway.outlets import Outlets
from mpn_runtime.gateway.schedule import load_schedule
from mpn_runtime.gateway.settings import BrokerSettings, GatewaySettings, PlantSettings
from mpn_runtime.gateway.sinks.stdout import StdoutSink
from mpn_runtime.gateway.state.keeper import StateKeeper
from mpn_runtime.gateway.watched_file import WatchedFile
from mpn_runtime.gateway.wiring import load_monitor, open_source
from mpn_runtime.text.wording import duration_text

if TYPE_CHECKING:
    from mpn_runtime.gateway.sinks.mqtt import MqttSink

QUIET_AFTER = 0.2
_SILENT_AFTER_STEPS = 3


class Plant:
    def __init__(
        self,
        settings: PlantSettings,
        gateway: GatewaySettings,
        stdout: StdoutSink,
        wake: Callable[[], None],
        is_alone: bool,
    ) -> None:
        self._settings = settings
        self._model_file = WatchedFile(settings.model)
        self._schedule_file = WatchedFile(settings.schedule) if settings.schedule else None
        self.monitor = load_monitor(settings, settings.name or None)
        self.name = self.monitor.name
        self.heard_at = self._active_at = time.monotonic()
        self._is_silent = self._has_unsaved = False
        with ExitStack() as undo:
            self.keeper = StateKeeper(gateway.state, self.name)
            undo.callback(self.keeper.close)
            saved, stored = self.keeper.load()
            self._greeting = self._resume(saved)
            if settings.schedule:
                load_schedule(settings.schedule, self.monitor)
            limit = (gateway.mqtt or BrokerSettings).outbox_limit
            self.outlets = Outlets(stdout, stored, limit, lambda code, text: self.monitor.complaints.add(code, text))
            self.source = open_source(settings, gateway, self.monitor, must_exist=is_alone)
            if settings.publish:
                require_extra("mqtt")
                from mpn_runtime.gateway.sinks.mqtt import MqttSink

                assert gateway.mqtt
                self.outlets.mqtt = MqttSink(gateway.mqtt, self.name, self.outlets.outboxes["mqtt"], wake)
            undo.pop_all()

    def _resume(self, saved: dict[str, Any] | None) -> list[Event]:
        if saved is None:
            return []
        try:
            return [*self.monitor.restore(saved), self.monitor.status("resumed", "resumed from the saved state")]
        except (LookupError, TypeError, ValueError):
            self.keeper.discard()
            self.monitor.reset()
            return []

    def start(self) -> None:
        self.outlets.send_waiting(most=len(self.outlets.outboxes["stdout"]))
        self.emit([self.monitor.status("started", self._model_text("started")), *self._greeting])
        if self.outlets.mqtt:
            self._show_open(self.outlets.mqtt)
            if not self.keeper.is_keeping:
                self.say("outbox_in_memory", "without --state, unsent MQTT alarms do not survive a restart")
        self.tend()

    def _model_text(self, verb: str) -> str:
        card = self.monitor.card
        origin = "a SIMULATED plant, so it says nothing about a real one" if card.simulated else card.source
        return f"{verb} with {self._settings.model} ({self.monitor.model.checksum[:8]}), trained on {origin}"

    @property
    def trouble(self) -> str | None:
        if self.source.is_lost:
            return "source lost"
        return "source silent" if self._is_silent else "stale" if self.monitor.forecaster.phase == "stale" else None

    def take(self, records: Sequence[bytes | Mapping[str, Any]]) -> None:
        before = self.monitor.records
        for record in records:
            if events := self.monitor.push(record):
                self.emit(events)
        self._active_at, self._has_unsaved = time.monotonic(), True
        if self.monitor.records > before:
            self.heard_at = self._active_at
            if self._is_silent:
                self._is_silent = False
                self.say("source_resumed", "records are arriving again")

    def say(self, code: str, message: str) -> None:
        self.emit([self.monitor.status(code, message)])

    def emit(self, events: list[Event]) -> None:
        outlets, must_save = self.outlets, False
        held_back: list[Event] = []
        for event in events:
            if not isinstance(event, Prediction):
                outlets.stage(event)
                must_save = must_save or event.type in DURABLE_TYPES
                self._has_unsaved = True
            # What precedes the first durable event goes out before the save: a crash may repeat it, but not lose it.
            if must_save:
                held_back.append(event)
            else:
                outlets.send(event)
        if must_save:
            self._save()
        for event in held_back:
            outlets.send(event)
        if must_save and outlets.confirm_written():
            self.keeper.save(None, outlets.outboxes)
        if outlets.mqtt:
            if must_save:
                self._show_open(outlets.mqtt)
            self.pump()

    def _show_open(self, mqtt: "MqttSink") -> None:
        forecaster = self.monitor.forecaster
        mqtt.show_open(list(forecaster.alarms.open.values()), forecaster.warner.open)

    def pump(self) -> None:
        for notice in self.outlets.mqtt.pump() if self.outlets.mqtt else ():
            self.say(notice.code, notice.message)

    def tend(self) -> None:
        """What depends on time passing rather than on records."""
        now = time.monotonic()
        if events := self.monitor.tick():
            self._has_unsaved = True
            self.emit(events)
        patience = self._settings.silence or max(_SILENT_AFTER_STEPS * self.monitor.card.grid.step, 5.0)
        if not self._is_silent and now - self.heard_at > patience:
            self._is_silent = True
            self.say("source_silent", f"no usable record for {duration_text(patience)}: nothing is being predicted")
        if self._model_file.has_changed():
            self._replace_model()
        if self._schedule_file and self._schedule_file.has_changed():
            self._replace_schedule()
        self.pump()
        self._has_unsaved |= self.outlets.confirm_written() or bool(self.outlets.outboxes["mqtt"].to_delete)
        if self._has_unsaved and self.keeper.is_due(now - self._active_at >= QUIET_AFTER):
            self._save()
        while self.keeper.news:
            notice = self.keeper.news.pop(0)
            self.say(notice.code, notice.message)

    def reload(self) -> None:
        self._model_file.mark_taken()
        self._replace_model()
        self._replace_schedule()

    def _replace_model(self) -> None:
        old = self.monitor
        try:
            new = load_monitor(self._settings, self.name)
        except MpnError as error:
            self.say("model_rejected", f"keeping the running model: {error}")
            return
        if new.model.checksum == old.model.checksum:
            self.say("model_unchanged", f"{self._settings.model} is the model that is already running")
            return
        events = new.restore(old.saved())
        new.complaints, new.records, self.monitor = old.complaints, old.records, new
        self.emit([new.status("model_replaced", self._model_text("model replaced")), *events])

    def _replace_schedule(self) -> None:
        try:
            if path := self._settings.schedule:
                self.say("schedule_loaded", f"read {load_schedule(path, self.monitor):,} entries from {path}")
        except MpnError as error:
            self.say("schedule_rejected", f"keeping the plans in use: {error}")

    def _save(self) -> None:
        self._has_unsaved = not self.keeper.save(self.monitor.saved, self.outlets.outboxes)

    def finish(self, input_ended: bool) -> None:
        """A stop leaves the open step open, where a restart can still complete it."""
        self.emit(self.monitor.flush() if input_ended or not self.keeper.is_keeping else self.monitor.final_reports())
        self._save()

    def close(self) -> None:
        if self.outlets.mqtt:
            self.outlets.mqtt.close(patience=3.0)
        self.outlets.confirm_written()
        self._save()
        self.keeper.close()
