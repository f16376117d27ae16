"""Makes records of readings for the recording."""

import math
from collections.abc import Callable
from typing import NamedTuple

from mpn_runtime.gateway.plant.recording.discovery import TagUse
from mpn_runtime.gateway.plant.recording.raw_values import RecordedTag
from mpn_runtime.model.card import ModelCard
from mpn_runtime.stream.assembly import StepAssembler
from mpn_runtime.stream.fields import FieldReader
from mpn_runtime.stream.record import Change, Record
from mpn_runtime.stream.times import TimeReader
from mpn_runtime.tags.matching import Match, MatchTarget
from mpn_runtime.tags.reading import Batch, Reading
from mpn_runtime.tags.resolver import Resolver
from mpn_runtime.tags.values import spelling_for
from mpn_runtime.tags.vocabulary import Vocabulary


class RecordedMessage(NamedTuple):
    """A message's readings, with what is to become of each."""

    batch: Batch
    uses: dict[tuple[str, bool], TagUse]  # by the wire name, and whether it is an event
    is_whole: bool  # a record, which speaks for its own time only. Otherwise a fault's state stands until the next.
    decimal: str = ""  # the mark, where the form of a row settles it
    date_order: str = ""  # likewise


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

    def records_of(self, message: RecordedMessage, source: str, is_live: bool) -> list[Record]:
        self._message = message
        return self.records(message.batch, source, is_live)

    def match(self, reading: Reading) -> Match:
        use = self._message.uses[reading.name, reading.is_event]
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
