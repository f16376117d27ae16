"""What the user says of a wire name. Field names are the keys of an entry in the tags file."""

from dataclasses import dataclass, field

from mpn_runtime.errors import UsageError


@dataclass(frozen=True)
class Tag:
    channel: str = ""
    fault: str = ""
    events: bool = False  # a topic of raised and cleared events: every fault is off until it is raised
    ignore: bool = False
    scale: float = 1.0
    offset: float = 0.0
    on_change: bool = False
    invert: bool = False
    categories: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if sum(map(bool, (self.channel, self.fault, self.events, self.ignore))) != 1:
            raise UsageError("channel: give one of channel, fault, events = true and ignore = true")
        if not self.channel and (self.scale != 1 or self.offset or self.categories):
            raise UsageError("scale: only a channel has a scale, an offset or categories")
        if self.invert and not self.fault:
            raise UsageError("invert: only a fault can be inverted; for a channel, use scale = -1 and offset = 1")
        if not (0 < abs(self.scale) < 1e29 and abs(self.offset) < 1e29):
            raise UsageError("scale: must be a number other than 0, and offset a number")
