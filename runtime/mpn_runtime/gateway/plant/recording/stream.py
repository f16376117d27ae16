"""The steps that are recorded."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from mpn_runtime.clock import Clock
from mpn_runtime.errors import RecordError
from mpn_runtime.gateway.plant.recording.discovery import TagDiscovery, TagUse
from mpn_runtime.gateway.plant.recording.messages import MessageReader
from mpn_runtime.gateway.plant.recording.raw_values import RecordedTag
from mpn_runtime.gateway.plant.recording.resolver import RecordedMessage, RecordingResolver
from mpn_runtime.gateway.plant.recording.rows import Row, RowAssembler
from mpn_runtime.gateway.plant.recording.segments import layout_of
from mpn_runtime.gateway.plant.recording.times import RecordedTimes, TimeConvention
from mpn_runtime.gateway.plant.wiring import Wiring
from mpn_runtime.gateway.state.handover import recording_begun
from mpn_runtime.machines.model_stream import ModelStream
from mpn_runtime.machines.step_stream import StepStream, StreamItem
from mpn_runtime.model.card import Fault, ModelCard
from mpn_runtime.model.grid import DAY, TimeGrid
from mpn_runtime.stream.fields import FieldReader
from mpn_runtime.stream.record import Record
from mpn_runtime.tags.envelope import Envelope
from mpn_runtime.tags.reading import Batch

_MOST_SENDERS = 5000


class RecordingStream(StepStream):
    """A stream whose columns are the wire names and faults that have come so far. It hands its rows to the recorder.

    `model` is the stream of the machine's model, which takes each message first. Without one, `card` has no channels.
    """

    times: RecordedTimes
    assembler: RowAssembler

    def __init__(
        self, card: ModelCard, clock: Clock, wiring: Wiring, model: ModelStream | None, machine: str | None
    ) -> None:
        super().__init__(wiring.options, clock)
        self._recorder, self._model, self._machine = wiring.recorder, model, machine
        self._has_several_ways = wiring.plant.has_several_ways(machine)
        self._convention = TimeConvention()
        self._sends_parts = False
        self._in_time: set[str] = set()
        self._adopt(card)
        self._begin_columns()

    def _adopt(self, card: ModelCard) -> None:
        tags = self._options.tags
        self._model_card = replace(card, name=self._options.name)
        self._names = TagDiscovery(self._model_card, tags, self._machine)
        if not self._model:
            self._names.add_faults(tag.fault for tag in tags.values())
        self._reader = MessageReader(self._model_card, self._names.matcher, bool(self._model))

    def change_model(self, card: ModelCard) -> Iterator[StreamItem]:
        saved = self.saved_recording()
        self._adopt(card)
        self._restore_names(saved)
        return self._renew_columns()

    @property
    def _grid(self) -> TimeGrid:
        return self._convention.grid(self._model_card.grid, self._options.zone, bool(self._model))

    @property
    def _layout_terms(self) -> tuple[Any, ...]:
        """All that the columns and their times depend on."""
        convention = self._convention
        return self._names.changes, convention.is_instant, convention.first_offset, convention.is_mixed

    def _begin_columns(self) -> None:
        like, names = self._model_card, self._names
        card = ModelCard(
            like.name,
            self._grid,
            tuple(names.wires.values()),
            tuple(map(Fault, names.faults.values())),
            like.window,
            1,
            fault_history=False,
            calendar=False,
            time_columns=like.time_columns,
            date_order=like.date_order,
            time_format=like.time_format,
            machine_columns=like.machine_columns,
        )
        self._is_zone_named = bool(self._options.zone or like.grid.timezone or like.grid.unit)
        times = RecordedTimes(card, self._convention, self._is_zone_named)
        self._begin(card, FieldReader(card), times, RowAssembler(card, self._keep, times.utc_offset_at))
        # A plant may send far less often than it is recorded.
        self.timeline.modest_gap = card.window if card.grid.unit else max(card.window, round(2 * DAY / card.grid.step))
        self._resolver = RecordingResolver(
            card,
            self._reader.words,
            self.fields,
            times if self.uses_device_time else None,
            self.assembler,
            self.errors.add,
        )
        self._made_for, self._layout = self._layout_terms, dict[str, Any]()

    def _renew_columns(self) -> Iterator[StreamItem]:
        rows, is_regridded = self.assembler, self._grid != self.card.grid
        if is_regridded or any(wire.name not in self._names.wires for wire in self.card.channels):
            yield from self.flush()
        saved = super().saved()
        self._begin_columns()
        super().restore(saved)
        if not is_regridded:
            self.assembler.open_row, self.assembler.closed_row = rows.open_row, rows.closed_row
        yield self.card

    def _keep(self, row: Row) -> None:
        if self._recorder:
            model = self._model_card if self._model else None
            self._layout = self._layout or layout_of(self.card, model, self._is_zone_named, self._convention.is_mixed)
            self._recorder.add(self._layout, self.card, row, self._machine)

    def _take(self, envelope: Envelope) -> Iterator[StreamItem]:
        record = self._by_template(envelope)
        return self._push([record], envelope) if record else self._take_by_names(envelope)

    def _by_template(self, envelope: Envelope) -> Record | None:
        if not (fields := envelope.fields) or not self._model or self._model.decoder.expects_tags:
            return None
        if isinstance(envelope.item, str) and not self._reader.table.rows.is_settled:
            return None
        record = self._resolver.record_by_template(envelope, fields)
        if record and fields.time is not None and self.uses_device_time:
            self.times.order = fields.date_order
            record.time = self.times.note(fields.time, may_decide=True)
            if record.time is None or self._layout_terms != self._made_for:
                return None
        return record

    def _take_by_names(self, envelope: Envelope) -> Iterator[StreamItem]:
        message = self._of_batch(envelope.item) if isinstance(envelope.item, Batch) else self._of_item(envelope)
        self.times.order = message.date_order
        self._note_time(message)
        if self._layout_terms != self._made_for:
            yield from self._renew_columns()
            self.times.order = message.date_order
        while self._names.new_members:
            use = self._names.new_members.pop()
            self.assembler.last_values.move_member(use.member, self.fields.fault_of(use.name))
        if self._names.passed_over and self._recorder:
            self._recorder.note_too_many(self._names.passed_over)
        self.times.dropped_an_offset = False  # the recording says so itself
        yield from self._push(self._resolver.records_of(message, envelope), envelope)

    def _note_time(self, message: RecordedMessage) -> None:
        used = (each for each in message.batch.readings if message.uses[each.name, each.is_event].kind != "ignored")
        time = next((each.time for each in used if each.time is not None), None)
        if time is not None and self._options.time_source == "device":
            self.times.note(time, may_decide=not self._model or any(use.is_known for use in message.uses.values()))
        elif any(use.kind != "ignored" for use in message.uses.values()):
            self._convention.note_own_time(self._clock.wall())

    def _of_batch(self, batch: Batch) -> RecordedMessage:
        uses = {(each.name, each.is_event): self._names.use_of(each, None) for each in batch.readings}
        return RecordedMessage(batch, uses, is_whole=False)

    def _of_item(self, envelope: Envelope) -> RecordedMessage:
        readings, topic = self._reader.readings(envelope)
        uses = {(each.name, each.is_event): self._names.use_of(each, topic) for each in readings}
        has_events = any(each.is_event for each in readings)
        if readings and not has_events and envelope.age == "live":
            sender = envelope.source + (topic or readings[0].name)
            if not self._is_in_time(sender, readings[0].time, uses):
                readings = [each._replace(time=None) for each in readings]
        is_whole = not (self._expects_parts(uses, has_events) or has_events)
        return RecordedMessage(Batch(readings), uses, is_whole, self._reader.table.decimal, self._reader.table.order)

    def _expects_parts(self, uses: dict[Any, TagUse], has_events: bool) -> bool:
        """Whether the plant sends a step as several messages."""
        if self._model:
            return self._model.decoder.expects_tags
        kinds = {use.kind for use in uses.values()}
        has_only_faults = "channel" not in kinds and bool(kinds & {"fault", "codes"}) and bool(self._names.wires)
        self._sends_parts |= has_only_faults or has_events or bool(self._options.tags)
        return self._sends_parts or self._has_several_ways

    def _is_in_time(self, sender: str, time: Any, uses: dict[Any, TagUse]) -> bool:
        """A device that the model does not read, and whose clock is wrong, must not lead the recording astray."""
        model = self._model
        if not model or time is None or sender in self._in_time or any(use.is_known for use in uses.values()):
            return True
        if (position := model.assembler.position) is None:
            return True
        with suppress(RecordError):
            if abs(model.card.grid.index(model.times.peek(time)) - position) <= 1:
                if len(self._in_time) < _MOST_SENDERS:
                    self._in_time.add(sender[:500])
                return True
        return False

    def pause(self) -> Iterator[StreamItem]:
        """A step that has all its values need not wait for the restart."""
        if self.assembler.is_complete and not self.assembler.waits:
            yield from self.timeline.close_open()

    def _parse_saved(self, fields: dict[str, Any]) -> Record | None:
        record = Record(self.times.read(fields["time"]), changes=[])
        for position, wire in enumerate(self.card.channels):
            if wire.name in fields["values"]:
                record.values[position] = wire.coded(fields["values"][wire.name])
        self.fields.read_faults(fields["faults"], record)
        return record

    def saved(self) -> dict[str, Any]:
        return super().saved() | {"forms": self._reader.table.rows.saved(), "expects_tags": self._sends_parts}

    def saved_recording(self) -> dict[str, Any]:
        """For a machine's state. Without a model, the steps are the machine's own, and are not in here."""
        row = self.assembler.open_row
        return {
            "wires": [wire.saved for wire in self._names.wires.values()],
            "faults": list(self._names.faults.values()),
            "forms": self._reader.table.rows.saved(),
            "clock": asdict(self._convention),
            "sends_parts": self._sends_parts,
            "row": row and row.saved(),
            "gatherer": self.saved() | {"alarms": []} if self._model else None,  # the format has a list of alarms
        }

    def _restore_names(self, own: dict[str, Any]) -> None:
        self._names.wires = {each["name"]: RecordedTag.from_dict(each) for each in own["wires"]}
        self._names.add_faults(own["faults"], are_known=True)
        self._reader.table.rows.restore(own["forms"])

    def restore(self, saved: dict[str, Any]) -> None:
        """From a machine's state, perhaps from before it was recorded."""
        card = self._model_card
        own = saved["recording"] or recording_begun(saved, (each.name for each in card.channels), card.labels)
        self._restore_names(own)
        self._convention, self._sends_parts = TimeConvention(**own["clock"]), own["sends_parts"]
        self._begin_columns()
        super().restore(own["gatherer"] or saved)
        if own["row"] and self.assembler.open_index == own["row"][0]:
            self.assembler.open_row = Row.restored(own["row"])
