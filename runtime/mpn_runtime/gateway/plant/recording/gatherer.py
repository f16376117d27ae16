"""A monitor whose channels are wire names. It keeps time, and doubts a lost source, as that of a model does."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mpn_runtime.errors import RecordError
from mpn_runtime.events import Event
from mpn_runtime.gateway.plant.recording.discovery import TagUse
from mpn_runtime.gateway.plant.recording.raw_values import RecordedTag
from mpn_runtime.gateway.plant.recording.rows import RowAssembler
from mpn_runtime.gateway.plant.recording.times import RecordedTimes
from mpn_runtime.model.card import ModelCard
from mpn_runtime.model.grid import DAY
from mpn_runtime.model.model_file import ModelFile
from mpn_runtime.monitor import Monitor, TimeSource
from mpn_runtime.stream.assembly import Step
from mpn_runtime.stream.record import Change, Record
from mpn_runtime.stream.timeline import ClockShift
from mpn_runtime.stream.timestamper import Age
from mpn_runtime.tags.matching import Match, MatchTarget
from mpn_runtime.tags.reading import Batch, Reading
from mpn_runtime.tags.resolver import Resolver
from mpn_runtime.tags.values import spelling_for
from mpn_runtime.tags.vocabulary import Vocabulary


class Message(NamedTuple):
    batch: Batch
    uses: dict[tuple[str, bool], TagUse]  # by the wire name, and whether it is an event
    is_whole: bool  # a record, which speaks for its own time only. Otherwise a fault's state stands until the next.
    decimal: str = ""


class _WireResolver(Resolver):
    message: Message

    def prepare(self, words: Vocabulary) -> None:
        self._positions = {channel.name: i for i, channel in enumerate(self._card.channels)}
        self._values.words = words

    def match(self, reading: Reading) -> Match:
        use = self.message.uses[reading.name, reading.is_event]
        position = self._parser.fields.fault_of(use.name) if use.kind == "fault" else self._positions.get(use.name)
        if use.kind == "ignored":
            return Match()
        if position is None and use.kind in ("channel", "fault"):
            return Match((MatchTarget("ignored"),))
        # A record may have several columns of codes, which are then no rivals.
        member = use.name if use.kind == "codes" and self.message.is_whole else use.member
        return Match((MatchTarget(use.kind, position or 0, member, use.tag),), use.rank)

    def _note_unknown(self, reading: Reading) -> None:
        """It was left out on purpose."""

    def _stands(self, target: MatchTarget) -> bool:
        return not self.message.is_whole and super()._stands(target)

    def _add(self, reading: Reading, target: MatchTarget, record: Record, source: str, stands: bool) -> None:
        assert record.changes is not None
        if target.kind == "channel":
            wire, use = self._card.channels[target.position], self.message.uses[reading.name, False]
            assert isinstance(wire, RecordedTag)
            sent = spelling_for(reading, use.channel, use.tag) if use.channel else reading.value
            record.values[target.position] = value = wire.coded(sent, self.message.decimal)
            if stands:
                record.changes.append(Change(source + reading.name[:500], target.position, value, None, record.time))
        elif not self.message.is_whole:
            super()._add(reading, target, record, source, stands)
        else:
            if target.kind == "codes" and reading.is_good and not reading.name.endswith("faults"):
                reading = reading._replace(value="" if reading.value is None else reading.value)
            super()._add(reading, target, own := Record(changes=[]), source, stands)
            self._assembler.last_values.supersede(source, {change.position for change in own.changes or ()})
            for change in own.changes or ():
                if change.value == 1.0 or math.isnan(record.states.get(change.position, math.nan)):
                    record.states[change.position] = change.value


class Gatherer(Monitor):
    """Unless `is_shown`, it runs beside a model's monitor, and nothing looks at its window."""

    assembler_type = RowAssembler

    def __init__(
        self,
        card: ModelCard,
        times: RecordedTimes,
        words: Vocabulary,
        clock: TimeSource,
        grace: float | None,
        machine: str | None,
        is_shown: bool,
    ) -> None:
        self._times, self._words, self._is_shown = times, words, is_shown
        super().__init__(ModelFile(card, "", b""), Path(), None, clock, grace, None, None, machine)
        # A plant may send far less often than it is recorded.
        self.timeline.modest_gap = card.window if card.grid.unit else max(card.window, round(2 * DAY / card.grid.step))

    def _new_times(self) -> RecordedTimes:
        return self._times

    def _new_resolver(self) -> Resolver:
        resolver = _WireResolver(self.card, {}, self.parser, self.timeline.assembler, self.report_error)
        resolver.prepare(self._words)
        return resolver

    @property
    def rows(self) -> RowAssembler:
        assert isinstance(self.timeline.assembler, RowAssembler)
        return self.timeline.assembler

    def gather(self, message: Message, source: str, age: Age, is_kept: bool) -> list[Event]:
        resolver = self.feed.resolver
        assert isinstance(resolver, _WireResolver)
        resolver.message = message
        self._times.dropped_an_offset = False  # the recording says so itself
        return self.take(message.batch, "", source, age, is_kept)

    def final_reports(self) -> list[Event]:
        """At a stop, a step that has all its values need not wait for the restart."""
        is_done = self.rows.is_complete and not self.rows.waits
        return self._advance(self.timeline.close_open() if is_done else ()) + super().final_reports()

    def refuse(self, error: RecordError) -> list[Event]:
        self.report_error(error.code, str(error))
        self.input_stats.refuse(error.code)
        return self._reports()

    def _advance(self, happenings: Any) -> list[Event]:
        kept: list[Step | ClockShift] = list(happenings)
        return super()._advance(kept if self._is_shown else ())

    def _parse_saved(self, fields: Mapping[str, Any]) -> Record | None:
        record, names = Record(changes=[]), [channel.name for channel in self.card.channels]
        record.time = self._times.read(fields["time"])
        for name in fields["values"].keys() & names:
            record.values[names.index(name)] = self.card.channels[names.index(name)].coded(fields["values"][name])
        self.parser.fields.read_faults(fields["faults"], record)
        return record
