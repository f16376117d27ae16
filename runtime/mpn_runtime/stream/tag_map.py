"""What the user says of a wire name. Field names are the keys of an entry in the tags file."""

import math
import re
from dataclasses import dataclass, field

from mpn_runtime.errors import UsageError
from mpn_runtime.text.spellings import clean_cell, is_missing_text, name_key


@dataclass(frozen=True)
class Tag:
    """One entry of the tag map."""

    channel: str = ""
    fault: str = ""
    events: bool = False  # a topic of raised and cleared events: every fault is off until it is raised
    ignore: bool = False
    scale: float = 1.0
    offset: float = 0.0
    on_change: bool = False
    invert: bool = False
    categories: dict[str, str] = field(default_factory=dict)
    on: tuple[str, ...] = ()  # the states in which the fault is on
    good: tuple[str, ...] = ()  # further qualities that mean good

    def __post_init__(self) -> None:
        if sum(map(bool, (self.channel, self.fault, self.events, self.ignore))) != 1:
            raise UsageError("channel: give one of channel, fault, events = true and ignore = true")
        if not self.channel and (self.scale != 1 or self.offset or self.categories):
            raise UsageError("scale: only a channel has a scale, an offset or categories")
        if self.invert and not self.fault:
            raise UsageError("invert: only a fault can be inverted; for a channel, use scale = -1 and offset = 1")
        if self.on and (self.invert or not self.fault):
            raise UsageError("on: names the states in which a fault is on, so it needs fault, and no invert")
        if any(re.fullmatch(r"\d+( *[,;] *\d+)+", state) for state in self.on):
            raise UsageError("on: write several states as a list, such as [2, 3]")
        if not (0 < abs(self.scale) < 1e29 and abs(self.offset) < 1e29):
            raise UsageError("scale: must be a number other than 0, and offset a number")

    def state_of(self, *spellings: str) -> float:
        """By `on`, for a state that may be spelled in several ways."""
        if not set(map(_state_key, self.on)).isdisjoint(map(_state_key, spellings)):
            return 1.0
        return math.nan if is_missing_text(clean_cell(spellings[0])) else 0.0

    def is_good(self, quality: str) -> bool:
        return name_key(quality) in map(name_key, self.good)


def _state_key(state: str) -> str:
    """1, 1.0 and true are one state."""
    key = re.sub(r"^(-?\d+)[.,]0+$", r"\1", name_key(state))
    return {"true": "1", "false": "0"}.get(key, key)
