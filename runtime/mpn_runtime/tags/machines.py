"""Tells which machine of a family a message is about. It needs no model, so `listen` can use it alone."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from mpn_runtime.stream.row_reader import DELIMITERS, cells_of
from mpn_runtime.tags.forms import readings_of, with_topic_split_off
from mpn_runtime.tags.reading import Batch, Reading
from mpn_runtime.tags.series import tags_of_line
from mpn_runtime.tags.vocabulary import Vocabulary
from mpn_runtime.text.machine_names import MACHINE_LEVEL, machine_name, tag_pattern, topic_pattern
from mpn_runtime.text.spellings import name_key

_NAMES_REMEMBERED = 1024


class Naming(NamedTuple):
    """What the settings say. A topic or a source has its machine's name, or an empty one."""

    topics: tuple[tuple[str, str], ...] = ()
    sources: tuple[tuple[str, str], ...] = ()
    tags: tuple[str, ...] = ()


class Part(NamedTuple):
    """The part of a message that is about one machine."""

    machine: str | None  # empty: nothing says; None: it concerns them all
    item: Any


class MachineFinder:
    """Splits a message by machine.

    The most particular word counts: the record's own, then that of a tag, of the topic, and of the source.
    """

    def __init__(self, keys: Iterable[str], naming: Naming) -> None:
        self._keys = set(map(name_key, keys))
        self._topics = [(topic_pattern(topic), name) for topic, name in naming.topics if name or MACHINE_LEVEL in topic]
        self._sources = dict(naming.sources)
        self._tags = [tag_pattern(name, is_whole=False) for name in naming.tags if MACHINE_LEVEL in name]
        self._is_key: dict[Any, bool] = {}
        self.headers: dict[str, str] = {}  # by source: the last one that has a column of machines

    def parts(self, item: Any, topic: str, source: str, words: Vocabulary) -> list[Part]:
        topic = item.topic or topic if isinstance(item, Batch) else topic
        usual = self._of_topic(topic) or self._sources.get(source, "")
        if isinstance(item, Batch):
            return self._of_batch(item, usual)
        if (named := self._named_within(item, source)) is not None:
            return [Part(machine or usual, each) for machine, each in named]
        readings = readings_of(item, topic, words) if self._tags else None
        if readings and any(map(self._of_reading, readings)):
            return self._of_batch(Batch(readings), usual)
        return [Part(usual, item)]

    def _of_topic(self, topic: str) -> str:
        for pattern, name in self._topics:
            if found := pattern.fullmatch(topic):
                return name or machine_name(found[1])
        return ""

    def _of_reading(self, reading: Reading) -> str:
        found = (each.search(name) for each in self._tags for name in (reading.name, *reading.also, *reading.ids))
        return reading.machine or next((machine_name(each[1]) for each in found if each), "")

    def _of_batch(self, batch: Batch, usual: str) -> list[Part]:
        by_machine: dict[str, list[Reading]] = {}
        for reading in batch.readings:
            by_machine.setdefault(self._of_reading(reading) or usual, []).append(reading)
        parts = [Part(machine, batch._replace(readings=own)) for machine, own in by_machine.items()]
        if batch.forgets is not None and not any(by_machine):  # a node's loss is that of all behind it
            parts.insert(0, Part(None, Batch([], forgets=batch.forgets)))
        return parts

    def _named_within(self, item: Any, source: str) -> list[Part] | None:
        """None where the item does not say."""
        if isinstance(item, str):
            return self._of_text(item, source)
        if type(item) is dict or isinstance(item, Mapping):
            if machine := self._in(item):
                return [Part(machine, {key: value for key, value in item.items() if not self._is_a_key(key)})]
            if machine := next(filter(None, (self._in(item.get(part)) for part in ("values", "tags"))), ""):
                return [Part(machine, item)]
            item = item.get("metrics")
        objects = item if isinstance(item, list) else ()
        found = [self._named_within(each, source) if isinstance(each, Mapping) else None for each in objects]
        if not any(found):
            return None
        return [part for own, each in zip(found, objects, strict=True) for part in own or [Part("", [each])]]

    def _in(self, fields: Any) -> str:
        if type(fields) is not dict and not isinstance(fields, Mapping):
            return ""
        return next((machine_name(value) for key, value in fields.items() if self._is_a_key(key)), "")

    def _is_a_key(self, key: Any) -> bool:
        if (is_key := self._is_key.get(key)) is None:
            is_key = name_key(str(key)) in self._keys
            if len(self._is_key) < _NAMES_REMEMBERED and len(str(key)) < 200:
                self._is_key[key] = is_key
        return is_key

    def _of_text(self, text: str, source: str) -> list[Part] | None:
        if machine := self._in(tags_of_line(text)):
            return [Part(machine, text)]
        if (both := with_topic_split_off(text)) and isinstance(both[1], Mapping) and (machine := self._in(both[1])):
            return [Part(machine, text)]
        if any(self._column_in(cells_of(text, mark)) is not None for mark in DELIMITERS if mark in text):
            self.headers[source] = text
            return []
        header = self.headers.get(source, "")
        for mark in (mark for mark in DELIMITERS if mark in header and mark in text):
            if (column := self._column_in(cells_of(header, mark))) is not None:
                # The machine's own parser reads the row, and so needs its header.
                machine = machine_name("".join(cells_of(text, mark)[column : column + 1]))
                return [Part(machine, header), Part(machine, text)] if machine else None
        return None

    def _column_in(self, cells: list[str]) -> int | None:
        """Of a header, which has no number in it."""
        column = next((i for i, cell in enumerate(cells) if self._is_a_key(cell)), None)
        return None if column is None or any(re.fullmatch(r"[-+]?\d[\d.,]*", cell) for cell in cells) else column
