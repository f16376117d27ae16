"""How a plant is watched, whatever its model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import TYPE_CHECKING, Literal

from mpn_runtime.clock import SYSTEM_CLOCK, Clock
from mpn_runtime.stream.tag_map import Tag
from mpn_runtime.text.machine_names import DEFAULT_MOST_MACHINES

if TYPE_CHECKING:
    from mpn_runtime.tags.machines import Naming

TimeSource = Literal["device", "gateway"]


@dataclass(frozen=True)
class MonitorOptions:
    """The settings that all machines of a plant share."""

    name: str  # the plant's
    time_source: TimeSource = "device"
    grace: float | None = None
    zone: tzinfo | None = None  # for a model whose history named none
    tags: Mapping[str, Tag] = field(default_factory=dict)
    clock: Clock = SYSTEM_CLOCK
    is_priming: bool = False  # steps go into the history, and nothing is predicted
    # The rest is for a family.
    naming: "Naming | None" = None
    most_machines: int = DEFAULT_MOST_MACHINES
    retired: Sequence[str] = ()
