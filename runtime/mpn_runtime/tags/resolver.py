"""Makes records of readings: one for each time that they bear."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from mpn_runtime.errors import RecordError
from mpn_runtime.model.card import ModelCard
from mpn_runtime.stream.assembly import StepAssembler
from mpn_runtime.stream.fields import FieldReader
from mpn_runtime.stream.record import Change, Record
from mpn_runtime.stream.tag_map import Tag
from mpn_runtime.stream.times import TimeReader
from mpn_runtime.tags.availability import availability_in
from mpn_runtime.tags.conflicts import ConflictDetector, Conflicts, Publisher
from mpn_runtime.tags.matching import LEVEL, MAPPED, WHOLE, Match, Matcher, MatchTarget
from mpn_runtime.tags.reading import Batch, Reading
from mpn_runtime.tags.values import ValueReader, is_usable, quality_text
from mpn_runtime.tags.vocabulary import Vocabulary
from mpn_runtime.text.spellings import name_key
from mpn_runtime.text.wording import listed, quoted

MOST_NAMES = 20_000
_LEAST_CLOCK_TIME = 1e9


class Resolver(ABC):
    """Turns readings into records. A subclass says what each name means. Without `times`, none brings its time."""

    def __init__(
        self,
        card: ModelCard,
        words: Vocabulary,
        fields: FieldReader,
        times: TimeReader | None,
        assembler: StepAssembler,
        report_error: Callable[[str, str], None],
    ) -> None:
        self._card, self._fields, self._times = card, fields, times
        self._assembler, self._report_error = assembler, report_error
        self._values = ValueReader(card, fields, words)
        self._claims = ConflictDetector(card.window)
        self._qualities: dict[str, str] = {}  # that were reported, by wire name
        self._announced: set[str] = set()
        self._last_time: tuple[Any, float] = None, math.nan  # as sent and as read: a message's readings share one
        self._count: float | None = None  # the last one that a tag gave, where the time is a count

    @abstractmethod
    def match(self, reading: Reading) -> Match: ...

    @abstractmethod
    def _note_unknown(self, reading: Reading) -> None:
        """Of one that matches nothing."""

    def records(self, batch: Batch, source: str, is_live: bool) -> list[Record]:
        """In the order of their times; an untimed one comes last."""
        assembler, step, used = self._assembler, self._assembler.position, []
        if batch.forgets is not None:
            assembler.forget(source + batch.forgets)
            self._claims.release(source + batch.forgets)
        for reading in batch.readings:
            if match := self._unique_match(reading, source, is_live):
                stands = batch.stands or batch.is_past or self._stands(match.targets[0])
                publisher = Publisher(source, reading.name[:500], reading.sender)
                self._claims.add(publisher, match, step, stands)
                used.append((reading, match, stands, publisher))
        by_time: dict[float | None, Record] = {}
        latest: dict[str, float] = {}
        self._last_time = None, math.nan
        for reading, match, stands, publisher in used:
            rivals = self._rivals(publisher, match, step)
            time = None if rivals.better else self._time_of(reading)
            if rivals.better or (time is not None and math.isnan(time) and not stands):
                continue
            time = None if time is None or math.isnan(time) else time
            if batch.stands and time is not None:  # a clock that is set back must not turn their order
                time = latest[reading.name] = max(time, latest.get(reading.name, time))
            record = by_time.get(time) or by_time.setdefault(time, Record(time, changes=[]))
            if rivals.equal or not self._is_usable(reading, match.targets[0]):
                reading = reading._replace(value=None, code=None, text="")
            self._add(reading, match.targets[0], record, source, stands)
            if is_live:
                assembler.last_values.hear_from(source + reading.name)
        if batch.is_past:
            by_time = self._still_ahead(by_time)
        filled = (record for record in by_time.values() if record.values or record.states or record.changes)
        records = sorted(filled, key=lambda record: math.inf if record.time is None else record.time)
        return [_as_one(records)] if batch.is_snapshot and records else records

    def _still_ahead(self, by_time: dict[float | None, Record]) -> dict[float | None, Record]:
        """A past value must not replace a present one."""
        step = self._assembler.position
        ahead = {
            t: r for t, r in by_time.items() if t is not None and (step is None or self._card.grid.index(t) > step)
        }
        if len(ahead) < len(by_time):
            self._report_error("late", "skipped historical values of steps that are over")
        return dict(ahead.items())

    def _stands(self, target: MatchTarget) -> bool:
        if target.kind != "channel":
            return True
        return bool(target.tag and target.tag.on_change) or self._card.channels[target.position].on_change

    def _unique_match(self, reading: Reading, source: str, is_live: bool) -> Match | None:
        match = self.match(reading)
        if reading.is_event:
            self._assembler.last_values.event_origins[source] = source + reading.name
        if len(match.targets) == 1:
            if (kind := match.targets[0].kind) == "count" and reading.is_good:
                self._count = self._count_in(reading.value)
            return None if kind in ("count", "ignored") else match
        if match.targets:
            names = listed([target.name_in(self._card) for target in match.targets], separator=" or ")
            self._report_error("ambiguous_tag", f"{quoted(reading.name, 200)} may mean {names}. Say which with --tags")
        elif reading.is_event:
            if (fault := self._fields.named_fault(reading.also[0])) is not None:
                return Match((MatchTarget("fault", fault, name_key(reading.also[0])[:200]),), rank=0)
        elif not self.note_availability(reading, source, is_live):
            self._note_unknown(reading)
        return None

    def note_availability(self, reading: Reading, source: str, is_live: bool) -> bool:
        if (availability := availability_in(reading)) is None:
            return False
        last_values = self._assembler.last_values
        for prefix in (source + each for each in availability.prefixes):
            if availability.is_online:
                last_values.revive(prefix, forgets=is_live)
                continue
            if self._assembler.forget(prefix):
                device = quoted(availability.prefixes[0][:-1], 200)
                self._report_error(
                    "device_lost", f"{device} is offline; its values are missing until it sends them again"
                )
            last_values.suspend(prefix)
        return True

    def _rivals(self, publisher: Publisher, match: Match, step: int | None) -> Conflicts:
        better, equal = rivals = self._claims.rivals(publisher, match, step)
        if not (better or equal):
            return rivals
        rival, target = (better or equal)[0], quoted(match.targets[0].name_in(self._card))
        own, other = publisher.told_from(rival), rival.told_from(publisher)
        if not better:
            way_out = _way_out(publisher, rival, match)
            self._report_error("ambiguous_tag", f"{own} and {other} both match {target}, so neither is used. {way_out}")
        elif own not in self._announced and len(self._announced) < MOST_NAMES:
            self._announced.add(own)
            self._report_error("unknown_channel", f"{own} is not used: {other} matches {target} better")
        return rivals

    def _is_usable(self, reading: Reading, target: MatchTarget) -> bool:
        """A quality is reported when it changes."""
        if is_usable(reading, target):
            self._qualities.pop(reading.name, None)
            return True
        if reading.quality and self._qualities.get(reading.name) != reading.quality:
            if len(self._qualities) >= MOST_NAMES:
                self._qualities.clear()
            self._qualities[reading.name[:500]] = reading.quality
            code = "unknown_quality" if reading.is_good is None else "bad_quality"
            self._report_error(code, f"{quoted(reading.name, 200)} {quality_text(reading)}")
        return False

    def _time_of(self, reading: Reading) -> float | None:
        """NaN for one that cannot be read."""
        if self._card.grid.unit:
            return self._count_in(reading.time)
        if reading.time is None or self._times is None:
            return None
        try:
            if reading.time is not self._last_time[0]:
                self._last_time = reading.time, self._times.read(reading.time)
            return self._last_time[1]
        except RecordError as error:
            self._report_error(error.code, str(error))
            return math.nan

    def _count_in(self, value: Any) -> float | None:
        """A protocol's own time stamp is none, and then the last count stands."""
        with suppress(RecordError):
            if value is not None and self._times and (count := self._times.read(value)) < _LEAST_CLOCK_TIME:
                return count
        return self._count

    def _add(self, reading: Reading, target: MatchTarget, record: Record, source: str, stands: bool) -> None:
        assert record.changes is not None
        fields, origin = self._fields, source + reading.name[:500]
        value = reading.value
        if target.kind == "channel":
            record.values[target.position] = number = self._values.number(reading, target)
            if stands:
                record.changes.append(Change(origin, target.position, number, None, record.time))
        elif target.kind == "codes":
            listing = Record(states=dict.fromkeys(range(len(self._card.faults)), math.nan) if value is None else {})
            fields.read_faults([] if value is None else value, listing)
            if isinstance(value, list):
                beside = source + reading.name[: reading.name.rfind("/") + 1]
                self._assembler.last_values.supersede(beside, listing.states, but="list")
            record.changes += [Change(origin, i, state, "list", record.time) for i, state in listing.states.items()]
        elif (state := self._values.state(reading, target)) is not None:
            record.changes.append(Change(origin, target.position, state, target.member, record.time, reading.is_event))


class ModelResolver(Resolver):
    """A resolver that matches names with a model's channels and faults, and with the tag map."""

    def __init__(
        self,
        card: ModelCard,
        tags: Mapping[str, Tag],
        fields: FieldReader,
        times: TimeReader | None,
        assembler: StepAssembler,
        report_error: Callable[[str, str], None],
    ) -> None:
        self.matcher = Matcher(card, tags)
        self.words = Vocabulary(card, self.matcher)
        super().__init__(card, self.words, fields, times, assembler, report_error)
        self._matches: dict[tuple[Any, ...], Match] = {}

    def match(self, reading: Reading) -> Match:
        key = reading.name, reading.also, reading.ids, reading.is_event
        if (match := self._matches.get(key)) is None:
            match = self.matcher.match(reading)
            if len(self._matches) >= MOST_NAMES:
                self._matches.clear()
            if len(reading.name) + sum(map(len, reading.also)) < 1000:
                self._matches[key] = match
        return match

    def is_of_use(self, reading: Reading) -> bool:
        return reading.is_event or bool(self.match(reading).targets)

    def lists_faults(self, name: str) -> bool:
        return [target.kind for target in self.match(Reading(name, None)).targets] == ["codes"]

    def _note_unknown(self, reading: Reading) -> None:
        if reading.name[:200] not in self._announced:
            if len(self._announced) < MOST_NAMES:
                self._announced.add(reading.name[:200])
            self._report_error(
                "unknown_channel", f"no channel matches {quoted(reading.name, 200)}; see 'mpn-edge listen'"
            )

    def claim_native(self, publisher: Publisher, values: dict[int, float]) -> None:
        """Takes out of a native record's values those that another device feeds too."""
        rank = LEVEL if publisher.name else WHOLE
        for position in [position for position, value in values.items() if not math.isnan(value)]:
            match = Match((MatchTarget("channel", position),), rank)
            stands = self._card.channels[position].on_change
            self._claims.add(publisher, match, self._assembler.position, stands)
            rivals = self._rivals(publisher, match, self._assembler.position)
            if rivals.better:
                del values[position]
            elif rivals.equal:
                values[position] = math.nan
                if stands:
                    self._assembler.last_values.lapse(position)


def _way_out(one: Publisher, other: Publisher, match: Match) -> str:
    if one.name == other.name or not all(each.name.rpartition("/")[2] for each in (one, other)):
        return "Read only the device that is meant, or watch them as a family of machines"
    return "Keep only one in the map, under its whole name" if match.rank == MAPPED else "Say which with --tags"


def _as_one(records: list[Record]) -> Record:
    whole = Record(max((record.time for record in records if record.time is not None), default=None))
    whole.changes = [change for record in records for change in record.changes or ()]
    for record in records:
        whole.values |= record.values
    return whole
