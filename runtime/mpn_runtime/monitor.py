"""The streaming object: records in, events out."""

import os
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from mpn_runtime.errors import NoMatchError, RecordError
from mpn_runtime.events import Event, Origin, Status
from mpn_runtime.forecast.forecaster import Forecaster
from mpn_runtime.model.card import ModelCard, plain
from mpn_runtime.model.grid import time_text
from mpn_runtime.model.model_file import ModelFile, read_model
from mpn_runtime.stream.assembly import Step, StepAssembler
from mpn_runtime.stream.error_reports import RateLimitedErrors
from mpn_runtime.stream.input_stats import InputStats
from mpn_runtime.stream.parser import RecordParser
from mpn_runtime.stream.record import Record
from mpn_runtime.stream.tag_map import Tag
from mpn_runtime.stream.timeline import ClockShift, Timeline
from mpn_runtime.stream.times import TimeReader
from mpn_runtime.stream.timestamper import Age, Timestamper
from mpn_runtime.tags.decoder import RecordDecoder
from mpn_runtime.tags.items import Line, LineReader
from mpn_runtime.tags.reading import Batch
from mpn_runtime.text.zones import given_zone

if TYPE_CHECKING:
    from mpn_runtime.family import Family
    from mpn_runtime.tags.resolver import Resolver

TimeSource = Literal["device", "gateway"]
ONLY_SOURCE = "stdin:"


class Monitor:
    """Watches one plant, or a family of machines. Public: `load`, `push`, `tick`, `flush`, `reset`, `card` and `name`.

    Bad input never raises: it is counted and comes back as a Status. Not safe to share between threads.
    """

    assembler_type = StepAssembler

    def __init__(
        self,
        model: ModelFile,
        path: Path,
        name: str | None,
        clock: TimeSource,
        grace: float | None,
        timezone: str | None,
        tags: Mapping[str, Tag] | None = None,
        machine: str | None = None,
    ) -> None:
        self.machine = machine
        self.family: Family[Any] | None
        self.on_renumbering: Callable[[], None] = lambda: None
        self.model = model
        self.card: ModelCard = model.card
        self.name = name or model.card.name
        self._path = path
        self._clock: TimeSource = "device" if self.card.grid.unit else clock
        self._timezone = timezone
        self._origin = Origin(self.name, machine, self.card.grid.unit or None)
        self._grace = grace
        self._tags = tags or {}
        self.observers: list[Callable[[Step, list[Event]], None]] = []  # of each closed step, with its events
        self.zone = given_zone(timezone)
        self._grid_as_saved = plain(self.card.grid)
        self.reset()

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        name: str | None = None,
        clock: TimeSource = "device",
        grace: float | None = None,
        timezone: str | None = None,
    ) -> "Monitor":
        """Open and verify a model file. The options are those of `mpn-edge run`. Raises ModelError."""
        return cls(read_model(Path(path)), Path(path), name, clock, grace, timezone)

    def reset(self) -> None:
        """Forget all history, and the alarms, warnings and episode that are open."""
        self.errors = RateLimitedErrors()
        self.parser = RecordParser(self.card, self.zone, self._tags)
        self.parser.times = self._new_times()
        self.parser.uses_device_time = self._clock == "device"
        self.timeline = Timeline(self.card, self.assembler_type(self.card), self._grace, self.report_error)
        self.forecaster = Forecaster(self.model, self._path, self._origin)
        self.feed = RecordDecoder(self.parser, self.timeline.assembler, self._new_resolver, bool(self._tags))
        self._timestamper = Timestamper(self.card, self.timeline, self.parser.times, self.report_error)
        self._readers: dict[str, LineReader] = {}
        self.records = 0
        self.priming = False
        self.family = None
        if self.card.machine_columns and self.machine is None:
            from mpn_runtime.family import Family
            from mpn_runtime.tags.machines import MachineFinder, Naming

            self.lead(Family(MachineFinder(self.card.machine_columns, Naming()), self.for_machine))

    def lead(self, family: "Family[Any]") -> None:
        """From now on, it hands all records to these machines, and itself speaks only of the plant as a whole."""
        self.family, family.errors, family.input_stats = family, self.errors, self.input_stats

    def for_machine(self, name: str) -> "Monitor":
        member = Monitor(self.model, self._path, self.name, self._clock, self._grace, self._timezone, self._tags, name)
        member.priming = self.priming
        return member

    @property
    def input_stats(self) -> InputStats:
        return self.timeline.input_stats

    def _new_times(self) -> TimeReader:
        return self.parser.times

    def _new_resolver(self) -> "Resolver":
        from mpn_runtime.tags.resolver import Resolver

        return Resolver(self.card, self._tags, self.parser, self.timeline.assembler, self.report_error)

    def report_error(self, code: str, message: str) -> None:
        self.errors.add(code, message)

    def push(self, record: Mapping[str, Any] | str | bytes) -> list[Event]:
        """Take one record, as a dictionary or as a line in any of the stream's forms."""
        return self.take(record, "", ONLY_SOURCE, "past" if self.priming else "live")

    def take(self, line: Line | Batch, topic: str, source: str, age: Age, is_kept: bool = False) -> list[Event]:
        """`source` begins the origins of its tags. `is_kept`: a broker keeps such lines while the gateway is away."""
        events: list[Event] = []
        try:
            item, records = line if isinstance(line, Batch) else self._reader_of(source).item_of(line), []
            if self.family and item is not None:
                events = self.family.take(item, topic, source, age, is_kept, self.feed.resolver.words)
            elif isinstance(item, Batch):
                records = self.feed.of_batch(item, source, age == "live")
                age = "snapshot" if item.is_snapshot else "queued" if item.is_past else age
            elif item is not None:
                records = self.feed.records(item, topic, source, age == "live")
            for record in records:
                record.is_kept = is_kept
                events += self._take(record, age)
        except RecordError as error:
            self.errors.add(error.code, str(error))
            self.timeline.input_stats.refuse(error.code, isinstance(error, NoMatchError) and self._is_ahead(error.time))
        if found := self.parser.fields.errors:
            for code, message in found:
                self.errors.add(code, message)
            found.clear()
        return events + self._reports() if self.errors.waiting else events

    def _reader_of(self, source: str) -> LineReader:
        return self._readers.get(source) or self._readers.setdefault(source, LineReader(self.report_error))

    def _is_ahead(self, seconds: float | None) -> bool:
        position = self.timeline.position
        return seconds is not None and position is not None and self.card.grid.index(seconds) > position + 1

    def tick(self) -> list[Event]:
        """Call now and then while no record comes: closes a step whose time is over."""
        events = self.family.tick() if self.family else self._advance(self._timestamper.tick())
        return events + self._reports() if self.errors.waiting else events

    def flush(self) -> list[Event]:
        """Call at the end of input: closes the open step and reports what is still unreported."""
        events = (
            self.family.from_each(lambda each: each.flush()) if self.family else self._advance(self.timeline.flush())
        )
        return events + self._reports(final=True)

    def final_reports(self) -> list[Event]:
        events = self.family.from_each(lambda each: each.final_reports()) if self.family else []
        return events + self._reports(final=True)

    def retire(self) -> list[Event]:
        """Ends what is open."""
        return self.forecaster.give_up(self.status("", "").time)

    def _take(self, record: Record, age: Age) -> list[Event]:
        times = self.parser.times
        self.records += 1
        if record.plan:
            assert record.time is not None
            last_closed = self.timeline.assembler.last_closed
            self.forecaster.plans.add(self.card.grid.index(record.time), record.plan, last_closed)
            if not (record.values or record.states):
                return []
        if self._clock == "gateway":
            record.time = None
        if record.time is None and not (record.values or record.states or record.changes):
            return []
        if record.time is not None and times.dropped_an_offset and "offset_ignored" not in self.errors.totals:
            self.errors.add(
                "offset_ignored",
                "the model's history had no time zone, so times count as written and their offsets are ignored. "
                "If they are not the plant's local time, name its zone with --timezone",
            )
        return self._advance(self._timestamper.push(record, age))

    def _advance(self, happenings: Iterable[Step | ClockShift]) -> list[Event]:
        events: list[Event] = []
        for happening in happenings:
            if isinstance(happening, ClockShift):
                events += self._renumber(happening)
            else:
                events += (own := self.forecaster.advance(happening, self.priming))
                for observe in self.observers:
                    observe(happening, own)
        if (position := self.timeline.position) is not None:
            self.parser.times.latest = self.card.grid.seconds(position)
            if not (self.forecaster.phase or self.priming):
                events += self.forecaster.announce_warming_up(position)
        return events

    def _renumber(self, shift: ClockShift) -> list[Event]:
        self.on_renumbering()
        if not shift.is_new_run:
            self.forecaster.shift_clock(shift.steps)
            return []
        ended, old = self.retire(), self.forecaster
        self.forecaster = Forecaster(self.model, self._path, self._origin)
        self.forecaster.running_score = old.running_score
        return ended

    def _reports(self, final: bool = False) -> list[Event]:
        return [self.status(code, message, count=total) for code, message, total in self.errors.due(final)]

    def status(self, code: str, message: str, **details: Any) -> Status:
        """A status at the stream's time, or at the gateway's before the first record."""
        grid, position = self.card.grid, self.timeline.position
        now = (
            time_text(self.parser.times.from_clock(int(time.time())), grid.zone)
            if position is None
            else grid.text(position)
        )
        return Status(now, self.name, code, message, details, **self._origin.fields)

    def saved(self, is_whole: bool = True) -> dict[str, Any]:
        return {
            "machine": self.machine,
            "grid": self._grid_as_saved,
            "forms": self.parser.rows.saved(),
            "pacer": self._timestamper.saved(),
            "expects_tags": self.feed.expects_tags,
            "timeline": self.timeline.saved(),
            "forecaster": self.forecaster.saved(is_whole),
            "alarms": self.forecaster.alarms.saved(),
            "warnings": self.forecaster.warning_tracker.saved(),
            "unusual": self.forecaster.unusual.saved(),
        }

    def restore(self, saved: dict[str, Any]) -> list[Event]:
        """Continue from `saved`, which may come from another model. Call on a fresh monitor."""
        events: list[Event] = []
        self.parser.rows.restore(saved["forms"])
        self.feed.expects_tags |= saved["expects_tags"]
        grid, own = saved["grid"], self._grid_as_saved
        is_same_grid = grid | {"timezone": "timezone" in grid} == own | {"timezone": "timezone" in own}
        if is_same_grid:
            self._timestamper.restore(saved["pacer"], self._clock == "device")
            self.forecaster.restore(saved["forecaster"])
            self.timeline.restore(saved["timeline"], self._parse_saved)
            if (position := self.timeline.position) is not None:
                self.parser.times.latest = self.card.grid.seconds(position)
        else:
            self.timeline.assembler.last_values.restore(saved["timeline"]["assembler"]["standing"])
            events.append(self.status("history_reset", "the new model has another time grid, so it warms up anew"))
        now = self.status("", "").time
        events += self.forecaster.warning_tracker.restore(saved["warnings"], now, is_same_grid)
        is_same_model = saved["forecaster"]["checksum"] == self.model.checksum
        events += self.forecaster.unusual.restore(saved["unusual"], now, is_same_grid, is_same_model)
        return [*events, *self.forecaster.alarms.restore(saved["alarms"], now)]

    def take_over(self, old: "Monitor") -> list[Event]:
        self.errors, self.records = old.errors, old.records
        self.timeline.input_stats.accepted = old.timeline.input_stats.accepted
        return self.restore(old.saved())

    def _parse_saved(self, fields: dict[str, Any]) -> Record | None:
        try:
            return self.parser.parse(fields)
        except RecordError:
            return None
