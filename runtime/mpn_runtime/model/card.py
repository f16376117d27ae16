"""The model card: all that the gateway must know about a model, stored in the ONNX file's metadata."""

import math
from dataclasses import MISSING, dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from mpn_runtime.arrays import Array
from mpn_runtime.model.grid import TimeGrid
from mpn_runtime.text.spellings import name_key

FORMAT_VERSION = 5
HOLD_FOREVER = 1_000_000_000
DEFAULT_HOLD = 3
_CLOCK_NAMES = ("time", "timestamp", "datetime", "date", "ts")


@dataclass(frozen=True)
class Channel:
    """One input of a model: a sensor or a setpoint."""

    name: str
    context: bool = False  # known ahead, such as a setpoint
    kind: Literal["number", "category", "meter"] = "number"  # of a meter, the model sees the increments
    categories: tuple[str, ...] = ()
    hold: int = DEFAULT_HOLD  # steps for which a reading stands in for missing ones
    stall_is_missing: bool = False  # a meter that stands still is not reporting
    missing_values: tuple[float, ...] = ()
    suffix: str = ""  # a unit that the history wrote after each number
    range: tuple[float, ...] = ()  # lowest and highest reading in training
    stuck_after: int = 0  # steps without change that training never came near; 0 for no such limit
    weekly: bool = False  # context whose future falls back on the weekly profile, not the last value
    missing_from: float = 0.0  # a magnitude from which readings are garbage; 0 for none but the usual

    @property
    def on_change(self) -> bool:
        return self.hold == HOLD_FOREVER

    @property
    def role(self) -> str:
        kind = "" if self.kind == "number" else f", {self.kind}"
        return ("context" if self.context else "sensor") + kind + (", on change" if self.on_change else "")

    @property
    def is_averaged(self) -> bool:
        """Whether a step coarser than the data takes this channel's mean, rather than its first reading."""
        return self.kind == "number" and not self.on_change

    @property
    def as_read(self) -> "Channel":
        """Without what a model has learned of it."""
        return replace(self, range=(), stuck_after=0, weekly=False)

    def spelled(self, value: float) -> float | str:
        return self.categories[int(value)] if self.kind == "category" else value

    def coded(self, value: float | str) -> float:
        """The reverse of `spelled`; NaN for what this channel cannot hold."""
        if self.kind == "category":
            return self.categories.index(value) if value in self.categories else math.nan
        return math.nan if isinstance(value, str) else value

    @property
    def columns(self) -> tuple[str, ...]:
        if self.kind == "category":
            return tuple(f"{self.name}={category}" for category in self.categories)
        return (self.name,)


@dataclass(frozen=True)
class Fault:
    """One fault that a model predicts."""

    label: str
    aliases: tuple[str, ...] = ()  # codes and log names that mean this fault
    catch_all: bool = False  # also means every name that no other fault claims

    def name_for(self, key: str) -> str:
        """The alias that has this name key, or else the label."""
        return next((alias for alias in self.aliases if name_key(alias) == key), self.label)


@dataclass(frozen=True)
class WarningRule:
    """When a warning is due. All of it is stored, so that a file warns alike in every release."""

    boundary: float  # of the probability that the fault begins within the horizon; at 1 there are no warnings
    # A warning raised too soon lapses before its fault comes. So it waits until the fault, if it comes at all, has
    # this chance of beginning within the first `early_steps`,
    early_steps: int
    early_share: float
    sure_above: float  # or until its probability is above this.
    own_boundaries: tuple[float, ...] = ()  # for each fault, a higher one that it has earned, or 0
    relapsing: tuple[int, ...] = ()  # the faults that are also warned of while they keep coming back after clearing

    @cached_property
    def boundaries(self) -> Array:
        """For each fault, or one for all."""
        return np.maximum(self.own_boundaries or 0, self.boundary)

    def boundary_of(self, fault: int) -> float:
        return max(self.boundary, self.own_boundaries[fault]) if self.own_boundaries else self.boundary

    @property
    def is_silent(self) -> bool:
        return self.boundary >= 1

    @property
    def exception(self) -> str:
        """To follow "raises no warnings"."""
        return " unless a fault starts to come back again and again" if self.relapsing else ""

    def is_due(self, begun_by: Array) -> Array:
        """From the graph's output of this name, for one step or for many."""
        probability = begun_by[..., -1]
        is_near = begun_by[..., self.early_steps - 1] > self.early_share * probability
        due: Array = (probability > self.boundaries) & (is_near | (probability > self.sure_above))
        return due


@dataclass(frozen=True)
class UnusualRule:
    """When an episode of unusual behaviour begins and ends. A score of 1 is the limit of normal."""

    begins_above: float
    begins_after: int  # steps in a row
    ends_after: int  # steps in a row below 1
    # An episode that begins on the same channels within so many of those waits has to wait twice as long.
    relapse_within: int
    most_doublings: int


@dataclass(frozen=True)
class ModelCard:
    """What a model reads and predicts, where it came from and how it scored."""

    name: str
    grid: TimeGrid
    channels: tuple[Channel, ...]
    faults: tuple[Fault, ...]
    window: int
    horizon: int
    aggregate: Literal["first", "mean"] = "first"
    preset: str = "default"
    precision: str = "fp32"
    fault_feedback: bool = True  # the model reads the fault state
    fault_history: bool = True  # the graph has the `history` input
    calendar: bool = True
    planned_context: bool = False
    weekly_profile: str = ""  # encoded floats: slots of the week x columns of the weekly channels
    clear_below: tuple[float, ...] = ()  # probability under which a raised alarm clears, for each fault
    ignored: tuple[str, ...] = ()  # names in the history that the model does not read
    code_columns: tuple[str, ...] = ()  # columns whose value is the code of the fault that is on
    time_columns: tuple[str, ...] = ()
    date_order: str = ""
    time_format: str = ""
    simulated: bool = False
    source: str = ""
    training: dict[str, Any] = field(default_factory=dict)
    test: dict[str, Any] = field(default_factory=dict)
    references: tuple[dict[str, Any], ...] = ()
    warning_rule: WarningRule | None = None  # None without faults, and in format 1: then the graph has no `begun_by`
    reading: dict[str, Any] = field(default_factory=dict)  # the options with which its history was read
    format_version: int = FORMAT_VERSION
    history_features: int = (
        1  # which features the `history` input has: those of FaultHistory, or from 2 those of Habits
    )
    prior: str = ""  # "shipped", or the name of the file that the shared path started from
    habits: dict[str, Any] = field(default_factory=dict)  # as they were at the end of the history
    relies_on: dict[str, dict[str, float]] = field(default_factory=dict)  # fault -> input -> share; from format 4
    machine_columns: tuple[str, ...] = ()  # of a family's model: the keys that name a record's machine
    unusual: UnusualRule | None = None  # with it, the graph also judges unusual behaviour; from format 5
    exported_by: str = ""  # the version of mpn-edge; none before 1.0.0

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(fault.label for fault in self.faults)

    @property
    def raises_warnings(self) -> bool:
        return bool(self.warning_rule and not self.warning_rule.is_silent)

    @property
    def count_columns(self) -> tuple[str, ...]:
        """The names under which the count arrives, where the time is one."""
        return (self.time_columns or (self.grid.unit,)) if self.grid.unit else ()

    @property
    def unread(self) -> tuple[str, ...]:
        """Names that may arrive, and are no input."""
        return (*self.ignored, *self.machine_columns, *_CLOCK_NAMES * bool(self.grid.unit))

    def sensor_share(self, label: str) -> float:
        """How much of what this fault's forecasts rest on is channels."""
        shares = self.relies_on.get(label, {})
        return sum(shares.get(channel.name, 0.0) for channel in self.channels)

    def to_dict(self) -> dict[str, Any]:
        return {"format_version": self.format_version} | {f.name: plain(getattr(self, f.name)) for f in fields(self)}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "ModelCard":
        parts = _with_tuples(stored)
        if rule := stored.get("warning_rule"):
            parts["warning_rule"] = WarningRule(**_with_tuples(rule))
        if rule := stored.get("unusual"):
            parts["unusual"] = UnusualRule(**rule)
        parts["grid"] = TimeGrid(**stored["grid"])
        parts["channels"] = tuple(Channel(**_with_tuples(channel)) for channel in stored["channels"])
        parts["faults"] = tuple(Fault(**_with_tuples(fault)) for fault in stored["faults"])
        return cls(**parts)


def plain(value: Any) -> Any:
    """As JSON types. Fields at their default are left out, or wide plants' cards would outweigh their weights."""
    if is_dataclass(value):
        kept = (f.name for f in fields(value) if f.default is MISSING or getattr(value, f.name) != f.default)
        return {name: plain(getattr(value, name)) for name in kept}
    return [plain(item) for item in value] if isinstance(value, tuple) else value


def _with_tuples(stored: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in stored.items()}
