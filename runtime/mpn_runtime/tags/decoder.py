"""Sends each item the right way: a line of the native forms to the parser, anything else through the tags."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

from mpn_runtime.errors import NoMatchError, RecordError
from mpn_runtime.stream.assembly import StepAssembler
from mpn_runtime.stream.parser import RecordParser
from mpn_runtime.stream.record import Record
from mpn_runtime.tags.envelope import Envelope
from mpn_runtime.tags.native import NativeForms
from mpn_runtime.tags.reading import Batch, Reading, joined
from mpn_runtime.text.spellings import name_key
from mpn_runtime.text.wording import quoted

if TYPE_CHECKING:
    from mpn_runtime.tags.resolver import ModelResolver


class RecordDecoder:
    """Turns a message into a model's records.

    The rest of the tag layer is loaded when an item first needs it, so that native lines do not pay for it.
    """

    def __init__(
        self,
        parser: RecordParser,
        assembler: StepAssembler,
        make_resolver: Callable[[], "ModelResolver"],
        has_map: bool,
    ) -> None:
        self._parser, self._assembler, self._resolver = parser, assembler, cache(make_resolver)
        self._forms = NativeForms(parser, self._resolver, has_map)
        # Once a plant is known to send tags, a flat object is some of them rather than a whole record.
        self.expects_tags = has_map
        self._native_topic = ""
        self._early_flags: dict[str, Reading] = {}
        # While one device alone sends native records, nothing can rival it: its source, topic, sender and last values.
        self._lone: tuple[tuple[str, str, str], dict[int, float]] | None = None
        self._may_have_rivals = False

    @property
    def resolver(self) -> "ModelResolver":
        return self._resolver()

    def records(self, envelope: Envelope) -> list[Record]:
        content, topic, source, is_live = envelope.item, envelope.topic, envelope.source, envelope.age == "live"
        if isinstance(content, Batch):
            return self._of_batch(content, source, is_live)
        if self._takes_as_native(content, topic):
            return self._native(envelope)
        readings = self._readings_of(envelope)
        if self._are_tags(readings, content, topic):
            return self._of_batch(Batch(readings), source, is_live)
        if any(self.resolver.note_availability(each, source, is_live) for each in readings):
            return []
        try:
            return self._native(envelope)
        except RecordError as error:
            if not (readings and (topic or isinstance(content, list))) or error.code == "bad_time":
                raise
            message = f"no channel matches {quoted(readings[0].name, 200)}. 'mpn-edge listen' drafts a map for --tags"
            raise NoMatchError(message, getattr(error, "time", None)) from None

    def _takes_as_native(self, content: Any, topic: str) -> bool:
        """Flags alone are a part of a native record. They are also kept, in case tags follow."""
        if not self._forms.holds(content, self.expects_tags):
            return False
        if not self._forms.has_only_flags(content):
            self._native_topic = topic
            return True
        if topic not in ("", self._native_topic):
            return False
        flags = {str(name): value for name, value in content.items() if self._parser.fields.is_input(str(name))}
        self._early_flags |= {name_key(name): Reading(joined(topic, name), value) for name, value in flags.items()}
        return True

    def _readings_of(self, envelope: Envelope) -> list[Reading]:
        from mpn_runtime.tags.forms import readings_of

        content, topic = envelope.item, envelope.topic
        envelope.readings = readings_of(content, topic, self.resolver.words)
        if envelope.readings:
            return envelope.readings
        return [Reading(topic, content)] if topic and self.expects_tags and self.resolver.lists_faults(topic) else []

    def _are_tags(self, readings: list[Reading], content: Any, topic: str) -> bool:
        """A list of faults beside names that are all unknown is still a native record."""
        has_own_list = isinstance(content, Mapping) and "faults" in content
        tags = (each for each in readings if not (has_own_list and each.name.startswith(joined(topic, "faults"))))
        return any(map(self.resolver.is_of_use, tags)) or bool(readings and self.expects_tags)

    def _of_batch(self, batch: Batch, source: str, is_live: bool) -> list[Record]:
        if batch.readings:
            self._expect_rivals()
        if batch.readings and (early := list(self._early_flags.values())):
            self._early_flags = {}
            for record in self.resolver.records(Batch(early), source, is_live):
                self._assembler.add_late_changes(self._assembler.last_values.arrived(record), is_news=False)
        records = self.resolver.records(batch, source, is_live)
        self.expects_tags |= bool(records)
        return records

    def _native(self, envelope: Envelope) -> list[Record]:
        content, topic, source = envelope.item, envelope.topic, envelope.source
        if not isinstance(content, str | Mapping):
            raise RecordError("bad_line", "a JSON list holds nothing that the model reads")
        record = self._parser.from_row(content) if isinstance(content, str) else self._parser.parse(content)
        if record is None:
            return []
        envelope.fields = record.fields
        place = f"{topic[:500]}/" if topic else ""
        record.origin = source + place
        if record.states and self._assembler.last_values:
            self._assembler.last_values.supersede(record.origin, record.states)
        if record.values:
            if envelope.age == "live" and topic:
                self._assembler.last_values.hear_from(record.origin)
            device = source, place, record.sender
            if not self._may_have_rivals and (self._lone is None or self._lone[0] == device):
                self._lone = device, record.values.copy()
            else:
                self._expect_rivals()
                self._claim(device, record.values)
        return [record]

    def _expect_rivals(self) -> None:
        lone, self._lone, self._may_have_rivals = self._lone, None, True
        if lone:
            self._claim(*lone)

    def _claim(self, device: tuple[str, str, str], values: dict[int, float]) -> None:
        from mpn_runtime.tags.conflicts import Publisher

        self.resolver.claim_native(Publisher(*device), values)
