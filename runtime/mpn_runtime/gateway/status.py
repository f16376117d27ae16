"""The status of a machine and of a plant. The page, the metrics, the health check and every sink read only these."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from mpn_runtime.events import Alarm, ChannelReading, FaultWarning, Prediction, Unusual
from mpn_runtime.forecast.required_inputs import MissingInput
from mpn_runtime.model.card import ModelCard


class Condition(StrEnum):
    """A status in one word, the worst first. A plant that nobody watches may have any fault."""

    NOT_WATCHED = "not_watched"
    WARNING = "warning"
    FAULT_ON = "fault_on"
    DEGRADED = "degraded"
    UNUSUAL = "unusual"
    NOT_DELIVERING = "not_delivering"
    CANNOT_WARN = "cannot_warn"
    WARMING_UP = "warming_up"
    RECORDING = "recording"
    OK = "ok"


class Reason(StrEnum):
    """Why predictions from real inputs are not made, do not arrive, or may be wrong."""

    STARTING = "starting"
    NOT_RUNNING = "not running"
    NOT_RESPONDING = "not responding"
    SOURCE_LOST = "source lost"
    SOURCE_SILENT = "source silent"
    RECORDS_REFUSED = "records refused"
    STALE = "stale"
    NO_READINGS = "no sensor readings"
    RECORDING_FAILS = "recording fails"
    INTERNAL_ERROR = "internal error"
    NO_MACHINE_WATCHED = "no machine is watched"
    NOT_DELIVERING = "not delivering"
    DEGRADED = "degraded"


class Trouble(NamedTuple):
    """A reason, with the particulars. As text, it is what the page and the health check say."""

    reason: Reason
    detail: str = ""

    def __str__(self) -> str:
        if self.reason is Reason.NOT_DELIVERING:  # the sink says it all
            return self.detail
        return f"{self.reason}: {self.detail}" if self.detail else self.reason.value


class OpenWarning(NamedTuple):
    """A warning that has not ended, with the stream's time to its deadline, and the reading of its strongest driver."""

    event: FaultWarning
    seconds_left: float
    leading_reading: ChannelReading | None


@dataclass(frozen=True, slots=True)
class MachineStatus:
    """How one machine, or a family as a whole, stands between two steps."""

    machine: str | None  # its name in a family
    card: ModelCard
    has_model: bool
    heard_at: float  # by the monotonic clock: the last usable record, or else the start
    seconds_since_heard: float
    is_heard: bool  # since the start, a record was usable
    has_records: bool
    error_counts: dict[str, int]  # by status code
    input_trouble: Trouble | None
    output_trouble: Trouble | None
    degradation: Trouble | None = None
    is_watched: bool = False  # it is being predicted from real inputs
    phase: str = ""  # as the forecaster's
    latest_step: int | None = None  # for which a record has come
    closed_step: int | None = None
    seconds_behind: float = 0.0  # of the stream, while it catches up on records that waited
    steps_seen: int = 0
    missing_inputs: tuple[MissingInput, ...] = ()  # of those that the model relies on
    channel_problems: dict[str, list[str]] = field(default_factory=dict)  # the channels that have each problem
    warnings: tuple[OpenWarning, ...] = ()
    alarms: tuple[Alarm, ...] = ()
    episode: Unusual | None = None
    episode_advice: str | None = None  # once it has lasted
    faults_on: tuple[str, ...] = ()
    faults_unknown: tuple[str, ...] = ()
    prediction: Prediction | None = None  # the latest, unless the window has since gone stale
    likeliest: tuple[str, float] | None = None  # of the faults that are off, with its chance of beginning

    @property
    def trouble(self) -> Trouble | None:
        """The first cause along the way."""
        return self.input_trouble or self.output_trouble or self.degradation

    @property
    def cannot_warn(self) -> bool:
        return self.has_model and not (self.card.raises_warnings or self.card.unusual)

    @property
    def condition(self) -> Condition:
        """The worst that holds."""
        holds = {
            Condition.NOT_WATCHED: self.input_trouble,
            Condition.WARNING: self.warnings,
            Condition.FAULT_ON: self.faults_on,
            Condition.DEGRADED: self.missing_inputs and not self.output_trouble,
            Condition.UNUSUAL: self.episode,
            Condition.NOT_DELIVERING: self.output_trouble,
            Condition.CANNOT_WARN: self.cannot_warn,
            Condition.WARMING_UP: self.has_model and not (self.phase == "predicting" and self.is_heard),
            Condition.RECORDING: not self.has_model,
        }
        return next((condition for condition, is_so in holds.items() if is_so), Condition.OK)


# Among many machines some always stand, and must not hide a warning.
_WORST_IN_A_FAMILY = (
    *(Condition.WARNING, Condition.FAULT_ON, Condition.UNUSUAL, Condition.NOT_WATCHED, Condition.DEGRADED),
    *(Condition.NOT_DELIVERING, Condition.CANNOT_WARN, Condition.OK, Condition.WARMING_UP, Condition.RECORDING),
)


@dataclass(frozen=True)
class PlantStatus:
    """How a plant stands. `whole` is its one machine's status, or what can be said of a family without its machines."""

    name: str
    whole: MachineStatus
    family: tuple[MachineStatus, ...] | None  # None for a plant that is one machine

    @property
    def machines(self) -> tuple[MachineStatus, ...]:
        return (self.whole,) if self.family is None else self.family

    @property
    def condition(self) -> Condition:
        if self.whole.input_trouble or not self.family:
            return self.whole.condition
        return min((each.condition for each in self.family), key=_WORST_IN_A_FAMILY.index)

    @property
    def outage(self) -> Trouble | None:
        """Why predictions from real inputs are not reaching their sinks."""
        return self.whole.input_trouble or self.whole.output_trouble

    @property
    def health(self) -> Trouble | None:
        """What fails the health check. A family is degraded only where that leaves it no sound machine."""
        if self.family and all(each.input_trouble or each.degradation for each in self.family):
            return self.outage or Trouble(Reason.DEGRADED, "no machine has the inputs that the model relies on")
        return self.whole.trouble

    @property
    def rank(self) -> tuple[int, float, int]:
        """For listing the worst first."""
        soonest = min((each.seconds_left for own in self.machines for each in own.warnings), default=math.inf)
        return list(Condition).index(self.condition), soonest, -len(self.faults_on)

    @property
    def faults_on(self) -> list[str]:
        if self.family is None:
            return list(self.whole.faults_on)
        return sorted({label for each in self.family for label in each.faults_on})

    def worst_machines_first(self) -> list[MachineStatus]:
        """And then the likeliest to fail."""

        def rank(status: MachineStatus) -> tuple[int, float, str]:
            chance = status.likeliest[1] if status.likeliest else 0.0
            return _WORST_IN_A_FAMILY.index(status.condition), -chance, status.machine or ""

        return sorted(self.machines, key=rank)
