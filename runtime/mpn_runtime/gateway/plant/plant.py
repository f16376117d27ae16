"""One plant inside the gateway: from its sources through its machines to its state and sinks."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

from mpn_runtime.clock import Clock
from mpn_runtime.events import DURABLE_TYPES, Event, Status
from mpn_runtime.gateway.plant.machine_status import PlantFacts
from mpn_runtime.gateway.plant.machines import Machines
from mpn_runtime.gateway.plant.outputs import Outputs
from mpn_runtime.gateway.plant.schedule import load_schedule
from mpn_runtime.gateway.plant.updates import Updates, model_text
from mpn_runtime.gateway.plant.wiring import Wiring, load_model
from mpn_runtime.gateway.settings.settings import BrokerSettings, GatewaySettings, PlantSettings
from mpn_runtime.gateway.settings.titles import Titles
from mpn_runtime.gateway.sinks.base import Sink
from mpn_runtime.gateway.sources.base import MqttMessage, Notice, Reconnected, SaveNow
from mpn_runtime.gateway.sources.payloads import PayloadDecoder
from mpn_runtime.gateway.state.manager import StateManager
from mpn_runtime.gateway.state.pending_acks import PendingAcks
from mpn_runtime.gateway.status import MachineStatus, PlantStatus
from mpn_runtime.model.model_file import ModelFile
from mpn_runtime.stream.timestamper import Age
from mpn_runtime.tags.envelope import Envelope
from mpn_runtime.tags.items import Line
from mpn_runtime.tags.reading import Batch
from mpn_runtime.text.wording import listed

QUIET_AFTER = 0.2


class Plant:
    """Wires a plant's sources to its machines, and their events to its state and outputs."""

    def __init__(
        self,
        settings: PlantSettings,
        gateway: GatewaySettings,
        wake: Callable[["Plant"], None],
        is_alone: bool,
        clock: Clock,
    ) -> None:
        self._settings, self.clock = settings, clock
        self._updates = Updates(settings)
        model = load_model(settings)
        self.name = settings.name or model.card.name
        self._active_at = self.clock.monotonic()
        self._has_unsaved = self._is_broken = self._has_ended = self._is_catching_up = False
        self._acks = PendingAcks(clock)
        with ExitStack() as undo:
            self.state = StateManager(gateway.state, self.name, clock)
            undo.callback(self.state.close)
            saved, stored = self.state.load()
            self._wiring = Wiring(settings, gateway, self.name, saved, self.state.notices.append, clock)
            self.machines, self._greeting = self._resume(model, saved)
            self._router, self.state.machines = self.machines.router, self.machines.logs
            self.machines.expect_those_of_sources()
            resumed = saved if self._greeting and saved else {}
            self._reading_mark = resumed.get("reading_mark")
            if settings.schedule:
                load_schedule(settings.schedule, self._router)
            limit = (gateway.mqtt or BrokerSettings).outbox_limit
            self.outputs = Outputs(stored, limit, self._report_error, partial(wake, self), clock)
            self._own_sinks = self._wiring.sinks()
            self._wiring.open_sources(self._router, is_alone)
            self.sources, self.recorder = self._wiring.sources, self._wiring.recorder
            may_ask_rebirth = any(each.rebirth for each in settings.all_sources.values())
            self._payloads = PayloadDecoder(
                self.sources.get("mqtt:"), may_ask_rebirth, self._report_error, resumed.get("sparkplug"), clock
            )
            undo.pop_all()
        self._titles = self.model.card, settings.titles.of(self.model.card)

    def _resume(self, model: ModelFile, saved: dict[str, Any] | None) -> tuple[Machines, list[Event]]:
        machines = Machines(model, self._wiring)
        if saved is None:
            return machines, []
        try:
            events = machines.router.restore(saved, self.state.machine_states())
        except (LookupError, TypeError, ValueError):
            self.state.discard()
            return Machines(model, self._wiring), []
        return machines, [*events, machines.router.whole.status("resumed", "resumed from the saved state")]

    @property
    def model(self) -> ModelFile:
        return self._router.whole.model

    @property
    def records(self) -> int:
        return self._router.whole.records

    @property
    def titles(self) -> Titles:
        if self._titles[0] is not (card := self.model.card):
            self._titles = card, self._settings.titles.of(card)
        return self._titles[1]

    def _check_titles(self) -> None:
        if self._settings.model and (unknown := self._settings.titles.unknown_to(self.model.card)):
            self.say("unknown_title", f"a title is not used, as the model has no {listed(unknown, 4, longest=200)}")

    def _report_error(self, code: str, message: str) -> None:
        self._router.whole.errors.add(code, message)

    def start(self, shared_sinks: Sequence[Sink]) -> None:
        if self._wiring.client_seed:  # before a broker queues records under it
            self._save()
        for sink in (*self._own_sinks, *shared_sinks):
            self.outputs.connect(sink)
        started = self._router.whole.status("started", model_text("started", self._settings, self.model))
        self.emit([started, *self._greeting])
        self._check_titles()
        for status in self.status().machines:
            self.outputs.show(status.machine, status)
        if self._settings.publish and not self.state.is_keeping:
            self.say("outbox_in_memory", "without --state, unsent MQTT alarms do not survive a restart")
        self.poll()

    def status(self) -> PlantStatus:
        return self.machines.status(self._facts)

    def status_of(self, machine: str | None) -> MachineStatus | None:
        return self.machines.status_of(machine, self._facts)

    @property
    def _facts(self) -> PlantFacts:
        recording_fails = bool(not self._settings.model and self.recorder and self.recorder.is_failing)
        return PlantFacts(self._has_ended, self._is_broken, recording_fails, self._is_catching_up, self.outputs.trouble)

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
        if not is_bridged:
            for liveness in self.machines.fed_by(key):
                liveness.lose_what_was_kept(key)

    def note_source(self, key: str, is_alive: bool) -> None:
        for liveness in self.machines.fed_by(key):
            (liveness.hear if is_alive else liveness.lose)(key)

    def _take(self, lines: Sequence[Line | Batch], topic: str, key: str, age: Age, is_kept: bool = False) -> None:
        self.machines.hear(key, age)
        for line in lines:
            self._is_catching_up = age in ("queued", "retained") or (isinstance(line, Batch) and line.is_past)
            try:
                if events := self.machines.take(Envelope(line, topic, key, age, is_kept)):
                    self.emit(events)
            except Exception as error:
                self.note_bug(error)
        self._active_at, self._has_unsaved = self.clock.monotonic(), True

    def _take_message(self, key: str, message: MqttMessage) -> None:
        try:
            self._take(self._payloads.contents(message), message.topic, key, message.age, bool(message.acknowledge))
        finally:
            if message.acknowledge:
                self._acks.add(message.acknowledge)
        if not self.state.is_keeping:
            self._acks.release()
        elif self._acks.are_pressing:
            self._save_and_acknowledge()

    def note_bug(self, error: Exception) -> None:
        """It must stop neither the other plants nor this one's next record."""
        self._is_broken = True
        self._report_error("internal_error", f"internal error: {type(error).__name__}: {error}")

    def say(self, code: str, message: str) -> None:
        self.emit([self._router.whole.status(code, message)])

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
            self.state.save(self._snapshot, self.outputs.outboxes, only_outboxes=True)

    def poll_outputs(self) -> None:
        for notice in self.outputs.poll():
            self.say(notice.code, notice.message)

    def poll(self) -> None:
        """What depends on time passing rather than on records."""
        now = self.clock.monotonic()
        if batches := self._payloads.due():
            self._take(batches, "", "mqtt:", "live")
        if events := self.machines.tick():
            self._has_unsaved = True
            self.emit(events)
        self._take_updates(is_asked=False)
        self.poll_outputs()
        self._has_unsaved |= self.outputs.has_deletions
        self._has_unsaved |= bool(self.recorder and self.recorder.has_waiting)
        if self._acks.are_pressing:
            self._save_and_acknowledge()
        elif self._has_unsaved and self.state.is_due(now - self._active_at >= QUIET_AFTER):
            self._save()
        self._say_notices()

    def _say_notices(self) -> None:
        while self.state.notices:
            notice = self.state.notices.pop(0)
            self.say(notice.code, notice.message)

    def reload(self) -> None:
        self._take_updates(is_asked=True)

    def _take_updates(self, is_asked: bool) -> None:
        model = self.model
        events = self._updates.apply(self._router, is_asked)
        if is_new := self.model is not model:
            for source in self.sources.values():
                source.needs_are_new.set()
        if events:
            self.emit(events)
        if is_new:
            self._check_titles()

    def _save(self) -> None:
        if self.recorder:
            self.recorder.write()
        self._has_unsaved = not self.state.save(self._snapshot, self.outputs.outboxes, only_outboxes=False)
        if not self._has_unsaved:
            self._acks.release()

    def _save_and_acknowledge(self) -> None:
        """Even if the store fails: the broker would send no more, and predictions come first."""
        self._save()
        self._acks.release()

    def _snapshot(self) -> dict[str, Any]:
        own = {"client_seed": self._wiring.client_seed, "sparkplug": self._payloads.saved()}
        own["reading_mark"] = self._reading_mark
        return self._router.saved() | own

    def finish(self, input_ended: bool) -> None:
        """A stop leaves the open step open, where a restart can still complete it."""
        self._has_ended = input_ended
        self.emit(self._router.finish(input_ended or not self.state.is_keeping))
        self._save()
        self._say_notices()

    def close(self) -> None:
        self.outputs.close()
        if self.machines.logs and self._wiring.gateway.web:  # the page's charts are only in a whole state
            self.machines.logs.need_whole()
        self._save()
        self.state.close()
        for source in self.sources.values():
            source.close()


def _changes_what_is_open(event: Event) -> bool:
    return (
        event.code in ("machine_added", "machine_dropped") if isinstance(event, Status) else event.type in DURABLE_TYPES
    )
