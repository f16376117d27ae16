"""A record whose names have been resolved against a model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Fields(NamedTuple):
    """A native record's parts, as they were sent."""

    time: Any
    values: Mapping[str, Any]  # by name: all that is neither its time nor its list of faults
    faults: Any
    decimal: str  # the mark, where the form of a row settles it
    date_order: str  # likewise


class Change(NamedTuple):
    """A value that stands until the next. A fault may have several members, and is on while any of them is."""

    origin: str  # "source:wire name"
    position: int
    value: float
    member: str | None = None  # None for a channel
    time: float | None = None
    is_event: bool = False
    is_kept: bool = False  # a broker keeps what follows it while the gateway is away
    arrival: int = 0  # its place in the order of arrival


@dataclass(slots=True)
class Record:
    """The readings and fault states of one moment.

    Keys are positions in the card. NaN means "reported as having no value"; an absent key, "not reported".
    """

    time: float | None = None
    values: dict[int, float] = field(default_factory=dict)
    states: dict[int, float] = field(default_factory=dict)
    plan: dict[int, float] = field(default_factory=dict)
    changes: list[Change] | None = None  # set, if only to [], on a record made of tags: a mere part of its step
    origin: str = ""  # of a native record: "source:topic/"
    sender: str = ""  # the device that a native record names
    is_kept: bool = False
    fields: Fields | None = None  # of a native record that has values and no plan
