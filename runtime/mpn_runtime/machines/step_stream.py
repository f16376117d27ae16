"""From one machine's messages to its closed steps."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any

from mpn_runtime.clock import Clock
from mpn_runtime.errors import NoMatchError, RecordError
from mpn_runtime.machines.options import MonitorOptions
from mpn_runtime.model.card import ModelCard, plain
from mpn_runtime.stream.assembly import Step, StepAssembler
from mpn_runtime.stream.error_reports import RateLimitedErrors
from mpn_runtime.stream.fields import FieldReader
from mpn_runtime.stream.record import Record
from mpn_runtime.stream.timeline import ClockShift, Timeline
from mpn_runtime.stream.times import TimeReader
from mpn_runtime.stream.timestamper import Timestamper
from mpn_runtime.tags.envelope import Envelope
from mpn_runtime.tags.reading import Batch

# A card says that the steps after it have other columns.
StreamItem = Step | ClockShift | ModelCard


def is_same_grid(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """Of grids as they are saved. Steps keep their numbers where only the name of the zone differs."""
    return one | {"timezone": "timezone" in one} == other | {"timezone": "timezone" in other}


class StepStream(ABC):
    """One machine's input: it gives records their time, and gathers them into steps.

    A subclass says how a message becomes records: with a model's channels, or with the names that are recorded.
    """

    timeline: Timeline

    def __init__(self, options: MonitorOptions, clock: Clock) -> None:
        self._options, self._clock = options, clock
        self.errors = RateLimitedErrors(options.clock)
        self.records = 0

    def _begin(self, card: ModelCard, fields: FieldReader, times: TimeReader, assembler: StepAssembler) -> None:
        """With these columns, and no history."""
        accepted = self.timeline.input_stats.accepted if self.records else 0
        self.card, self.fields, self.times, self.assembler = card, fields, times, assembler
        self.uses_device_time = bool(card.grid.unit) or self._options.time_source == "device"
        self.grid_as_saved = plain(card.grid)
        self.timeline = Timeline(card, assembler, self._options.grace, self.errors.add, self._clock)
        self.timeline.input_stats.accepted = accepted
        self._timestamper = Timestamper(card, self.timeline, times, self.errors.add, self._clock)

    @abstractmethod
    def _take(self, envelope: Envelope) -> Iterator[StreamItem]:
        """Decodes it, and hands its records to `_push`. Raises RecordError."""

    @abstractmethod
    def _parse_saved(self, fields: dict[str, Any]) -> Record | None:
        """A record that the timeline had held back."""

    def take(self, envelope: Envelope) -> Iterator[StreamItem]:
        try:
            yield from self._take(envelope)
        except RecordError as error:
            self.errors.add(error.code, str(error))
            self.timeline.input_stats.refuse(error.code, isinstance(error, NoMatchError) and self._is_ahead(error.time))
        if found := self.fields.errors:
            for code, message in found:
                self.errors.add(code, message)
            found.clear()

    def _is_ahead(self, seconds: float | None) -> bool:
        position = self.assembler.position
        return seconds is not None and position is not None and self.card.grid.index(seconds) > position + 1

    def _push(self, records: Iterable[Record], envelope: Envelope) -> Iterator[StreamItem]:
        age = envelope.age
        if isinstance(batch := envelope.item, Batch):
            age = "snapshot" if batch.is_snapshot else "queued" if batch.is_past else age
        for record in records:
            self.records += 1
            if record.plan and not (record.values or record.states):
                continue
            if not self.uses_device_time:
                record.time = None
            if record.time is None and not (record.values or record.states or record.changes):
                continue
            if record.time is not None and self.times.dropped_an_offset:
                self._report_dropped_offset()
            record.is_kept = envelope.is_kept
            yield from self._timestamper.push(record, age)
            self._note_position()

    def _report_dropped_offset(self) -> None:
        if "offset_ignored" not in self.errors.totals:
            self.errors.add(
                "offset_ignored",
                "the model's history had no time zone, so times count as written and their offsets are ignored. "
                "If they are not the plant's local time, name its zone with --timezone",
            )

    def _note_position(self) -> None:
        if (position := self.assembler.position) is not None:
            self.times.latest = self.card.grid.seconds(position)

    def tick(self) -> Iterator[StreamItem]:
        """Closes a step whose time is over."""
        yield from self._timestamper.tick()
        self._note_position()

    def flush(self) -> Iterator[StreamItem]:
        """At the end of input."""
        yield from self.timeline.flush()
        self._note_position()

    def pause(self) -> Iterator[StreamItem]:
        """At a stop. The open step stays open, since a restart can still complete it."""
        return iter(())

    def saved(self) -> dict[str, Any]:
        return {"grid": self.grid_as_saved, "pacer": self._timestamper.saved(), "timeline": self.timeline.saved()}

    def restore(self, saved: dict[str, Any]) -> None:
        """From a machine's state, which may have had other columns. Of another grid, only the last values are kept."""
        if is_same_grid(saved["grid"], self.grid_as_saved):
            self._timestamper.restore(saved["pacer"], self.uses_device_time)
            self.timeline.restore(saved["timeline"], self._parse_saved)
            self._note_position()
        else:
            self.assembler.last_values.restore(saved["timeline"]["assembler"]["standing"])
