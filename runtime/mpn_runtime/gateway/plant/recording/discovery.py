"""Learns a plant's wire names and faults from what it sends. A model or the map says only which names are of faults."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

from mpn_runtime.gateway.listening.survey import with_machine_level
from mpn_runtime.gateway.plant.recording.raw_values import LONGEST_TEXT, RecordedTag
from mpn_runtime.gateway.plant.recording.rows import REPORTED
from mpn_runtime.model.card import DEFAULT_HOLD, HOLD_FOREVER, Channel, ModelCard
from mpn_runtime.stream.fields import FieldReader, code_text
from mpn_runtime.stream.tag_map import Tag
from mpn_runtime.tags.availability import availability_in
from mpn_runtime.tags.matching import MAPPED, WHOLE, Match, Matcher, MatchTarget
from mpn_runtime.tags.reading import Reading
from mpn_runtime.tags.resolver import MOST_NAMES
from mpn_runtime.text.machine_names import MACHINE_LEVEL
from mpn_runtime.text.spellings import NO_FAULT_WORDS, clean_cell, is_missing_text, name_key, split_codes

MOST_WIRES, MOST_FAULTS = 2000, 1000


class TagUse(NamedTuple):
    """What becomes of the readings of one wire name."""

    kind: Literal["channel", "fault", "codes", "count", "ignored"]
    name: str = ""  # of its wire, or of its fault
    member: str = ""
    tag: Tag | None = None
    rank: int = WHOLE
    channel: Channel | None = None  # the model's, which it feeds
    is_known: bool = False  # to the model or the map


class TagDiscovery:
    """The wire names and faults that have come so far.

    `card` is the model's, or one without channels. `changes` counts each change to `wires` and `faults`.
    """

    def __init__(self, card: ModelCard, tags: Mapping[str, Tag], machine: str | None) -> None:
        self._card, self._machine = card, machine
        self.matcher, self._fields = Matcher(card, tags), FieldReader(card)
        self.wires: dict[str, RecordedTag] = {}
        self.faults = {name_key(REPORTED): REPORTED}
        self.changes = 0
        self.passed_over = ""  # a name for which there was no room
        self.new_members: list[TagUse] = []
        self._uses: dict[tuple[Any, ...], TagUse] = {}

    def use_of(self, reading: Reading, topic: str | None) -> TagUse:
        """`topic` is None for a protocol that has none."""
        key = reading.name, reading.also, reading.ids, reading.is_event
        use = self._uses.get(key)
        if not (use and use.is_known) and availability_in(reading) and not self.matcher.wants(reading):
            return TagUse("ignored")
        if use is None:
            use = self._decided(reading, topic)
            if len(self._uses) >= MOST_NAMES:
                self._uses.clear()
            if len(reading.name) + sum(map(len, reading.also)) < 1000:
                self._uses[key] = use
        if use.kind == "codes":
            self.add_faults(self._codes_in(reading.value))
        return use

    def _decided(self, reading: Reading, topic: str | None) -> TagUse:
        short = reading.name.removeprefix(f"{topic}/") if topic else reading.name
        reading = reading._replace(also=(*reading.also, short)) if short != reading.name else reading
        match, (*above, last) = self.matcher.match(reading), reading.name.split("/")
        target = match.targets[0] if len(match.targets) == 1 else MatchTarget("ignored")
        if short.startswith("plan/") or (target.tag and target.tag.ignore):
            return TagUse("ignored")
        is_listed = bool(above) and name_key(above[-1]) == "faults" and match.rank != MAPPED
        if target.kind == "fault" or (target.tag and target.tag.fault):
            use = self._of_known_fault(target, match)
        elif reading.is_event or is_listed:
            name = reading.also[0] if reading.is_event else last
            use = TagUse("fault", name, name_key(name)[:LONGEST_TEXT], rank=MAPPED)
        elif target.kind in ("codes", "count"):
            use = TagUse(target.kind, reading.name, tag=target.tag, rank=match.rank, is_known=True)
        else:
            return self._of_channel(reading, topic, target)
        if use.kind == "fault":
            self.add_faults([use.name], use.is_known)
            self.new_members.append(use)
        self._drop(reading.name)  # an earlier model may not have known it for a fault
        return use

    def _of_known_fault(self, target: MatchTarget, match: Match) -> TagUse:
        if target.kind != "fault":
            assert target.tag
            return TagUse("fault", target.tag.fault, target.member, target.tag, match.rank, is_known=True)
        name = self._card.faults[target.position].name_for(target.member)
        return TagUse("fault", name, target.member, target.tag, match.rank, is_known=True)

    def _of_channel(self, reading: Reading, topic: str | None, target: MatchTarget) -> TagUse:
        name, tag = self._without_machine(reading.name, topic), target.tag
        channel = self._card.channels[target.position] if target.kind == "channel" else None
        is_machine = name_key(name.rpartition("/")[2]) in map(name_key, self._card.machine_columns)
        if not name or is_machine or len(name) > 500:
            return TagUse("ignored")
        if name not in self.wires and len(self.wires) >= MOST_WIRES * (2 if channel or tag else 1):
            self.passed_over = self.passed_over or name
            return TagUse("ignored")
        like = channel or Channel("")
        wire = RecordedTag(
            name,
            hold=HOLD_FOREVER if like.on_change or (tag and tag.on_change) else DEFAULT_HOLD,
            missing_values=like.missing_values,
            suffix=like.suffix,
            also=tuple(self._without_machine(each, topic) for each in reading.also),
            tag=tag,
        )
        fed = self.wires.get(tag.channel if tag else like.name)
        if fed and fed.is_inherited and fed.name != name:
            self._drop(fed.name)
        if self.wires.get(name) != wire:
            self.wires[name] = wire
            self.changes += 1
        return TagUse("channel", name, tag=tag, channel=channel, is_known=bool(channel or tag))

    def _without_machine(self, name: str, topic: str | None) -> str:
        """So that the machines of a family have the same names."""
        if not self._machine or topic == "":
            return name
        place = name if topic is None else topic
        _, level, rest = with_machine_level(place, self._machine).partition(MACHINE_LEVEL)
        return (rest + name[len(place) :]).partition("/")[2] or name if level and name.startswith(place) else name

    def _drop(self, name: str) -> None:
        self.changes += self.wires.pop(name, None) is not None

    def _codes_in(self, value: Any) -> list[str]:
        if isinstance(value, list):
            return [code_text(name).strip() for name in value if name is not None]
        text = clean_cell(code_text("" if value is None else value))
        return [text] if self._fields.fault_of(text) is not None else split_codes(text)

    def add_faults(self, names: Iterable[str], are_known: bool = False) -> None:
        for name in names:
            if (key := name_key(name)) in self.faults or len(name) > LONGEST_TEXT:
                continue
            is_known = are_known or self._fields.fault_of(name) is not None
            if not is_known and (name.casefold() in NO_FAULT_WORDS or is_missing_text(name)):
                continue
            if len(self.faults) > MOST_FAULTS and not is_known:
                self.passed_over = self.passed_over or name
                continue
            self.faults[key] = name
            self.changes += 1
