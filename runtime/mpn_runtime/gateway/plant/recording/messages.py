"""All the readings in a line, also those that a model would pass over."""

import re
from collections.abc import Mapping
from copy import copy
from typing import Any

from mpn_runtime.errors import RecordError
from mpn_runtime.model.card import ModelCard
from mpn_runtime.stream.record import Record
from mpn_runtime.stream.row_reader import RowReader
from mpn_runtime.tags.envelope import Envelope
from mpn_runtime.tags.forms import readings_of, with_topic_split_off
from mpn_runtime.tags.matching import Matcher
from mpn_runtime.tags.reading import Reading
from mpn_runtime.tags.vocabulary import Vocabulary
from mpn_runtime.text.spellings import name_key, parse_number
from mpn_runtime.text.stamps import split_stamp

_MOST_TOPICS = 1000
_OF_AN_EVENT = ("value", "limit", "setpoint", "threshold", "duration")
_FRACTION = re.compile(r"-?\d+[.,]\d+")


class _TableRows(RowReader):
    """Follows headers as `run` does, but gives a row's cells as they are."""

    def __init__(self, card: ModelCard, has_model: bool) -> None:
        super().__init__(card)
        self._has_model = has_model
        self.cells: dict[str, Any] | None = None
        self.decimal = self.order = ""

    def _from_mapping(self, fields: Mapping[str, Any], decimal: str, order: str = "") -> Record:
        self.cells, self.decimal, self.order = dict(fields), decimal, order
        return Record(values={0: 0.0} if any(map(_is_data, fields.values())) else {})

    def _keeps_blank(self, name: str) -> bool:
        return name_key(name) not in self.time_keys

    def _is_header(self, cells: list[str]) -> bool:
        is_all_text = len(cells) > 1 and any(cells) and not any(map(_is_data, cells))
        if self._has_model:  # it may name only what the model lacks
            return super()._is_header(cells) or (is_all_text and self._has_time(cells))
        return is_all_text

    def _names_in_model_order(self, cells: list[str]) -> list[str] | None:
        if self._has_model:
            return super()._names_in_model_order(cells)
        timed = ["time"] if split_stamp(cells[0]) else []
        is_row = len(cells) > 1 and (timed or all(map(_is_data, filter(None, cells))))
        return timed + [f"column {i + 1}" for i in range(len(cells) - len(timed))] if is_row else None


class _OpenVocabulary(Vocabulary):
    """For a topic that is known to carry events: there, any name may be that of a fault."""

    def names_fault(self, *names: str) -> bool:
        return any(map(str.isalpha, names[0]))


class MessageReader:
    """Finds the readings in a message. `card` is the model's, or one without channels."""

    def __init__(self, card: ModelCard, matcher: Matcher, has_model: bool) -> None:
        self.table = _TableRows(card, has_model)
        self._has_model = has_model
        self.words, self._open_words = Vocabulary(card, matcher), _OpenVocabulary(card, matcher)
        self._event_topics: set[str] = set()

    def readings(self, envelope: Envelope) -> tuple[list[Reading], str]:
        """Also the topic, which a line may begin with. Raises RecordError."""
        item, topic = envelope.item, envelope.topic
        self.table.decimal = self.table.order = ""
        if isinstance(item, str) and not topic and (both := with_topic_split_off(item)):
            topic, item = both
        found = None if self._is_row(item) else envelope.readings
        if found is None and not self._is_row(item):
            found = readings_of(item, topic, self._words_for(item, topic))
        if topic in self._event_topics and not any(map(self.words.is_of_use, found or ())):
            events = [each for each in readings_of(item, topic, self._open_words) or () if each.is_event]
            found = [each for each in events if self.words.meaning(each.value) is not None] or found
        if found is None:
            found = self._of_row(item, topic)
        if any(each.is_event for each in found) and len(self._event_topics) < _MOST_TOPICS:
            self._event_topics.add(topic)
        return found, topic

    def _is_row(self, item: Any) -> bool:
        form = self.table.rows.forms[0]
        if not isinstance(item, str) or "=" in item or form.names is None:
            return False
        return item.count(form.delimiter) + 1 == len(form.names) > 1

    def _of_row(self, text: str, topic: str) -> list[Reading]:
        self.table.cells = None
        try:
            self.table.from_row(text)
        except RecordError as error:
            if self._has_model or error.code != "bad_line":
                raise
            raise RecordError(
                "bad_line", str(error).partition(" is no JSON")[0] + " has no form that is known"
            ) from None
        cells: dict[str, Any] | None = self.table.cells
        return readings_of(cells, topic, self._words_for(cells, topic)) or [] if cells else []

    def _words_for(self, item: Any, topic: str) -> Vocabulary:
        """Without a model, nothing says that keys such as "value" or "fault" are a table's columns. Its readings do."""
        if self._has_model or topic or not isinstance(item, Mapping):
            return self.words
        fields = item["values"] if isinstance(item.get("values"), Mapping) else item
        keys = {name_key(str(key)): value for key, value in fields.items() if not isinstance(value, Mapping | list)}
        others = keys.keys() - self.words.time_keys
        is_measured = any(_FRACTION.fullmatch(str(keys[key])) for key in others if key not in _OF_AN_EVENT)
        if not is_measured and all(each.name for each in readings_of(item, "", self.words) or ()):
            return self.words
        if "value" in keys and any(isinstance(keys.get(key), str) for key in ("name", "tag", "id")):
            return self.words
        words = copy(self.words)
        words.channel_keys = others & {"value", "v", "val", *words.fault_keys}
        return words


def _is_data(cell: str) -> bool:
    return bool(split_stamp(cell)) or parse_number(cell.replace(",", "."), ".") is not None
