"""What a recording says of its own columns, in each version of the format."""

from dataclasses import dataclass
from typing import Any

from mpn_runtime.gateway.plant.recording.raw_values import RecordedTag
from mpn_runtime.model.card import ModelCard
from mpn_runtime.model.grid import TimeGrid

_FIRST_AS_SENT = 3  # earlier versions hold a model's channels, or the kinds that the first value suggested


@dataclass(frozen=True, eq=False)
class RecordingLayout:
    """The columns and the grid of a part of a recording."""

    name: str
    grid: TimeGrid  # with a zone, its times are instants
    is_zone_named: bool
    wires: tuple[RecordedTag, ...]
    faults: tuple[str, ...]
    model: ModelCard | None
    machine_columns: tuple[str, ...]
    has_mixed_times: bool = False
    earlier_card: ModelCard | None = None  # of an earlier version, whose categories are stored as numbers

    @classmethod
    def of(cls, head: dict[str, Any]) -> "RecordingLayout":
        if head["recording_version"] < _FIRST_AS_SENT:
            card = ModelCard.from_dict(head["card"])
            wires, model = tuple(RecordedTag(each.name) for each in card.channels), card if head["has_model"] else None
            is_named = bool(card.grid.timezone)
            return cls(card.name, card.grid, is_named, wires, card.labels, model, card.machine_columns, False, card)
        return cls(
            head["name"],
            TimeGrid(**head["grid"]),
            head["is_zone_named"],
            tuple(map(RecordedTag.from_dict, head["wires"])),
            tuple(head["faults"]),
            head["model"] and ModelCard.from_dict(head["model"]),
            tuple(head["machine_columns"]),
            head["has_mixed_times"],
        )

    def current_form(self, line: list[Any]) -> list[Any]:
        if not self.earlier_card:
            return line
        step, values, *rest = line
        pairs = zip(self.earlier_card.channels, values, strict=True)
        return [step, 0, None, [None if value is None else each.spelled(value) for each, value in pairs], *rest]
