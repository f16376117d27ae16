"""Values as they were sent, and the names that they came under. What they mean is decided when they are read."""

import math
import re
import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

from mpn_runtime.model.card import Channel, plain
from mpn_runtime.stream.fields import lone_number
from mpn_runtime.stream.tag_map import Tag
from mpn_runtime.text.spellings import LEAST_GARBAGE, PLACEHOLDERS, clean_cell

LONGEST_TEXT = 200
_PLACEHOLDERS = frozenset(PLACEHOLDERS)
_PLAIN_NUMBER = re.compile(r"-?\d{1,20}(?:\.\d{1,20})?", re.ASCII)


class RawValue(float):
    """A text or a placeholder that keeps its spelling on the way through step assembly, which knows only numbers.

    Where it is no reading of a number, the float merely tells it from other values.
    """

    __slots__ = ("is_number", "spelling")
    is_number: bool
    spelling: float | str


@dataclass(frozen=True)
class RecordedTag(Channel):
    """One wire name as a column of the recording.

    `missing_values` and `suffix` are those of the model's channel, and serve only for a step's mean.
    """

    also: tuple[str, ...] = ()  # other names by which it may match a channel
    tag: Tag | None = None  # its entry in the map
    is_inherited: bool = False  # it is named after a channel, and stands in until that channel's wire name is known

    def spelled(self, value: float) -> float | str:
        return value.spelling if isinstance(value, RawValue) else value

    @cached_property
    def placeholders(self) -> frozenset[float]:
        """The numbers that stand for no reading."""
        return _PLACEHOLDERS.union(self.missing_values) if self.missing_values else _PLACEHOLDERS

    def coded(self, value: Any, decimal: str = "") -> float:
        """NaN only where there is no value at all."""
        number: float | None
        if type(value) is float and abs(value) < LEAST_GARBAGE and value not in self.placeholders:
            return value
        if type(value) is str and _PLAIN_NUMBER.fullmatch(value):
            number = float(value)
        elif isinstance(value, bool):
            return self.coded(str(value).lower())
        elif isinstance(value, str) and (value := clean_cell(value)[:LONGEST_TEXT]):
            number = lone_number(value.removesuffix(self.suffix).strip(), decimal)
        elif isinstance(value, int | float) and abs(value) < 1e300:
            number = value
        else:
            return math.nan
        is_number = number is not None and abs(number) < LEAST_GARBAGE and number not in self.placeholders
        if is_number and not isinstance(value, str):
            return cast(float, value)  # an int stays one
        sent = RawValue(number or 0.0 if is_number else zlib.crc32(str(value).encode(errors="replace")))
        sent.spelling, sent.is_number = value, is_number
        return sent

    @cached_property
    def saved(self) -> dict[str, Any]:
        stored: dict[str, Any] = plain(self)
        return stored

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "RecordedTag":
        def with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
            return {key: tuple(value) if isinstance(value, list) else value for key, value in fields.items()}

        return cls(**with_tuples(stored) | {"tag": Tag(**with_tuples(stored["tag"])) if stored.get("tag") else None})
