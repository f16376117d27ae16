"""Makes records of readings for the recording."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from mpn_runtime.gateway.plant.recording.discovery import TagUse
from mpn_runtime.gateway.plant.recording.raw_values import RecordedTag
from mpn_runtime.gateway.plant.recording.templates import RecordTemplate
from mpn_runtime.model.card import ModelCard
from mpn_runtime.stream.assembly import StepAssembler
from mpn_runtime.stream.fields import FieldReader
from mpn_runtime.stream.record import Change, Fields, Record
from mpn_runtime.stream.times import TimeReader
from mpn_runtime.tags.availability import may_tell_availability
from mpn_runtime.tags.conflicts import Publisher
from mpn_runtime.tags.envelope import Envelope
from mpn_runtime.tags.json_forms import bears_on_others
from mpn_runtime.tags.matching import Match, MatchTarget
from mpn_runtime.tags.reading import Batch, Reading
from mpn_runtime.tags.resolver import MOST_NAMES, Resolver
from mpn_runtime.tags.values import spelling_for
from mpn_runtime.tags.vocabulary import Vocabulary
from mpn_runtime.text.spellings import name_key

_MOST_TEMPLATES = 256


class RecordedMessage(NamedTuple):
    """A message's readings, with what is to become of each."""

    batch: Batch
    uses: dict[tuple[str, bool], TagUse]  # by the wire name, and whether it is an event
    is_whole: bool  # a record, which speaks for its own time only. Otherwise a fault's state stands until the next.
    decimal: str = ""  # the mark, where the form of a row settles it
    date_order: str = ""  # likewise


@dataclass(slots=True)
class _Sender:
    """One shape of a device's records, which nothing rivals: its template, and what it claims."""

    template: RecordTemplate
    device: Publisher | None
    names: set[str]  # of its wires and faults
    claims: list[tuple[Publisher, Match]]
    step: int | None  # at its last record


def _device_of(message: RecordedMessage, envelope: Envelope) -> Publisher | None:
    """Of a native record that is all of one device."""
    senders = {reading.sender for reading in message.batch.readings}
    is_one = envelope.fields and message.is_whole and len(senders) == 1
    return Publisher(envelope.source, envelope.topic, senders.pop()) if is_one else None


def _shape_of(envelope: Envelope, fields: Fields) -> tuple[Any, ...]:
    keys = len(envelope.item) if isinstance(envelope.item, dict) else 0  # tells a time that is null from none
    return envelope.source, envelope.topic, keys, type(fields.time), fields.decimal, *fields.values


class RecordingResolver(Resolver):
    """A resolver whose channels are the wire names themselves, and whose values keep their spelling."""

    _message: RecordedMessage

    def __init__(
        self,
        card: ModelCard,
        words: Vocabulary,
        fields: FieldReader,
        times: TimeReader | None,
        assembler: StepAssembler,
        report_error: Callable[[str, str], None],
    ) -> None:
        super().__init__(card, words, fields, times, assembler, report_error)
        self._positions = {channel.name: i for i, channel in enumerate(card.channels)}
        self._words = words
        self._matches: dict[tuple[str, bool], tuple[TagUse, bool, Match]] = {}
        self._senders: dict[tuple[Any, ...], _Sender] = {}

    def records_of(self, message: RecordedMessage, envelope: Envelope) -> list[Record]:
        """Reads each name, and keeps a template of a whole record that the model has read too."""
        self._message = message
        self._drop_templates(message, envelope)
        records = self.records(message.batch, envelope.source, envelope.age == "live")
        if envelope.fields and message.is_whole and len(records) == 1 and not self._card.grid.unit:
            self._keep_template(envelope, envelope.fields, records[0])
        return records

    def record_by_template(self, envelope: Envelope, fields: Fields) -> Record | None:
        """What `records_of` would give, but for its time. None where no template fits."""
        sender = self._senders.get(_shape_of(envelope, fields))
        if sender is None or (record := sender.template.record_of(fields)) is None:
            return None
        sender.step, last_values = self._assembler.position, self._assembler.last_values
        if record.states and last_values:
            last_values.supersede(envelope.source, record.states)
        if envelope.age == "live":
            last_values.hear_from(envelope.source + (envelope.topic and f"{envelope.topic}/"))
        return record

    def _keep_template(self, envelope: Envelope, fields: Fields, record: Record) -> None:
        readings: dict[str, tuple[int, RecordedTag]] = {}
        claims, names, step = [], set(), self._assembler.position
        for reading in self._message.batch.readings:
            name = reading.name.removeprefix(envelope.topic and f"{envelope.topic}/")
            is_a_field = name in fields.values or name.partition("/")[0] in (*fields.values, "faults")
            if reading.time != fields.time or not (is_a_field or reading.value == ""):
                return
            match = self.match(reading)
            if not match.targets or match.targets[0].kind in ("ignored", "count"):
                continue
            publisher, target = Publisher(envelope.source, reading.name[:500], reading.sender), match.targets[0]
            if any(self._claims.rivals(publisher, match, step)):
                return
            claims.append((publisher, match))
            names.add(self._message.uses[reading.name, False].name)
            if target.kind == "channel" and name in fields.values and self._stands_alone(reading, name):
                wire = self._card.channels[target.position]
                assert isinstance(wire, RecordedTag)
                readings[name] = target.position, wire
        if any(use.is_known for use in self._message.uses.values()):
            template, shape = RecordTemplate(fields, record, readings), _shape_of(envelope, fields)
            if (earlier := self._senders.get(shape)) and earlier.claims == claims:
                template.take_over(earlier.template)
            self._senders[shape] = _Sender(template, _device_of(self._message, envelope), names, claims, step)

    def _stands_alone(self, reading: Reading, name: str) -> bool:
        """Whether its value means nothing for the rest of its record."""
        if not reading.is_good or bears_on_others(name_key(name), self._words):
            return False
        return self._message.uses[reading.name, False].is_known or not may_tell_availability(reading.name)

    def _drop_templates(self, message: RecordedMessage, envelope: Envelope) -> None:
        """Those that this message may rival. Their devices' claims are brought up to date first."""
        if not self._senders:
            return
        names, device = {use.name for use in message.uses.values()}, _device_of(message, envelope)
        drops_all = message.batch.forgets is not None or len(self._senders) >= _MOST_TEMPLATES
        for shape, sender in list(self._senders.items()):
            is_own = device is not None and device == sender.device  # a device does not rival itself
            if drops_all or not (is_own or names.isdisjoint(sender.names)):
                del self._senders[shape]
                for publisher, match in sender.claims:
                    self._claims.renew(publisher, match, sender.step)

    def match(self, reading: Reading) -> Match:
        key = reading.name, reading.is_event
        use, is_whole, known = self._message.uses[key], self._message.is_whole, self._matches.get(key)
        if known and known[0] is use and known[1] == is_whole:
            return known[2]
        match = self._match_of(use)
        if len(self._matches) < MOST_NAMES and len(reading.name) < 1000:
            self._matches[key] = use, is_whole, match
        return match

    def _match_of(self, use: TagUse) -> Match:
        position = self._fields.fault_of(use.name) if use.kind == "fault" else self._positions.get(use.name)
        if use.kind == "ignored":
            return Match()
        if position is None and use.kind in ("channel", "fault"):
            return Match((MatchTarget("ignored"),))
        # A record may have several columns of codes, which are then no rivals.
        member = use.name if use.kind == "codes" and self._message.is_whole else use.member
        return Match((MatchTarget(use.kind, position or 0, member, use.tag),), use.rank)

    def _note_unknown(self, reading: Reading) -> None:
        """It was left out on purpose."""

    def _stands(self, target: MatchTarget) -> bool:
        return not self._message.is_whole and super()._stands(target)

    def _add(self, reading: Reading, target: MatchTarget, record: Record, source: str, stands: bool) -> None:
        assert record.changes is not None
        if target.kind == "channel":
            wire, use = self._card.channels[target.position], self._message.uses[reading.name, False]
            assert isinstance(wire, RecordedTag)
            sent = spelling_for(reading, use.channel, use.tag) if use.channel else reading.value
            record.values[target.position] = value = wire.coded(sent, self._message.decimal)
            if stands:
                record.changes.append(Change(source + reading.name[:500], target.position, value, None, record.time))
        elif not self._message.is_whole:
            super()._add(reading, target, record, source, stands)
        else:
            if target.kind == "codes" and reading.is_good and not reading.name.endswith("faults"):
                reading = reading._replace(value="" if reading.value is None else reading.value)
            super()._add(reading, target, own := Record(changes=[]), source, stands)
            self._assembler.last_values.supersede(source, {change.position for change in own.changes or ()})
            for change in own.changes or ():
                if change.value == 1.0 or math.isnan(record.states.get(change.position, math.nan)):
                    record.states[change.position] = change.value
