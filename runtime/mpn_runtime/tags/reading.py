"""One value as the plant sends it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpn_runtime.stream.fields import code_text

MOST_READINGS = 20_000  # in one message


class Reading(NamedTuple):
    """One value, under its wire name."""

    name: str  # the wire name: the path to the value
    value: Any
    time: Any = None  # as it was sent
    is_good: bool | None = True  # None: its quality is not understood
    also: tuple[str, ...] = ()  # other names by which it may match, such as a measurement under another tag
    is_event: bool = False  # of a fault, which the first of `also` names; the value is the word for its state
    ids: tuple[str, ...] = ()  # addresses, which count only for the map: "i=1" does not mean the channel I1
    code: int | None = None  # the number of a value that is given as text
    machine: str = ""  # where its source can tell
    text: str = ""  # the device's own word for this state
    quality: str = ""  # as it was sent, where it is not good
    sender: str = ""  # tells apart devices whose wire names are the same
    unit: str = ""

    @property
    def spellings(self) -> list[str]:
        return [code_text(each) for each in (self.value, self.text or None, self.code) if each is not None]


class Batch(NamedTuple):
    """The readings of one message of a protocol."""

    readings: Sequence[Reading]
    stands: bool = False  # the protocol sends only changes
    is_snapshot: bool = False  # all present values, whose times tell when each last changed
    forgets: str | None = None  # first, this wire name's value becomes unknown; or, if it ends a level, all below
    is_past: bool = False  # stored during an outage and sent later
    topic: str = ""  # of a message that had to wait for another


def joined(*parts: object) -> str:
    return "/".join(str(part) for part in parts if part != "")


def shortest_decimal(single: float) -> float:
    """A 32-bit float as an export would write it: 30.35, not 30.350000381."""
    return float(str(np.float32(single)))
