"""What a machine and a whole family have in common."""

from abc import ABC, abstractmethod
from typing import Any

from mpn_runtime.errors import RecordError
from mpn_runtime.events import Event, Origin, Status
from mpn_runtime.machines.options import MonitorOptions
from mpn_runtime.model.card import ModelCard
from mpn_runtime.model.grid import time_text
from mpn_runtime.model.model_file import ModelFile
from mpn_runtime.stream.error_reports import RateLimitedErrors
from mpn_runtime.stream.input_stats import InputStats
from mpn_runtime.stream.times import TimeReader


class Asset(ABC):
    """What a status event is about: one machine, or a family as a whole."""

    model: ModelFile
    origin: Origin
    errors: RateLimitedErrors
    options: MonitorOptions

    @property
    def card(self) -> ModelCard:
        return self.model.card

    @property
    @abstractmethod
    def input_stats(self) -> InputStats: ...

    @property
    @abstractmethod
    def records(self) -> int:
        """How many have been read since the start."""

    @property
    @abstractmethod
    def now(self) -> str:
        """The time that a status event bears."""

    def _gateway_time(self, times: TimeReader) -> str:
        return time_text(times.from_clock(int(self.options.clock.wall())), self.card.grid.zone)

    def status(self, code: str, message: str, **details: Any) -> Status:
        return Status(self.now, self.origin.model, code, message, details, **self.origin.fields)

    def refuse(self, error: RecordError) -> None:
        self.errors.add(error.code, str(error))
        self.input_stats.refuse(error.code)

    def reports(self, final: bool = False) -> list[Event]:
        """Of the errors that are due, or with `final`, of all that are unreported."""
        if not self.errors.waiting:
            return []
        return [self.status(code, message, count=total) for code, message, total in self.errors.due(final)]
