"""What travels from a source to a machine."""

from dataclasses import dataclass
from typing import Any

from mpn_runtime.stream.record import Fields
from mpn_runtime.stream.timestamper import Age
from mpn_runtime.tags.reading import Reading

ONLY_SOURCE = "stdin:"


@dataclass(slots=True)
class Envelope:
    """One message, and how it came. What the model's decoder finds in it is kept for the recording."""

    item: Any  # a line as it was sent, until the router makes a JSON document or a text of it; or a Batch
    topic: str = ""
    source: str = ONLY_SOURCE  # begins the origins of its tags
    age: Age = "live"
    is_kept: bool = False  # a broker keeps such messages while the gateway is away
    fields: Fields | None = None  # of a native record
    readings: list[Reading] | None = None  # of a message of tags

    def with_item(self, item: Any) -> "Envelope":
        return Envelope(item, self.topic, self.source, self.age, self.is_kept)
