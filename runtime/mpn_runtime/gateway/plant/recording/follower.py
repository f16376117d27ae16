"""Follows one plant or machine for the recording. Its gatherer is replaced whenever a new name arrives."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from mpn_runtime.errors import RecordError
from mpn_runtime.events import Event
from mpn_runtime.gateway.plant.recording.discovery import TagDiscovery, TagUse
from mpn_runtime.gateway.plant.recording.gatherer import Gatherer, Message
from mpn_runtime.gateway.plant.recording.messages import Messages
from mpn_runtime.gateway.plant.recording.raw_values import RecordedTag
from mpn_runtime.gateway.plant.recording.recorder import Recorder
from mpn_runtime.gateway.plant.recording.rows import Row
from mpn_runtime.gateway.plant.recording.segments import layout_of
from mpn_runtime.gateway.plant.recording.times import RecordedTimes, TimeConvention
from mpn_runtime.gateway.settings.settings import PlantSettings
from mpn_runtime.gateway.state.handover import for_no_model, recording_begun
from mpn_runtime.model.card import Fault, ModelCard
from mpn_runtime.model.grid import TimeGrid
from mpn_runtime.monitor import Monitor
from mpn_runtime.stream.timestamper import Age
from mpn_runtime.tags.items import Line, LineReader
from mpn_runtime.tags.reading import Batch
from mpn_runtime.text.zones import given_zone

_WINDOW = 30  # steps of silence, after which nothing stands
_MOST_SENDERS = 5000


class Follower:
    """`model` is the monitor of the plant's model, if it has one. That takes each line first."""

    def __init__(self, settings: PlantSettings, model: Monitor | None, machine: str | None) -> None:
        self._settings, self._machine = settings, machine
        self._zone = given_zone(settings.timezone)
        self.recorder: Recorder | None = None
        self.on_new_gatherer: Callable[[], None] = lambda: None
        self._clock, self._readers = TimeConvention(), dict[str, LineReader]()
        self._sends_parts = False
        self._in_time: set[str] = set()
        self._adopt(model)
        self.gatherer = self._new_gatherer()

    def _adopt(self, model: Monitor | None) -> None:
        settings, self._model = self._settings, model
        keys = settings.machine_keys(())
        blank = ModelCard(settings.title, TimeGrid(settings.step_seconds), (), (), _WINDOW, 1, machine_columns=keys)
        self._card = replace(model.card, name=model.name) if model else blank
        self._names = TagDiscovery(self._card, settings.tags, self._machine)
        self._names.add_faults(tag.fault for tag in settings.tags.values() if not model)
        self._messages = Messages(self._card, self._names.matcher, bool(model))

    def go_on_with(self, model: Monitor) -> None:
        saved = self.saved()
        self._adopt(model)
        self._restore_names(saved)
        self._renew()

    def _new_gatherer(self) -> Gatherer:
        own, names, settings = self._card, self._names, self._settings
        card = ModelCard(
            own.name,
            self._clock.grid(own.grid, self._zone, bool(self._model)),
            tuple(names.wires.values()),
            tuple(map(Fault, names.faults.values())),
            own.window,
            1,
            fault_history=False,
            calendar=False,
            time_columns=own.time_columns,
            date_order=own.date_order,
            time_format=own.time_format,
            machine_columns=own.machine_columns,
        )
        self._is_zone_named = bool(self._zone or own.grid.timezone or own.grid.unit)
        self._times = RecordedTimes(card, self._clock, self._is_zone_named)
        words, is_shown = self._messages.words, not self._model
        gatherer = Gatherer(card, self._times, words, settings.clock_used, settings.grace, self._machine, is_shown)
        gatherer.rows.on_row, gatherer.rows.utc_offset_at = self._keep, self._times.utc_offset_at
        self._made_for, self._layout = self._terms, dict[str, Any]()
        return gatherer

    @property
    def _terms(self) -> tuple[Any, ...]:
        return self._names.changes, self._clock.is_instant, self._clock.first_offset, self._clock.is_mixed

    def _renew(self) -> None:
        old = self.gatherer
        is_regridded = self._clock.grid(self._card.grid, self._zone, bool(self._model)) != old.card.grid
        if is_regridded or any(wire.name not in self._names.wires for wire in old.card.channels):
            old.flush()
        saved = old.saved(is_whole=not self._model)
        self.gatherer = new = self._new_gatherer()
        new.errors, new.records, new.input_stats.accepted = old.errors, old.records, old.input_stats.accepted
        new.feed.expects_tags = old.feed.expects_tags
        new.restore(saved)
        if not is_regridded:
            new.rows.open_row, new.rows.closed_row = old.rows.open_row, old.rows.closed_row
        self.on_new_gatherer()

    def _keep(self, row: Row) -> None:
        if self.recorder:
            card, model = self.gatherer.card, self._card if self._model else None
            self._layout = self._layout or layout_of(card, model, self._is_zone_named, self._clock.is_mixed)
            self.recorder.add(self._layout, card, row, self._machine)

    def take(self, line: Line | Batch, topic: str, source: str, age: Age, is_kept: bool) -> list[Event]:
        try:
            message = self._of_batch(line) if isinstance(line, Batch) else self._of_line(line, topic, source, age)
        except RecordError as error:
            return self.gatherer.refuse(error)
        used = [each for each in message.batch.readings if message.uses[each.name, each.is_event].kind != "ignored"]
        order = self._times.order = "" if isinstance(line, Batch) else self._messages.table.order
        time = next((each.time for each in used if each.time is not None), None)
        may_decide = not self._model or any(use.is_known for use in message.uses.values())
        if time is not None and self._settings.clock_used == "device":
            self._times.note(time, may_decide)
        elif used:
            self._clock.note_own_time()
        if self._terms != self._made_for:
            self._renew()
        self._times.order = order
        while self._names.new_members:
            use = self._names.new_members.pop()
            self.gatherer.rows.last_values.move_member(use.member, self.gatherer.parser.fields.fault_of(use.name))
        if self._names.passed_over and self.recorder:
            self.recorder.note_too_many(self._names.passed_over)
        return self.gatherer.gather(message, source, age, is_kept)

    def _of_batch(self, batch: Batch) -> Message:
        uses = {(each.name, each.is_event): self._names.use_of(each, None) for each in batch.readings}
        return Message(batch, uses, is_whole=False)

    def _of_line(self, line: Line, topic: str, source: str, age: Age) -> Message:
        reader = self._readers.get(source) or self._readers.setdefault(source, LineReader(self._report_error))
        item = reader.item_of(line)
        readings, topic = ([], topic) if item is None else self._messages.readings(item, topic)
        uses = {(each.name, each.is_event): self._names.use_of(each, topic) for each in readings}
        has_events = any(each.is_event for each in readings)
        if (
            readings
            and not has_events
            and not self._is_in_time(source + (topic or readings[0].name), readings[0].time, uses, age)
        ):
            readings = [each._replace(time=None) for each in readings]
        kinds = {use.kind for use in uses.values()}
        if self._model:
            sends_parts = self._model.feed.expects_tags
        else:
            is_alone = "channel" not in kinds and bool(kinds & {"fault", "codes"}) and bool(self._names.wires)
            self._sends_parts |= is_alone or has_events or bool(self._settings.tags)
            sends_parts = self._sends_parts or self._settings.has_several_ways(self._machine)
        return Message(Batch(readings), uses, not (sends_parts or has_events), self._messages.table.decimal)

    def _report_error(self, code: str, message: str) -> None:
        self.gatherer.report_error(code, message)

    def _is_in_time(self, sender: str, time: Any, uses: dict[Any, TagUse], age: Age) -> bool:
        """A device that the model does not read, and whose clock is wrong, must not lead the recording astray."""
        model = self._model
        if not model or time is None or sender in self._in_time or any(use.is_known for use in uses.values()):
            return True
        if (position := model.timeline.position) is None or age != "live":
            return True
        with suppress(RecordError):
            if abs(model.card.grid.index(model.parser.times.peek(time)) - position) <= 1:
                self._in_time |= {sender[:500]} if len(self._in_time) < _MOST_SENDERS else set()
                return True
        return False

    def saved(self) -> dict[str, Any]:
        """Without a model, the gatherer's own state is the plant's."""
        row = self.gatherer.rows.open_row
        return {
            "wires": [wire.to_dict() for wire in self._names.wires.values()],
            "faults": list(self._names.faults.values()),
            "forms": self._messages.table.rows.saved(),
            "clock": asdict(self._clock),
            "sends_parts": self._sends_parts,
            "row": row and row.saved(),
            "gatherer": self.gatherer.saved(is_whole=False) if self._model else None,
        }

    def _restore_names(self, own: dict[str, Any]) -> None:
        self._names.wires = {each["name"]: RecordedTag.from_dict(each) for each in own["wires"]}
        self._names.add_faults(own["faults"], are_known=True)
        self._messages.table.rows.restore(own["forms"])

    def restore(self, saved: dict[str, Any]) -> list[Event]:
        """`saved` is the plant's or the machine's whole state, perhaps from before it was recorded."""
        own = saved["recording"] or recording_begun(
            saved, (each.name for each in self._card.channels), self._card.labels
        )
        self._restore_names(own)
        self._clock, self._sends_parts = TimeConvention(**own["clock"]), own["sends_parts"]
        self.gatherer = self._new_gatherer()
        state = for_no_model(saved | {"recording": own}) | (own["gatherer"] or {})
        if not self._model:  # what a model had raised must end
            state |= {key: saved[key] for key in ("alarms", "warnings", "unusual")}
        events = self.gatherer.restore(state)
        if own["row"] and self.gatherer.rows.open_index == own["row"][0]:
            self.gatherer.rows.open_row = Row.restored(own["row"])
        return events
