"""The machines of a family: each is taken up when it first sends something of use, and has a monitor of its own."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Generic, Protocol, TypeVar

from mpn_runtime.events import Event, Status
from mpn_runtime.stream.error_reports import RateLimitedErrors, without_count
from mpn_runtime.stream.input_stats import InputStats
from mpn_runtime.stream.timestamper import Age
from mpn_runtime.tags.machines import MachineFinder
from mpn_runtime.tags.reading import Batch
from mpn_runtime.tags.vocabulary import Vocabulary
from mpn_runtime.text.machine_names import (
    DEFAULT_MOST_MACHINES,
    LONGEST_MACHINE_NAME,
    MACHINE_KEY,
    MACHINE_LEVEL,
    machine_key,
    machine_name,
)
from mpn_runtime.text.wording import quoted

_MOST_SPARE = 100
# What is wrong with one machine's names is wrong with all of them, so it is said once.
_OF_ALL = frozenset({"unknown_channel", "unknown_fault", "ambiguous_tag", "offset_ignored", "no_match"})


class Member(Protocol):
    @property
    def records(self) -> int: ...
    @property
    def input_stats(self) -> InputStats: ...
    def take(self, line: Any, topic: str, source: str, age: Age, is_kept: bool) -> list[Event]: ...
    def tick(self) -> list[Event]: ...
    def status(self, code: str, message: str) -> Status: ...
    def retire(self) -> list[Event]: ...


M = TypeVar("M", bound=Member)


class Family(Generic[M]):
    """`errors` and `input_stats` are those of the plant as a whole, whose monitor sets them."""

    errors: RateLimitedErrors
    input_stats: InputStats

    def __init__(
        self,
        finder: MachineFinder,
        new_member: Callable[[str], M],
        most: int = DEFAULT_MOST_MACHINES,
        retired: Iterable[str] = (),
    ) -> None:
        self.finder, self._new_member, self._most = finder, new_member, most
        self.retired = {machine_key(machine_name(name)) for name in retired}
        self.members: dict[str, M] = {}  # by machine_key
        self.on_change: Callable[[str, M | None], None] = lambda _key, _member: None
        # A stray topic, or a message that a broker has retained for years, does not make a machine.
        self.candidates: dict[str, M] = {}

    def take(self, item: Any, topic: str, source: str, age: Age, is_kept: bool, words: Vocabulary) -> list[Event]:
        events: list[Event] = []
        way = topic, source, age, is_kept
        for name, own in self.finder.parts(item, topic, source, words):
            if name is None:
                events += self.from_each(lambda each, own=own: each.take(own, *way))  # type: ignore[misc]
            elif not name:
                self._note_nameless(own, topic, words)
            elif (key := machine_key(name[: LONGEST_MACHINE_NAME + 1])) in self.retired:
                continue
            elif isinstance(own, Mapping) and own.get("retired") is True:
                events += self.drop(key) if age != "retained" else []
            elif member := self.members.get(key) or self._candidate(key, name):
                events += self._take_for(key, member, own, way)
        return events

    def _take_for(self, key: str, member: M, item: Any, way: tuple[str, str, Age, bool]) -> list[Event]:
        accepted, records = member.input_stats.accepted, member.records
        events = member.take(item, *way)
        if member.input_stats.accepted > accepted:
            self.input_stats.accept()
        elif key not in self.members and member.input_stats.refusal:
            self.input_stats.refuse(member.input_stats.refusal)
        if key in self.candidates and member.records > records and way[2] != "retained" and self._has_room(key):
            self.admit(key, self.candidates.pop(key))
            events.insert(0, member.status("machine_added", "a new machine; it is watched from now on"))
        own = self._without_shared(events, is_member=key in self.members)
        return own if key in self.members else []

    def _candidate(self, key: str, name: str) -> M | None:
        if len(name) > LONGEST_MACHINE_NAME:
            self._refuse("no_machine", f"{quoted(name)} is too long to be a machine's name")
            return None
        if not self._has_room(name):
            return None
        if key not in self.candidates:
            if len(self.members) + len(self.candidates) >= self._most + _MOST_SPARE:
                del self.candidates[next(iter(self.candidates))]
            self.candidates[key] = self._new_member(name)
        return self.candidates[key]

    def _has_room(self, name: str) -> bool:
        if len(self.members) >= self._most:
            self._refuse(
                "too_many_machines",
                f"the machine {quoted(name)} is not watched: the limit is {self._most:,} machines. Raise it with "
                "--max-machines, or drop those that are gone with --retired",
            )
        return len(self.members) < self._most

    def _note_nameless(self, item: Any, topic: str, words: Vocabulary) -> None:
        if isinstance(item, Batch) and not any(map(words.is_of_use, item.readings)):
            return
        what = quoted(item.readings[0].name, 200) if isinstance(item, Batch) else "a record"
        self._refuse(
            "no_machine",
            f"nothing says which machine {what}{f' on {quoted(topic, 200)}' * bool(topic)} is of. Send a "
            f'"{MACHINE_KEY}" with it, write {MACHINE_LEVEL} into the topic or the tag map, or give --machine NAME',
        )

    def _refuse(self, code: str, message: str) -> None:
        self.errors.add(code, message)
        self.input_stats.refuse(code)

    def _without_shared(self, events: list[Event], is_member: bool = True) -> list[Event]:
        kept = []
        for event in events:
            if isinstance(event, Status) and "count" in event.details and (event.code in _OF_ALL or not is_member):
                message = without_count(event.message, event.details["count"])
                self.errors.add(event.code, f"machine {quoted(event.machine)}: {message}")
            else:
                kept.append(event)
        return kept

    def tick(self) -> list[Event]:
        def ticked(member: M) -> list[Event]:
            accepted, events = member.input_stats.accepted, member.tick()
            if member.input_stats.accepted > accepted:  # steps go on where values stand
                self.input_stats.accept()
            return events

        return self.from_each(ticked)

    def from_each(self, action: Callable[[M], list[Event]]) -> list[Event]:
        return self._without_shared([event for member in self.members.values() for event in action(member)])

    def admit(self, key: str, member: M) -> None:
        self.members[key] = member
        self.on_change(key, member)

    def drop(self, key: str) -> list[Event]:
        """If it sends again, it is a new machine."""
        self.candidates.pop(key, None)
        if (member := self.members.pop(key, None)) is None:
            return []
        events = [*member.retire(), member.status("machine_dropped", "retired: it is no longer watched")]
        self.on_change(key, None)
        return events
