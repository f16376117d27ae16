"""Finds the channel or fault that a wire name means. Where there is doubt, it finds none."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Literal, NamedTuple

from mpn_runtime.model.card import ModelCard
from mpn_runtime.stream.fields import twins_among
from mpn_runtime.stream.tag_map import Tag
from mpn_runtime.tags.reading import Reading
from mpn_runtime.text.machine_names import MACHINE_LEVEL, tag_pattern
from mpn_runtime.text.spellings import name_key
from mpn_runtime.text.wording import quoted

# How a name matched, best first: by the map; as a whole; from the start of a level of its path; from that of a word.
MAPPED, WHOLE, LEVEL, WORD = range(4)
_LONGEST_NAME = 500
_WORD = re.compile(r"[^\W_]+")
_SAYS_NOTHING = re.compile(r"[/.](value|state|present[-_ ]?value|pv)$", re.IGNORECASE)
_BEFORE_A_CODE = re.compile(r"(fault|alarm|code|error)s?[\W_]*$")


class MatchTarget(NamedTuple):
    """A channel or fault that a wire name may mean."""

    kind: Literal["channel", "fault", "codes", "count", "ignored"]  # codes: a list of the faults that are on
    position: int = 0
    member: str = ""  # which of a fault's names
    tag: Tag | None = None

    def name_in(self, card: ModelCard) -> str:
        if self.kind == "channel":
            return card.channels[self.position].name
        if self.kind == "count":
            return card.count_columns[0]
        return card.labels[self.position] if self.kind == "fault" else "faults"


class Match(NamedTuple):
    """What a wire name may mean. More than one target is an ambiguous name; none, an unknown one."""

    targets: tuple[MatchTarget, ...] = ()
    rank: int = WORD


def words_of(name: str) -> list[str]:
    return _WORD.findall(unicodedata.normalize("NFKC", name).casefold())


def _run_together(words: list[str]) -> str:
    """As in `name_key`, what parts two numbers counts."""
    return "".join(
        ("_" if before[-1].isdigit() and word[0].isdigit() else "") + word for before, word in pairwise([" ", *words])
    )


def _endings(name: str) -> Iterator[tuple[str, int, str]]:
    """Each ending without its separators, its rank, and what comes before it."""
    text = unicodedata.normalize("NFKC", name[-_LONGEST_NAME:]).casefold()
    words = list(_WORD.finditer(text))
    for i, word in enumerate(words):
        separator = text[words[i - 1].end() : word.start()] if i else ""
        rank = WHOLE if not i else LEVEL if separator.strip(" _-()") else WORD
        yield _run_together([each[0] for each in words[i:]]), rank, text[: word.start()]


class Matcher:
    """Matches wire names with a model's channels and faults.

    Holds no state but its tables, so a source's thread may ask it too.
    """

    def __init__(self, card: ModelCard, tags: Mapping[str, Tag]) -> None:
        self._card = card
        named = [(name, MatchTarget("ignored")) for name in card.unread]
        named += [(name, MatchTarget("count")) for name in card.count_columns]
        named += [(name, MatchTarget("codes")) for name in ("faults", *card.code_columns)]
        for i, fault in enumerate(card.faults):
            named += [(name, MatchTarget("fault", i, name_key(name))) for name in (fault.label, *fault.aliases)]
        named += [(channel.name, MatchTarget("channel", i)) for i, channel in enumerate(card.channels)]
        self._exactly = {name_key(name): target for name, target in named}
        self._twins = twins_among(card.channels)
        self._by_ending: dict[str, list[MatchTarget]] = {}
        for name, target in dict(named).items():
            self._by_ending.setdefault(_run_together(words_of(name)), []).append(target)
        self._mapped = {name: self._target_of(name, tag) for name, tag in tags.items() if not tag.events}
        self._patterns = [(tag_pattern(name, is_whole=True), name) for name in self._mapped if MACHINE_LEVEL in name]
        self._mapped_endings: dict[str, list[MatchTarget]] = {}
        for name, target in self._mapped.items():
            self._mapped_endings.setdefault(_run_together(words_of(name)), []).append(target)

    def _target_of(self, name: str, tag: Tag) -> MatchTarget:
        target = MatchTarget("ignored") if tag.ignore else self._exactly.get(name_key(tag.channel or tag.fault))
        # A map outlives its model: what a later model has left out is no mistake.
        if target is None or (tag.fault and target.kind == "channel"):
            return MatchTarget("ignored", member=f"tag {name}", tag=tag)
        return target._replace(member=f"tag {name}" if target.kind == "fault" else "", tag=tag)

    @property
    def unknown_entries(self) -> list[str]:
        """A message for each entry of the map whose channel or fault the model lacks."""
        return [
            f"tag {quoted(name)}: the model has no "
            + (f"fault {quoted(tag.fault)}" if tag.fault else f"channel {quoted(tag.channel)}")
            for name, target in self._mapped.items()
            if target.kind == "ignored" and target.member and (tag := target.tag)
        ]

    def name_of(self, target: MatchTarget) -> str:
        return target.name_in(self._card)

    def is_mapped(self, name: str) -> bool:
        return bool(self._mapped) and bool(self._from_map((name,)))

    def wants(self, reading: Reading) -> bool:
        return any(target.kind != "ignored" for target in self.match(reading).targets)

    def match(self, reading: Reading) -> Match:
        names = (reading.name, *reading.also)
        names += tuple(short for name in names if (short := _SAYS_NOTHING.sub("", name)) != name)
        if self._mapped and (mapped := self._from_map((*names, *reading.ids))):
            return Match(mapped, MAPPED)
        found = [each for name in names for each in self._candidates(name, reading.is_event)]
        best = min((rank for rank, _ in found), default=WORD)
        targets = {(target.kind, target.position): target for rank, target in found if rank == best}
        return Match(tuple(targets.values()), best)

    def _from_map(self, names: tuple[str, ...]) -> tuple[MatchTarget, ...]:
        """The entry that gives the most of the name."""
        for name in names:
            if name in self._mapped:
                return (self._mapped[name],)
        if found := [entry for pattern, entry in self._patterns if any(pattern.search(name) for name in names)]:
            return (self._mapped[max(found, key=len)],)
        endings = [key for name in names for key, rank, _ in _endings(name) if rank < WORD]
        longest = max((key for key in endings if key in self._mapped_endings), key=len, default=None)
        return tuple(self._mapped_endings[longest]) if longest else ()

    def _candidates(self, name: str, is_event: bool) -> Iterator[tuple[int, MatchTarget]]:
        kinds = ("fault", "ignored") if is_event else ("channel", "fault", "codes", "count", "ignored")
        if not is_event and (twin := self._twins.get(name.rpartition("/")[2])) is not None:
            yield LEVEL if "/" in name else WHOLE, MatchTarget("channel", twin)
            return
        if (target := self._exactly.get(name_key(name))) and target.kind in kinds:
            yield WHOLE, target
            return
        for key, rank, before in _endings(name):
            for target in self._by_ending.get(key, ()):
                # Pump 1 is not fault 1, and a number of faults is not their list.
                is_chance = (
                    key.isdigit() and rank > WHOLE and target.kind == "fault" and not _BEFORE_A_CODE.search(before)
                )
                is_loose = rank == WORD and (is_event or target.kind == "codes")
                if target.kind in kinds and not (is_chance or is_loose):
                    yield rank, target
