"""The steps that a model reads."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from mpn_runtime.clock import Clock
from mpn_runtime.errors import RecordError
from mpn_runtime.machines.options import MonitorOptions
from mpn_runtime.machines.step_stream import StepStream, StreamItem
from mpn_runtime.model.card import ModelCard
from mpn_runtime.stream.assembly import StepAssembler
from mpn_runtime.stream.parser import RecordParser
from mpn_runtime.stream.record import Record
from mpn_runtime.tags.decoder import RecordDecoder
from mpn_runtime.tags.envelope import Envelope

if TYPE_CHECKING:
    from mpn_runtime.tags.resolver import ModelResolver


class ModelStream(StepStream):
    """A stream whose columns are a model's channels and faults. `add_plan` takes a record that plans setpoints."""

    def __init__(
        self, card: ModelCard, options: MonitorOptions, clock: Clock, add_plan: Callable[[Record], None]
    ) -> None:
        super().__init__(options, clock)
        self._add_plan = add_plan
        self._begin_with(card)

    def _begin_with(self, card: ModelCard) -> None:
        self._parser = parser = RecordParser(card, self._options.zone, self._options.tags)
        self._begin(card, parser.fields, parser.times, StepAssembler(card))
        parser.uses_device_time = self.uses_device_time
        self.decoder = RecordDecoder(parser, self.assembler, self._new_resolver, bool(self._options.tags))

    def _new_resolver(self) -> "ModelResolver":
        from mpn_runtime.tags.resolver import ModelResolver

        times = self.times if self.uses_device_time else None
        return ModelResolver(self.card, self._options.tags, self.fields, times, self.assembler, self.errors.add)

    def change_model(self, card: ModelCard) -> None:
        saved = self.saved()
        self._begin_with(card)
        self.restore(saved)

    def _take(self, envelope: Envelope) -> Iterator[StreamItem]:
        records = self.decoder.records(envelope)
        for record in records:
            if record.plan:
                self._add_plan(record)
        return self._push(records, envelope)

    def _parse_saved(self, fields: dict[str, Any]) -> Record | None:
        try:
            return self._parser.parse(fields)
        except RecordError:
            return None

    def saved(self) -> dict[str, Any]:
        return super().saved() | {"forms": self._parser.rows.saved(), "expects_tags": self.decoder.expects_tags}

    def restore(self, saved: dict[str, Any]) -> None:
        self._parser.rows.restore(saved["forms"])
        self.decoder.expects_tags |= saved["expects_tags"]
        super().restore(saved)
