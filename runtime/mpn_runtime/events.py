"""What a monitor says. `to_json()` gives the output line, `str()` the text for people."""

import json
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from typing import Any, Literal, NamedTuple, TypeAlias

from mpn_runtime.text.wording import lead_text, moment_text, printable, told_apart

_JSON_WORD = {True: "true", False: "false", None: "null"}
_json_string = lru_cache(maxsize=4096)(json.dumps)


@lru_cache(maxsize=256)
def _faults_template(labels: tuple[str, ...], predicted: bytes, active: tuple[bool | None, ...], steps: bytes) -> str:
    """All but the probabilities, which is what most steps share with one before them."""
    return ", ".join(
        [
            f'{_json_string(label).replace("%", "%%")}: {{"predicted": {_JSON_WORD[bool(predicted[i])]}, '
            f'"probability": %.4f, "active": {_JSON_WORD[active[i]]}, "steps": {_json_steps(steps[i :: len(labels)])}}}'
            for i, label in enumerate(labels)
        ]
    )


@lru_cache(maxsize=512)
def _json_steps(steps: bytes) -> str:
    return str(list(steps))


@dataclass(frozen=True, slots=True)
class FaultForecast:
    """What a prediction says of one fault."""

    predicted: bool
    probability: float
    active: bool | None  # None: the plant did not report this fault's state
    steps: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Prediction:
    """One step's forecast for every fault."""

    time: str
    model: str
    warnings: tuple[str, ...]
    # Kept as the graph's columns, so that a line can be written without building an object for each fault.
    _labels: tuple[str, ...] = field(repr=False)
    _predicted: list[bool] = field(repr=False)
    _probability: list[float] = field(repr=False)
    _active: list[bool | None] = field(repr=False)
    _steps: bytes = field(repr=False)
    type: Literal["prediction"] = "prediction"
    _open: "tuple[FaultWarning, ...] | None" = field(default=None, repr=False)  # None: the model never warns
    machine: str | None = None  # of a family
    time_unit: str | None = None  # where the times are counts, of what
    unusual: float | None = None  # 1 is the limit of normal; None where the model or this step's readings give no score
    _is_unusual: bool | None = field(default=None, repr=False)  # None: the model does not watch for that

    @property
    def faults(self) -> dict[str, FaultForecast]:
        count = len(self._labels)
        return {
            label: FaultForecast(
                self._predicted[i], round(self._probability[i], 4), self._active[i], tuple(self._steps[i::count])
            )
            for i, label in enumerate(self._labels)
        }

    def to_dict(self) -> dict[str, Any]:
        line: dict[str, Any] = json.loads(self.to_json())
        return line

    def to_json(self) -> str:
        template = _faults_template(self._labels, bytes(self._predicted), tuple(self._active), self._steps)
        faults = template % tuple(self._probability)
        origin = "" if self.machine is None else f'"machine": {_json_string(self.machine)}, '
        origin += "" if self.time_unit is None else f'"time_unit": {_json_string(self.time_unit)}, '
        score = "" if self._is_unusual is None else f', "unusual": {"null" if self.unusual is None else self.unusual}'
        return (
            f'{{"type": "prediction", "time": "{self.time}", "model": {_json_string(self.model)}, {origin}'
            f'"warnings": {json.dumps(self.warnings) if self.warnings else "[]"}, "faults": {{{faults}}}{score}}}'
        )

    def __str__(self) -> str:
        text = self._expected_text() if self._open is None else self._warned_text(self._open)
        if not self._labels:
            text = self._unusual_text()
        elif self._is_unusual:
            text += f"; {self._unusual_text()}"
        return _line(self, text + "".join(f" [{warning}]" for warning in self.warnings))

    def _unusual_text(self) -> str:
        if self.unusual is None:
            return "no reading to judge by"
        return f"{'behaving unusually' if self._is_unusual else 'nothing unusual'} (score {self.unusual:.1f})"

    def _expected_text(self) -> str:
        expected = [
            f"{label} {forecast.probability:.0%}" + (" (on now)" if forecast.active else "")
            for label, forecast in self.faults.items()
            if forecast.predicted
        ]
        return "expected: " + ", ".join(expected) if expected else "no fault expected"

    def _warned_text(self, warnings: "tuple[FaultWarning, ...]") -> str:
        warned = ", ".join(f"{warning.fault} by {_brief(warning.deadline, self)}" for warning in warnings)
        on_now = ", ".join(label for label, is_on in zip(self._labels, self._active, strict=True) if is_on)
        return (f"warned of: {warned}" if warned else "no warning open") + (f"; already on: {on_now}" if on_now else "")


class _OfOneFault:
    """An event that is about one fault."""

    __slots__ = ()

    def to_dict(self: Any) -> dict[str, Any]:
        return _as_line(self, {key: getattr(self, key) for key in self.__slots__} | {"drivers": list(self.drivers)})

    def to_json(self) -> str:
        return json.dumps(self.to_dict())


@dataclass(frozen=True, slots=True)
class Alarm(_OfOneFault):
    """A fault became expected, or stopped being so. Both events share `episode`; each has its own `id`."""

    time: str
    model: str
    id: str
    episode: str
    fault: str
    state: Literal["raised", "cleared"]
    probability: float
    active: bool | None
    expected_start: str
    expected_end: str
    drivers: tuple[str, ...] = ()  # the inputs that drove it, strongest first
    type: Literal["alarm"] = "alarm"
    machine: str | None = None  # of a family
    time_unit: str | None = None  # where the times are counts, of what

    def __str__(self) -> str:
        if self.state == "cleared":
            return _line(self, f"cleared {self.fault}")
        start = "on now" if self.active else f"expected from {_brief(self.expected_start, self)}"
        until, drivers = _brief(self.expected_end, self), _drivers_text(self.drivers)
        return _line(self, f"ALARM {self.fault} ({self.probability:.0%}): {start} until {until}{drivers}")


@dataclass(frozen=True, slots=True)
class FaultWarning(_OfOneFault):
    """One claim that can be checked: this fault, off now, will begin by the deadline.

    It is raised once and ends once. Both events share `episode` and repeat the claim; each has its own `id`.
    """

    time: str
    model: str
    id: str
    episode: str
    fault: str
    state: Literal["raised", "confirmed", "lapsed", "unverified"]
    probability: float
    expected_start: str
    deadline: str
    drivers: tuple[str, ...] = ()  # the inputs that drove it, strongest first
    lead_seconds: float | None = None  # once confirmed: from the end of the warning's step to the start of the fault's
    type: Literal["warning"] = "warning"
    machine: str | None = None  # of a family
    time_unit: str | None = None  # where the times are counts, of what

    def __str__(self) -> str:
        if self.state == "raised":
            when = f"around {_brief(self.expected_start, self)}, by {_brief(self.deadline, self)} at the latest"
            text = f"WARNING {self.fault} ({self.probability:.0%}): may begin {when}{_drivers_text(self.drivers)}"
        elif self.state == "confirmed":
            text = f"came true: {self.fault} has begun, announced {lead_text(self.lead_seconds, self.time_unit or '')}"
        elif self.state == "lapsed":
            text = f"lapsed: {self.fault} did not begin"
        else:
            text = f"unverified: it is not known whether {self.fault} began"
        return _line(self, text)


@dataclass(frozen=True, slots=True)
class ChannelReading:
    """What a channel read, and what the others let one expect. A category is given by its name."""

    name: str
    value: float | str
    expected: float | str

    def __str__(self) -> str:
        value, expected = told_apart(self.value, self.expected)
        return f"{self.name} {value}, expected {expected}"


@dataclass(frozen=True, slots=True)
class Unusual:
    """The readings have left what was learned as normal, or have come back. It says nothing of a fault.

    Both events share `episode` and `since`; each has its own `id`.
    """

    time: str
    model: str
    id: str
    episode: str
    state: Literal["began", "ended"]
    score: float | None  # None: it ended because it can no longer be judged
    channels: tuple[ChannelReading, ...]  # the furthest off first
    since: str
    type: Literal["unusual"] = "unusual"
    machine: str | None = None  # of a family
    time_unit: str | None = None  # where the times are counts, of what

    @classmethod
    def from_dict(cls, line: dict[str, Any]) -> "Unusual":
        return cls(**line | {"channels": tuple(ChannelReading(**each) for each in line["channels"])})

    def to_dict(self) -> dict[str, Any]:
        return _as_line(self, asdict(self) | {"channels": list(map(asdict, self.channels))})

    def to_json(self) -> str:
        return json.dumps(self.to_dict())

    def __str__(self) -> str:
        if self.state == "began":
            named = "; ".join(map(str, self.channels))
            return _line(self, f"UNUSUAL (score {self.score:.1f}){named and ': '}{named}")
        how = "can no longer be judged" if self.score is None else "has ended"
        return _line(self, f"the unusual behaviour since {_brief(self.since, self)} {how}")


@dataclass(frozen=True, slots=True)
class Status:
    """Something that an operator must know. `code` is stable; `message` is for people."""

    time: str
    model: str
    code: str
    message: str
    details: dict[str, Any] = field(default_factory=dict)
    type: Literal["status"] = "status"
    machine: str | None = None  # of a family
    time_unit: str | None = None  # where the times are counts, of what

    def to_dict(self) -> dict[str, Any]:
        return _as_line(self, asdict(self))

    def to_json(self) -> str:
        return json.dumps(self.to_dict())

    def __str__(self) -> str:
        return _line(self, f"status: {self.message}")


Event: TypeAlias = Prediction | Alarm | FaultWarning | Unusual | Status
# These are stored before they are sent, and are the last to be dropped.
DURABLE_TYPES = ("alarm", "warning", "unusual")


class Origin(NamedTuple):
    """Whose events they are."""

    model: str
    machine: str | None = None
    time_unit: str | None = None

    @property
    def fields(self) -> dict[str, Any]:
        return {"machine": self.machine, "time_unit": self.time_unit}

    def __str__(self) -> str:
        return self.model if self.machine is None else f"{self.model}/{self.machine}"


def _as_line(event: Event, fields: dict[str, Any]) -> dict[str, Any]:
    """One plant's events have no machine, and those with a calendar no unit."""
    kept = {key: value for key, value in fields.items() if value is not None or key not in ("machine", "time_unit")}
    return {"type": event.type} | kept


def _line(event: Event, text: str) -> str:
    return printable(f"{moment_text(event.time, event.time_unit or '')}  {Origin(event.model, event.machine)}  {text}")


def _brief(time: str, event: Event) -> str:
    if event.time_unit:
        return moment_text(time, event.time_unit)
    return time[11:19] if time[:10] == event.time[:10] else time[:19].replace("T", " ")


def _drivers_text(drivers: tuple[str, ...]) -> str:
    return f"; driven by {', '.join(drivers)}" if drivers else ""
