"""One plant inside the gateway: from its sources through its monitor to its state and sinks."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any

from mpn_runtime.events import DURABLE_TYPES, Event, Prediction
from mpn_runtime.gateway.plant.inlets import Inlets
from mpn_runtime.gateway.plant.outlets import Outlets
from mpn_runtime.gateway.plant.schedule import load_schedule
from mpn_runtime.gateway.plant.updates import Updates, model_text
from mpn_runtime.gateway.plant.watch import Watch
from mpn_runtime.gateway.plant.wiring import Wiring
from mpn_runtime.gateway.settings.settings import BrokerSettings, GatewaySettings, PlantSettings
from mpn_runtime.gateway.sinks.stdout import StdoutSink
from mpn_runtime.gateway.sources.base import Notice, Parcel, SaveNow
from mpn_runtime.gateway.state.keeper import StateKeeper
from mpn_runtime.gateway.state.receipts import Receipts
from mpn_runtime.monitor import Monitor
from mpn_runtime.stream.pacer import Age
from mpn_runtime.tags.items import Line
from mpn_runtime.tags.reading import Batch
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
        wake: Callable[["Plant"], None],
        is_alone: bool,
    ) -> None:
        self._settings = settings
        self._updates = Updates(settings)
        self.watch = Watch(settings, gateway)
        self.name = self.monitor.name
        self.heard_at = self._active_at = time.monotonic()
        self._is_silent = self._has_unsaved = self._is_broken = self._has_ended = False
        self._receipts = Receipts()
        with ExitStack() as undo:
            self.keeper = StateKeeper(gateway.state, self.name)
            undo.callback(self.keeper.close)
            saved, stored = self.keeper.load()
            self._greeting = self._resume(saved)
            self.watch.begin(saved if self._greeting and saved else {}, self.keeper.news.append)
            self._wiring = Wiring(settings, gateway, self.name, saved)
            if settings.schedule:
                load_schedule(settings.schedule, self.monitor)
            limit = (gateway.mqtt or BrokerSettings).outbox_limit
            self.outlets = Outlets(stdout, stored, limit, lambda code, text: self.monitor.complaints.add(code, text))
            if settings.publish:
                self.outlets.mqtt = self._wiring.mqtt_sink(self.outlets.outboxes["mqtt"], partial(wake, self))
            sources = self._wiring.sources(lambda: self.monitor, must_exist=is_alone)
            nodes = saved.get("sparkplug") if self._greeting and saved else None
            self.inlets = Inlets(settings, sources, lambda: self.monitor, nodes)
            undo.pop_all()

    @property
    def monitor(self) -> Monitor:
        return self.watch.monitor

    def _resume(self, saved: dict[str, Any] | None) -> list[Event]:
        if saved is None:
            return []
        try:
            return [*self.watch.restore(saved), self.monitor.status("resumed", "resumed from the saved state")]
        except (LookupError, TypeError, ValueError):
            self.keeper.discard()
            self.monitor.reset()
            return []

    def start(self) -> None:
        if self._wiring.client_seed:  # before a broker queues records under it
            self._save()
        self.outlets.send_waiting(most=len(self.outlets.outboxes["stdout"]))
        self.emit(
            [self.monitor.status("started", model_text("started", self._settings, self.monitor)), *self._greeting]
        )
        if self.outlets.mqtt:
            self.outlets.mqtt.start()
            self._show_open(self.outlets.mqtt)
            if not self.keeper.is_keeping:
                self.say("outbox_in_memory", "without --state, unsent MQTT alarms do not survive a restart")
        self.tend()

    @property
    def trouble(self) -> str | None:
        """Why predictions from real inputs are not reaching their sinks: the first cause along the way."""
        return self.input_trouble or self.outlets.trouble

    @property
    def input_trouble(self) -> str | None:
        forecaster, refusal = self.monitor.forecaster, self.monitor.timeline.intake.refusal
        causes = (
            (self.inlets.is_any_lost or self._has_ended, "source lost"),
            (self._is_silent, "source silent"),
            (refusal, f"records refused: {refusal}"),
            (forecaster.phase == "stale", "stale"),
            (forecaster.has_no_readings, "no sensor readings"),
            (self._is_broken, "internal error"),
            (self.watch.records_in_vain, "recording fails"),
        )
        return next((text for applies, text in causes if applies), None)

    def receive(self, key: str, delivery: Sequence[Line | Batch] | Parcel | SaveNow | Notice) -> None:
        """From the source of this key."""
        if isinstance(delivery, Notice):
            if delivery.code == "source_connected":
                self.inlets.hear(key)
            elif delivery.code == "source_lost":
                self.inlets.lose(key)
            self.say(delivery.code, delivery.message)
        elif isinstance(delivery, SaveNow):
            self._save_and_acknowledge()
        elif isinstance(delivery, Parcel):
            self._take_parcel(key, delivery)
        else:
            self._take(delivery, "", key, "live")

    def _take(self, lines: Sequence[Line | Batch], topic: str, key: str, age: Age) -> None:
        accepted = self.monitor.timeline.intake.accepted
        self.inlets.hear(key, was_queued=age in ("recent", "queued"))
        for line in lines:
            try:
                if events := self.watch.take(line, topic, key, age):
                    self.emit(events)
            except Exception as error:
                self.note_bug(error)
        self._active_at, self._has_unsaved = time.monotonic(), True
        if age != "retained":
            self._note_accepted(accepted)

    def _note_accepted(self, before: int) -> None:
        if self.monitor.timeline.intake.accepted > before:
            self.heard_at = time.monotonic()
            if self._is_silent:
                self._is_silent = False
                self.say("source_resumed", "records are arriving again")

    def _take_parcel(self, key: str, parcel: Parcel) -> None:
        try:
            self._take(self.inlets.parcels.contents(parcel), parcel.topic, key, parcel.age)
        finally:
            if parcel.acknowledge:
                self._receipts.add(parcel.acknowledge)
        if not self.keeper.is_keeping:
            self._receipts.release()
        elif self._receipts.are_pressing:
            self._save_and_acknowledge()

    def note_bug(self, error: Exception) -> None:
        """It must stop neither the other plants nor this one's next record."""
        self._is_broken = True
        self.monitor.complaints.add("internal_error", f"internal error: {type(error).__name__}: {error}")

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
            else:
                self._is_broken = False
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
            self.keeper.save(self._snapshot, outlets.outboxes, only_outboxes=True)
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
        self.inlets.lose_the_quiet()
        accepted = self.monitor.timeline.intake.accepted
        if events := self.monitor.tick():
            self._has_unsaved = True
            self.emit(events)
        self._note_accepted(accepted)
        patience = self._settings.silence or max(_SILENT_AFTER_STEPS * self.monitor.card.grid.step, 5.0)
        if not self._is_silent and now - self.heard_at > patience:
            self._is_silent = True
            self.say("source_silent", f"no usable record for {duration_text(patience)}: nothing is being predicted")
        self._take_updates(is_asked=False)
        self.pump()
        self._has_unsaved |= self.outlets.confirm_written() or bool(self.outlets.outboxes["mqtt"].to_delete)
        if self._receipts.are_pressing:
            self._save_and_acknowledge()
        elif self._has_unsaved and self.keeper.is_due(now - self._active_at >= QUIET_AFTER):
            self._save()
        while self.keeper.news:
            notice = self.keeper.news.pop(0)
            self.say(notice.code, notice.message)

    def reload(self) -> None:
        self._take_updates(is_asked=True)

    def _take_updates(self, is_asked: bool) -> None:
        monitor, events = self._updates.applied_to(self.monitor, is_asked)
        if monitor is not self.monitor:
            self.watch.go_on_with(monitor)
            for source in self.inlets.sources.values():
                source.needs_are_new.set()
        if events:
            self.emit(events)

    def _save(self) -> None:
        if self.watch.recorder:
            self.watch.recorder.write()
        self._has_unsaved = not self.keeper.save(self._snapshot, self.outlets.outboxes, only_outboxes=False)
        if not self._has_unsaved:
            self._receipts.release()

    def _save_and_acknowledge(self) -> None:
        """Even if the store fails: the broker would send no more, and predictions come first."""
        self._save()
        self._receipts.release()

    def _snapshot(self) -> dict[str, Any]:
        return self.watch.saved() | {
            "client_seed": self._wiring.client_seed,
            "sparkplug": self.inlets.parcels.saved(),
        }

    def finish(self, input_ended: bool) -> None:
        """A stop leaves the open step open, where a restart can still complete it."""
        self._has_ended = input_ended
        self.emit(self.monitor.flush() if input_ended or not self.keeper.is_keeping else self.monitor.final_reports())
        self._save()

    def close(self) -> None:
        if self.outlets.mqtt:
            self.outlets.mqtt.close(patience=3.0)
        self.outlets.confirm_written()
        self._save()
        self.keeper.close()
        for source in self.inlets.sources.values():
            source.close()
