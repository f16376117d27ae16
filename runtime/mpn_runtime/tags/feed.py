"""Sends each item the right way: a line of the native forms to the parser, anything else through the tags."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from mpn_runtime.errors import NoMatchError, RecordError
from mpn_runtime.model.card import ModelCard
from mpn_runtime.stream.assembly import StepAssembler
from mpn_runtime.stream.parser import ENVELOPE, RecordParser
from mpn_runtime.stream.record import Record
from mpn_runtime.stream.tag_map import Tag
from mpn_runtime.tags.reading import Batch, Reading, joined
from mpn_runtime.text.spellings import name_key
from mpn_runtime.text.wording import quoted

if TYPE_CHECKING:
    from mpn_runtime.tags.resolver import Resolver


class Feed:
    """The rest of the tag layer is loaded when an item first needs it, so that native lines do not pay for it."""

    def __init__(
        self,
        card: ModelCard,
        tags: Mapping[str, Tag],
        parser: RecordParser,
        assembler: StepAssembler,
        complain: Callable[[str, str], None],
    ) -> None:
        self._card, self._tags, self._parser, self._assembler, self._complain = card, tags, parser, assembler, complain
        # Once a plant is known to send tags, a flat object is some of them rather than a whole record.
        self.expects_tags = bool(tags)
        self._native_topic = ""
        self._early_flags: dict[str, Reading] = {}

    @cached_property
    def resolver(self) -> "Resolver":
        from mpn_runtime.tags.resolver import Resolver

        return Resolver(self._card, self._tags, self._parser, self._assembler, self._complain)

    def records(self, content: Any, topic: str, source: str, is_live: bool) -> list[Record]:
        way = f"{source}{topic}/" if topic else source
        if self._is_row(content) if isinstance(content, str) else self._is_record(content):
            if not self._has_only_flags(content):
                self._native_topic = topic
                return self._native(content, way)
            if topic in ("", self._native_topic):  # a part of a native record, unless tags follow
                flags = (
                    (str(name), value) for name, value in content.items() if self._parser.fields.is_input(str(name))
                )
                self._early_flags |= {name_key(name): Reading(joined(topic, name), value) for name, value in flags}
                return self._native(content, way)
        from mpn_runtime.tags.forms import readings_of

        readings = readings_of(content, topic, self.resolver.words) or []
        if not readings and topic and self.expects_tags and self.resolver.lists_faults(topic):
            readings = [Reading(topic, content)]
        # A list of faults beside names that are all unknown is still a native record.
        has_own_list = isinstance(content, Mapping) and "faults" in content
        tags = (each for each in readings if not (has_own_list and each.name.startswith(joined(topic, "faults"))))
        if any(map(self.resolver.is_of_use, tags)) or (readings and self.expects_tags):
            return self.of_batch(Batch(readings), source, is_live)
        if len(readings) == 1 and self.resolver.note_availability(readings[0], source):
            return []
        try:
            return self._native(content, way)
        except RecordError as error:
            if not (readings and (topic or isinstance(content, list))) or error.code == "bad_time":
                raise
            message = f"no channel matches {quoted(readings[0].name, 200)}. 'mpn-edge listen' drafts a map for --tags"
            raise NoMatchError(message, getattr(error, "time", None)) from None

    def of_batch(self, batch: Batch, source: str, is_live: bool) -> list[Record]:
        if early := list(self._early_flags.values()):
            self._early_flags = {}
            for record in self.resolver.records(Batch(early), source, is_live):
                self._assembler.add_late_changes(record.changes or [], is_news=False)
        records = self.resolver.records(batch, source, is_live)
        self.expects_tags |= bool(records)
        return records

    def _native(self, content: Any, way: str) -> list[Record]:
        if not isinstance(content, str | Mapping):
            raise RecordError("bad_line", "a JSON list holds nothing that the model reads")
        record = self._parser.from_row(content) if isinstance(content, str) else self._parser.parse(content)
        if record and record.states and self._assembler.standing:
            self._assembler.standing.supersede(way, record.states)
        return [record] if record else []

    def _is_row(self, text: str) -> bool:
        """Whether it has the width of a header whose rows it may be. Other rows are tried as tags first."""
        form = self._parser.rows.forms[0]
        if form.names is None or text.count(form.delimiter) + 1 != len(form.names):
            return False
        return "=" not in text and (len(form.names) > 1 or not self.expects_tags)

    def _is_record(self, fields: Any) -> bool:
        """Whether it is an object that names a channel or fault by the model's own name, with a plain value."""
        if type(fields) is not dict and not isinstance(fields, Mapping):
            return False
        values = fields.get("values")
        if "plan" in fields:
            return True
        if values and (type(values) is dict or isinstance(values, Mapping)):
            is_mapped = self._tags and any(self.resolver.matcher.is_mapped(str(name)) for name in values)
            return not is_mapped and self._has_input(values)
        if self.expects_tags or isinstance(values, list):
            return False
        if ENVELOPE.issuperset(fields):
            return True
        return self._has_input(fields) and not (self._is_event(fields) or self._has_nested_input(fields))

    def _has_nested_input(self, fields: Mapping[str, Any]) -> bool:
        """A native record would pass over it."""
        nested = {name: value for name, value in fields.items() if type(value) is dict and name not in ENVELOPE}
        if not nested:
            return False
        from mpn_runtime.tags.json_forms import readings_of_json

        return any(map(self.resolver.is_of_use, readings_of_json(nested, "", self.resolver.words)))

    def _has_only_flags(self, content: Any) -> bool:
        if isinstance(content, str) or not content.keys().isdisjoint(("values", "faults", "plan")):
            return False
        has_channel = any(self._parser.fields.channel_of(str(name)) is not None for name in content)
        return bool(self._card.channels) and not has_channel and self._has_input(content)

    def _has_input(self, fields: Mapping[str, Any]) -> bool:
        is_input = self._parser.fields.is_input
        return any(is_input(str(name)) and not isinstance(value, dict) for name, value in fields.items())

    def _is_event(self, fields: Mapping[str, Any]) -> bool:
        """A column of fault codes in the history may have the name of an event's field."""
        if not self._card.code_columns:
            return False
        from mpn_runtime.tags.events import event_in_object

        return event_in_object(fields, "", None, self.resolver.words) is not None
