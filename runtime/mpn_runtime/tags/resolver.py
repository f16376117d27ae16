"""Makes records of readings: one for each time that they bear."""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from mpn_runtime.errors import RecordError
from mpn_runtime.model.card import ModelCard
from mpn_runtime.stream.assembly import StepAssembler
from mpn_runtime.stream.parser import RecordParser
from mpn_runtime.stream.record import Change, Record
from mpn_runtime.stream.tag_map import Tag
from mpn_runtime.tags.claims import Claims
from mpn_runtime.tags.matching import Match, Matcher, Target
from mpn_runtime.tags.reading import Batch, Reading
from mpn_runtime.tags.vocabulary import Vocabulary
from mpn_runtime.text.spellings import clean_cell, name_key, parse_switch
from mpn_runtime.text.state_words import IGNORED, RAISED
from mpn_runtime.text.wording import listed, quoted

MOST_NAMES = 20_000
_LEAST_CLOCK_TIME = 1e9
_AVAILABILITY = re.compile(r"(.+/)(?:lwt|online|status|availability|available|connected|\$state)", re.IGNORECASE)
_IS_ONLINE = dict.fromkeys(("online", "connected", "ready"), True)
_IS_ONLINE |= dict.fromkeys(("offline", "disconnected", "lost", "unavailable"), False)


class Resolver:
    def __init__(
        self,
        card: ModelCard,
        tags: Mapping[str, Tag],
        parser: RecordParser,
        assembler: StepAssembler,
        complain: Callable[[str, str], None],
    ) -> None:
        self._card, self._parser, self._assembler, self._complain = card, parser, assembler, complain
        self.matcher = Matcher(card, tags)
        self.words = Vocabulary(card, self.matcher)
        self._claims = Claims(card.window)
        self._matches: dict[tuple[Any, ...], Match] = {}
        self._announced: set[str] = set()
        self._count: float | None = None  # the last one that a tag gave, where the time is a count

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

    def records(self, batch: Batch, source: str, is_live: bool) -> list[Record]:
        """In the order of their times; an untimed one comes last."""
        assembler, used = self._assembler, []
        if batch.forgets is not None:
            assembler.keep_standing()
            assembler.standing.forget(source + batch.forgets)
        for reading in batch.readings:
            if match := self._unique_match(reading, source):
                stands = batch.stands or batch.is_past or self._stands(match.targets[0])
                self._claims.add(reading.name, match, assembler.last_closed, stands)
                used.append((reading, match, stands))
        by_time: dict[float | None, Record] = {}
        for reading, match, stands in used:
            better, equal = self._claims.rivals(reading.name, match)
            if better or equal:
                self._tell_of_rivals(reading.name, match, better, equal)
            if not better:
                time = self._time_of(reading)
                if time is not None and math.isnan(time) and not stands:
                    continue
                time = None if time is None or math.isnan(time) else time
                record = by_time.setdefault(time, Record(time, changes=[]))
                reading = reading._replace(is_good=False) if equal else reading
                self._add(reading, match.targets[0], record, source, stands)
                if is_live:
                    assembler.standing.hear_from(source + reading.name)
        if batch.is_past:
            by_time = self._still_ahead(by_time)
        filled = (record for record in by_time.values() if record.values or record.changes)
        records = sorted(filled, key=lambda record: math.inf if record.time is None else record.time)
        return [_as_one(records)] if batch.is_snapshot and records else records

    def _still_ahead(self, by_time: dict[float | None, Record]) -> dict[float | None, Record]:
        """A past value must not replace a present one."""
        assembler = self._assembler
        step = assembler.last_closed if assembler.open_index is None else assembler.open_index
        ahead = {
            t: r for t, r in by_time.items() if t is not None and (step is None or self._card.grid.index(t) > step)
        }
        if len(ahead) < len(by_time):
            self._complain("late", "skipped historical values of steps that are over")
        return dict(ahead.items())

    def _stands(self, target: Target) -> bool:
        if target.kind != "channel":
            return True
        return bool(target.tag and target.tag.on_change) or self._card.channels[target.position].on_change

    def _unique_match(self, reading: Reading, source: str) -> Match | None:
        match = self.match(reading)
        if reading.is_event:
            self._assembler.standing.event_origins[source] = source + reading.name
        if [target.kind for target in match.targets] == ["count"]:
            self._count = self._count_in(reading.value) if reading.is_good else self._count
            return None
        if len(match.targets) == 1:
            return None if match.targets[0].kind == "ignored" else match
        if match.targets:
            names = listed(map(self.matcher.name_of, match.targets), separator=" or ")
            self._complain("ambiguous_tag", f"{quoted(reading.name, 200)} may mean {names}. Say which with --tags")
        elif reading.is_event:
            if (fault := self._parser.fields.named_fault(reading.also[0])) is not None:
                return Match((Target("fault", fault, name_key(reading.also[0])[:200]),), rank=0)
        elif not self.note_availability(reading, source) and reading.name[:200] not in self._announced:
            if len(self._announced) < MOST_NAMES:
                self._announced.add(reading.name[:200])
            self._complain("unknown_channel", f"no channel matches {quoted(reading.name, 200)}; see 'mpn-edge listen'")
        return None

    def note_availability(self, reading: Reading, source: str) -> bool:
        """A device's last will, such as tele/meter/LWT, speaks for the topics beside it."""
        topic, word = _AVAILABILITY.fullmatch(reading.name), str(reading.value).casefold()
        is_yes_or_no = reading.name.casefold().endswith(("online", "connected", "available"))
        is_online = _IS_ONLINE.get(word, parse_switch(word[:20]) if is_yes_or_no else None)
        if topic is None or is_online is None:
            return False
        if is_online == 1:
            self._assembler.standing.revive(source + topic[1])
        else:
            self._assembler.keep_standing()
            self._assembler.standing.suspend(source + topic[1][:500])
        return True

    def _tell_of_rivals(self, name: str, match: Match, better: list[str], equal: list[str]) -> None:
        rival, target = quoted((better or equal)[0], 200), quoted(self.matcher.name_of(match.targets[0]))
        if not better:
            message = f"{quoted(name, 200)} and {rival} both match {target}, so neither is used. Say which with --tags"
            self._complain("ambiguous_tag", message)
        elif name[:200] not in self._announced and len(self._announced) < MOST_NAMES:
            self._announced.add(name[:200])
            self._complain("unknown_channel", f"{quoted(name, 200)} is not used: {rival} matches {target} better")

    def _time_of(self, reading: Reading) -> float | None:
        """NaN for one that cannot be read."""
        if self._card.grid.unit:
            return self._count_in(reading.time)
        if reading.time is None or not self._parser.uses_device_time:
            return None
        try:
            return self._parser.times.read(reading.time)
        except RecordError as error:
            self._complain(error.code, str(error))
            return math.nan

    def _count_in(self, value: Any) -> float | None:
        """A protocol's own time stamp is none, and then the last count stands."""
        with suppress(RecordError):
            if value is not None and (count := self._parser.times.read(value)) < _LEAST_CLOCK_TIME:
                return count
        return self._count

    def _add(self, reading: Reading, target: Target, record: Record, source: str, stands: bool) -> None:
        assert record.changes is not None
        fields, origin = self._parser.fields, source + reading.name[:500]
        value = reading.value if reading.is_good else None
        if target.kind == "channel":
            value = self._spelled_for(reading, target) if reading.code is not None and reading.is_good else value
            record.values[target.position] = number = fields.reading(target.position, value, "", target.tag)
            if stands:
                record.changes.append(Change(origin, target.position, number, None, record.time))
        elif target.kind == "codes":
            listing = Record(states=dict.fromkeys(range(len(self._card.faults)), math.nan) if value is None else {})
            fields.read_faults([] if value is None else value, listing)
            if isinstance(value, list):
                beside = source + reading.name[: reading.name.rfind("/") + 1]
                self._assembler.standing.supersede(beside, listing.states, but="list")
            record.changes += [Change(origin, i, state, "list", record.time) for i, state in listing.states.items()]
        elif (state := self._state_of(value, reading)) is not None:
            state = 1 - state if target.tag and target.tag.invert else state
            record.changes.append(Change(origin, target.position, state, target.member, record.time, reading.is_event))

    def _spelled_for(self, reading: Reading, target: Target) -> Any:
        """A state comes with its text and its number. The history had one of them."""
        known = {name_key(category) for category in self._card.channels[target.position].categories}
        return reading.value if name_key(str(reading.value)) in known else reading.code

    def _state_of(self, value: Any, reading: Reading) -> float | None:
        """None for an acknowledgement, which changes nothing."""
        if value is None:
            return math.nan
        meaning = self.words.meaning(value) if reading.is_event or isinstance(value, str) else None
        if meaning is not None:
            return None if meaning == IGNORED else float(meaning == RAISED)
        state = None if reading.is_event or isinstance(value, list) else parse_switch(clean_cell(str(value)))
        if state is None:
            self._complain("bad_value", f"{quoted(value)} is neither on nor off for {quoted(reading.name, 200)}")
        return math.nan if state is None else state


def _as_one(records: list[Record]) -> Record:
    whole = Record(max((record.time for record in records if record.time is not None), default=None))
    whole.changes = [change for record in records for change in record.changes or ()]
    for record in records:
        whole.values |= record.values
    return whole
