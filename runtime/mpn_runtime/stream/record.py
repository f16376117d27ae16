"""A record whose names have been resolved against a model."""

from dataclasses import dataclass, field


@dataclass(slots=True)
class Record:
    """Keys are positions in the card. NaN means "reported as having no value"; an absent key, "not reported"."""

    time: float | None = None
    values: dict[int, float] = field(default_factory=dict)
    states: dict[int, float] = field(default_factory=dict)
    plan: dict[int, float] = field(default_factory=dict)
