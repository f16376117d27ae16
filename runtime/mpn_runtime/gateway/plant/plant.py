"""One plant inside the gateway: from its sources through its monitor to its state and sinks."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from mpn_runtime.events import DURABLE_TYPES, Event, Status
from mpn_runtime.forecast.running_score import RunningScore
from mpn_runtime.gateway.plant.liveness import Liveness
from mpn_runtime.gateway.plant.machine_status import status_of
from mpn_runtime.gateway.plant.outputs import Outputs
from mpn_runtime.gateway.plant.schedule import load_schedule
from mpn_runtime.gateway.plant.updates import Updates, model_text
from mpn_runtime.gateway.plant.watch import Watch
from mpn_runtime.gateway.plant.wiring import Wiring
from mpn_runtime.gateway.settings.settings import BrokerSettings, GatewaySettings, PlantSettings
from mpn_runtime.gateway.settings.titles import Titles
from mpn_runtime.gateway.sinks.base import Sink
from mpn_runtime.gateway.sources.base import MqttMessage, Notice, Reconnected, SaveNow
from mpn_runtime.gateway.sources.payloads import PayloadDecoder
from mpn_runtime.gateway.state.manager import StateManager
from mpn_runtime.gateway.state.pending_acks import PendingAcks
from mpn_runtime.gateway.status import MachineStatus, PlantStatus, Reason, Trouble
from mpn_runtime.model.model_file import ModelFile
from mpn_runtime.monitor import Monitor
from mpn_runtime.stream.timestamper import Age
from mpn_runtime.tags.items import Line
from mpn_runtime.tags.reading import Batch
from mpn_runtime.text.machine_names import machine_key
from mpn_runtime.text.wording import listed

if TYPE_CHECKING:
    from mpn_runtime.gateway.plant.machines import Machines
    from mpn_runtime.gateway.plant.recent_history import RecentHistory
    from mpn_runtime.gateway.plant.recording.recorder import Recorder

QUIET_AFTER = 0.2


class Plant:
    def __init__(
        self,
        settings: PlantSettings,
        gateway: GatewaySettings,
        wake: Callable[["Plant"], None],
        is_alone: bool,
    ) -> None:
        self._settings = settings
        self._updates = Updates(settings)
        self.watch = Watch(settings, gateway)
        self.name = self.monitor.name
        self._active_at = time.monotonic()
        self._has_unsaved = self._is_broken = self._has_ended = False
        self._acks = PendingAcks()
        self._titles = self.monitor.card, settings.titles.of(self.monitor.card)
        self.is_catching_up = False  # the last record had waited somewhere
        with ExitStack() as undo:
            self.keeper = StateManager(gateway.state, self.name)
            undo.callback(self.keeper.close)
            saved, stored = self.keeper.load()
            self._greeting = self._resume(saved, gateway)
            self._wiring = Wiring(settings, gateway, self.name, saved)
            resumed = saved if self._greeting and saved else {}
            self._reading_mark = resumed.get("reading_mark")
            if settings.schedule:
                load_schedule(settings.schedule, self.monitor)
            limit = (gateway.mqtt or BrokerSettings).outbox_limit
            self.outputs = Outputs(stored, limit, self._report_error, partial(wake, self))
            self._own_sinks = self._wiring.sinks()
            self.sources = self._wiring.sources(lambda: self.monitor, is_alone, self.keeper.news.append)
            self.watch.begin(resumed, self._wiring.recorder(self.keeper.news.append), self.sources)
            may_ask_rebirth = any(each.rebirth for each in settings.all_sources.values())
            self._payloads = PayloadDecoder(
                self.sources.get("mqtt:"), may_ask_rebirth, self._report_error, resumed.get("sparkplug")
            )
            self.machines = self._resumed_machines(gateway, resumed) if self.monitor.family else None
            undo.pop_all()

    def _resumed_machines(self, gateway: GatewaySettings, saved: dict[str, Any]) -> "Machines":
        from mpn_runtime.gateway.plant.machines import Machines

        machines = Machines(self.watch, self._settings, gateway, self.sources)
        self._greeting += machines.resume(saved, self.keeper.machine_states())
        self.keeper.machines = machines.logs
        return machines

    @property
    def machine_watches(self) -> list[Watch]:
        """A copy, which another thread may go through."""
        return list(self.machines.watches.values()) if self.machines else []

    def watch_of(self, machine: str | None) -> Watch:
        return self.machines.watches.get(machine_key(machine), self.watch) if self.machines and machine else self.watch

    @property
    def titles(self) -> Titles:
        if self._titles[0] is not (card := self.monitor.card):
            self._titles = card, self._settings.titles.of(card)
        return self._titles[1]

    def _check_titles(self) -> None:
        if self._settings.model and (unknown := self._settings.titles.unknown_to(self.monitor.card)):
            self.say("unknown_title", f"a title is not used, as the model has no {listed(unknown, 4, longest=200)}")

    @property
    def records(self) -> int:
        return self.watch.records + sum(each.records for each in self.machine_watches)

    @property
    def running_score(self) -> RunningScore:
        if not self.machines:
            return self.monitor.forecaster.running_score
        return RunningScore.of_all(
            self.monitor.card, (each.monitor.forecaster.running_score for each in self.machine_watches)
        )

    def _report_error(self, code: str, message: str) -> None:
        self.monitor.report_error(code, message)

    @property
    def monitor(self) -> Monitor:
        return self.watch.monitor

    def _resume(self, saved: dict[str, Any] | None, gateway: GatewaySettings) -> list[Event]:
        if saved is None:
            return []
        try:
            return [*self.watch.restore(saved), self.monitor.status("resumed", "resumed from the saved state")]
        except (LookupError, TypeError, ValueError):
            self.keeper.discard()
            self.watch = Watch(self._settings, gateway)
            return []

    def start(self, shared_sinks: Sequence[Sink]) -> None:
        if self._wiring.client_seed:  # before a broker queues records under it
            self._save()
        for sink in (*self._own_sinks, *shared_sinks):
            self.outputs.connect(sink)
        self.emit(
            [self.monitor.status("started", model_text("started", self._settings, self.monitor)), *self._greeting]
        )
        self._check_titles()
        for status in self.status().machines:
            self.outputs.show(status.machine, status)
        if self._settings.publish and not self.keeper.is_keeping:
            self.say("outbox_in_memory", "without --state, unsent MQTT alarms do not survive a restart")
        self.poll()

    def status(self) -> PlantStatus:
        if not self.machines:
            return PlantStatus(self.name, self._status_of(self.watch), None)
        whole, family = self._status_of(self.watch), tuple(map(self._status_of, self.machine_watches))
        if family and not whole.input_trouble and all(each.input_trouble for each in family):
            whole = replace(whole, input_trouble=Trouble(Reason.NO_MACHINE_WATCHED))
        return PlantStatus(self.name, replace(whole, has_records=self.records > 0), family)

    def status_of(self, machine: str | None) -> MachineStatus | None:
        watch = self.watch_of(machine)
        return self._status_of(watch) if machine is None or watch is not self.watch else None

    def _status_of(self, watch: Watch) -> MachineStatus:
        trouble = Trouble(Reason.SOURCE_LOST) if self._has_ended else watch.trouble
        trouble = trouble or (Trouble(Reason.INTERNAL_ERROR) if self._is_broken else None)
        return status_of(watch, trouble, self.outputs.trouble, self.is_catching_up)

    def history_of(self, machine: str | None) -> "RecentHistory":
        history = self.watch_of(machine).journal
        assert history
        return history

    @property
    def model(self) -> ModelFile:
        return self.monitor.model

    @property
    def recorder(self) -> "Recorder | None":
        return self.watch.recorder

    def receive(
        self, key: str, delivery: Sequence[Line | Batch] | MqttMessage | Reconnected | SaveNow | Notice
    ) -> None:
        """From the source of this key."""
        if isinstance(delivery, Notice):
            if delivery.code in ("source_connected", "source_lost"):
                self.note_source(key, is_alive=delivery.code == "source_connected")
            self.say(delivery.code, delivery.message)
        elif isinstance(delivery, Reconnected):
            self._reopen(key, delivery.has_session and self._reading_mark == self._wiring.reading_mark)
        elif isinstance(delivery, SaveNow):
            self._save_and_acknowledge()
        elif isinstance(delivery, MqttMessage):
            self._take_message(key, delivery)
        else:
            self._take(delivery, "", key, "live")

    def _reopen(self, key: str, is_bridged: bool) -> None:
        self._reading_mark = self._wiring.reading_mark
        if batches := self._payloads.reopen(is_bridged):
            self._take(batches, "", key, "live")
        for liveness in () if is_bridged else self._livenesses(key):
            liveness.lose_what_was_kept(key)

    def note_source(self, key: str, is_alive: bool) -> None:
        for liveness in self._livenesses(key):
            (liveness.hear if is_alive else liveness.lose)(key)

    def _livenesses(self, key: str) -> list[Liveness]:
        return [each.liveness for each in (self.watch, *self.machine_watches) if key in each.liveness.sources]

    def _take(self, lines: Sequence[Line | Batch], topic: str, key: str, age: Age, is_kept: bool = False) -> None:
        self.watch.liveness.hear(key, was_queued=age in ("recent", "queued"))
        for line in lines:
            self.is_catching_up = age in ("queued", "retained") or (isinstance(line, Batch) and line.is_past)
            try:
                if events := self.watch.take(line, topic, key, age, is_kept):
                    self.emit(events)
            except Exception as error:
                self.note_bug(error)
        self._active_at, self._has_unsaved = time.monotonic(), True

    def _take_message(self, key: str, message: MqttMessage) -> None:
        try:
            self._take(self._payloads.contents(message), message.topic, key, message.age, bool(message.acknowledge))
        finally:
            if message.acknowledge:
                self._acks.add(message.acknowledge)
        if not self.keeper.is_keeping:
            self._acks.release()
        elif self._acks.are_pressing:
            self._save_and_acknowledge()

    def note_bug(self, error: Exception) -> None:
        """It must stop neither the other plants nor this one's next record."""
        self._is_broken = True
        self.monitor.errors.add("internal_error", f"internal error: {type(error).__name__}: {error}")

    def say(self, code: str, message: str) -> None:
        self.emit([self.monitor.status(code, message)])

    def emit(self, events: list[Event]) -> None:
        """A durable event is saved, with the state that raised it, before any sink that stores it gets it."""
        must_save = False
        for event in events:
            self.outputs.add(event)
            if event.type == "prediction":
                self._is_broken = False
            else:
                self._has_unsaved, must_save = True, must_save or event.type in DURABLE_TYPES
        if must_save:
            self._save()
        self.outputs.release()
        for machine in {event.machine for event in events if _changes_what_is_open(event)}:
            self.outputs.show(machine, self.status_of(machine))
        self.poll_outputs()
        if must_save and self.outputs.has_deletions:  # or a kill would repeat them
            self.keeper.save(self._snapshot, self.outputs.outboxes, only_outboxes=True)

    def poll_outputs(self) -> None:
        for notice in self.outputs.poll():
            self.say(notice.code, notice.message)

    def poll(self) -> None:
        """What depends on time passing rather than on records."""
        now = time.monotonic()
        if batches := self._payloads.due():
            self._take(batches, "", "mqtt:", "live")
        if events := self.watch.tick():
            self._has_unsaved = True
            self.emit(events)
        self._take_updates(is_asked=False)
        self.poll_outputs()
        self._has_unsaved |= self.outputs.has_deletions
        self._has_unsaved |= bool(self.watch.recorder and self.watch.recorder.has_waiting)
        if self._acks.are_pressing:
            self._save_and_acknowledge()
        elif self._has_unsaved and self.keeper.is_due(now - self._active_at >= QUIET_AFTER):
            self._save()
        self._tell_news()

    def _tell_news(self) -> None:
        while self.keeper.news:
            notice = self.keeper.news.pop(0)
            self.say(notice.code, notice.message)

    def reload(self) -> None:
        self._take_updates(is_asked=True)

    def _take_updates(self, is_asked: bool) -> None:
        monitor, events = self._updates.applied_to(self.monitor, is_asked)
        if is_new := monitor is not self.monitor:
            self.watch.go_on_with(monitor)
            events += self.machines.go_on_with_lead() if self.machines else []
            for source in self.sources.values():
                source.needs_are_new.set()
        if self.machines and any(isinstance(event, Status) and event.code == "schedule_loaded" for event in events):
            self.machines.take_plans_of_lead()
        if events:
            self.emit(events)
        if is_new:
            self._check_titles()

    def _save(self) -> None:
        if self.watch.recorder:
            self.watch.recorder.write()
        self._has_unsaved = not self.keeper.save(self._snapshot, self.outputs.outboxes, only_outboxes=False)
        if not self._has_unsaved:
            self._acks.release()

    def _save_and_acknowledge(self) -> None:
        """Even if the store fails: the broker would send no more, and predictions come first."""
        self._save()
        self._acks.release()

    def _snapshot(self) -> dict[str, Any]:
        own = {"client_seed": self._wiring.client_seed, "sparkplug": self._payloads.saved()}
        own["reading_mark"] = self._reading_mark
        if self.machines:  # its own window and habits stay empty
            return self.monitor.saved(is_whole=False) | own | self.machines.saved()
        return self.watch.saved() | own

    def finish(self, input_ended: bool) -> None:
        """A stop leaves the open step open, where a restart can still complete it."""
        self._has_ended = input_ended
        self.emit(self.watch.flush() if input_ended or not self.keeper.is_keeping else self.watch.final_reports())
        self._save()
        self._tell_news()

    def close(self) -> None:
        self.outputs.close()
        if self.machines and self.watch.journal:  # the page's charts are only in a whole state
            self.machines.logs.need_whole()
        self._save()
        self.keeper.close()
        for source in self.sources.values():
            source.close()


def _changes_what_is_open(event: Event) -> bool:
    return (
        event.code in ("machine_added", "machine_dropped") if isinstance(event, Status) else event.type in DURABLE_TYPES
    )
