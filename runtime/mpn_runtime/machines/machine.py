"""Watches one machine."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from mpn_runtime.clock import SampledClock
from mpn_runtime.events import Event, Origin
from mpn_runtime.forecast.forecaster import Forecaster
from mpn_runtime.machines.asset import Asset
from mpn_runtime.machines.model_stream import ModelStream
from mpn_runtime.machines.options import MonitorOptions
from mpn_runtime.machines.step_stream import StepStream, StreamItem, is_same_grid
from mpn_runtime.model.card import plain
from mpn_runtime.model.model_file import ModelFile
from mpn_runtime.stream.assembly import Step
from mpn_runtime.stream.input_stats import InputStats
from mpn_runtime.stream.record import Record
from mpn_runtime.stream.timeline import ClockShift
from mpn_runtime.tags.envelope import Envelope


class MachineMonitor(Asset):
    """One machine: its stream makes steps of messages, and its forecaster makes events of steps.

    `name` is the machine's in a family. Bad input never raises: it is counted, and comes back as a Status.
    """

    def __init__(self, model: ModelFile, options: MonitorOptions, name: str | None = None) -> None:
        self.name, self.options = name, options
        self._clock = SampledClock(options.clock)
        self.observers: list[Callable[[Step, list[Event]], None]] = []  # of each closed step, with its events
        self.stream = self._new_stream(model)
        self.errors = self.stream.errors
        self._begin_forecast(model)

    def _new_stream(self, model: ModelFile) -> StepStream:
        return ModelStream(model.card, self.options, self._clock, self._add_plan)

    def _begin_forecast(self, model: ModelFile) -> None:
        """For the stream's present columns."""
        self.model = model if model.card is self.stream.card else replace(model, card=self.stream.card)
        self.origin = Origin(self.options.name, self.name, self.card.grid.unit or None)
        self.forecaster = Forecaster(self.model, self.origin)

    @property
    def input_stats(self) -> InputStats:
        return self.stream.timeline.input_stats

    @property
    def records(self) -> int:
        return self.stream.records

    @property
    def now(self) -> str:
        """The stream's time, or the gateway's before the first record."""
        position = self.stream.assembler.position
        return self._gateway_time(self.stream.times) if position is None else self.card.grid.text(position)

    def take(self, envelope: Envelope) -> list[Event]:
        self._clock.sample()
        return self._advance(self.stream.take(envelope)) + self.reports()

    def tick(self) -> list[Event]:
        """Closes a step whose time is over."""
        self._clock.sample()
        return self._advance(self.stream.tick()) + self.reports()

    def finish(self, input_ended: bool) -> list[Event]:
        """Reports what is unreported. Unless the input has ended, the open step waits for a restart."""
        self._clock.sample()
        return self._advance(self.stream.flush() if input_ended else self.stream.pause()) + self.reports(final=True)

    def retire(self) -> list[Event]:
        """Ends the warnings, alarms and episode that are open."""
        return self.forecaster.give_up(self.now)

    def _add_plan(self, record: Record) -> None:
        assert record.time is not None
        self.forecaster.plans.add(self.card.grid.index(record.time), record.plan, self.stream.assembler.last_closed)

    def _advance(self, items: Iterable[StreamItem]) -> list[Event]:
        events: list[Event] = []
        is_priming = self.options.is_priming
        for item in items:
            if isinstance(item, Step):
                events += (own := self.forecaster.advance(item, is_priming))
                for observe in self.observers:
                    observe(item, own)
            elif isinstance(item, ClockShift):
                events += self._renumber(item)
            else:
                self._carry_over(self.model)
        if not (self.forecaster.phase or is_priming) and (position := self.stream.assembler.position) is not None:
            events += self.forecaster.announce_warming_up(position)
        return events

    def _renumber(self, shift: ClockShift) -> list[Event]:
        if not shift.is_new_run:
            self.forecaster.shift_clock(shift.steps)
            return []
        ended, score = self.retire(), self.forecaster.running_score
        self._begin_forecast(self.model)
        self.forecaster.running_score = score
        return ended

    def replace_model(self, model: ModelFile) -> list[Event]:
        """Goes on with what fits of the history. Returns the ends of what the new model cannot keep open."""
        assert isinstance(self.stream, ModelStream)
        self._clock.sample()
        self.stream.change_model(model.card)
        return self._carry_over(model)

    def _carry_over(self, model: ModelFile) -> list[Event]:
        """After the stream has changed its columns."""
        saved = self._saved_forecast(is_whole=True) | {"grid": plain(self.card.grid)}
        self._begin_forecast(model)
        return self._restore_forecast(saved)

    def saved(self, is_whole: bool = True) -> dict[str, Any]:
        """Unless it is whole, it lacks what the steps since the last whole one restore."""
        return {"machine": self.name} | self.stream.saved() | self._saved_forecast(is_whole)

    def _saved_forecast(self, is_whole: bool) -> dict[str, Any]:
        forecaster = self.forecaster
        return {
            "forecaster": forecaster.saved(is_whole),
            "alarms": forecaster.alarms.saved(),
            "warnings": forecaster.warning_tracker.saved(),
            "unusual": forecaster.unusual.saved(),
        }

    def restore(self, saved: dict[str, Any]) -> list[Event]:
        """Call before the first message. `saved` may come from another model."""
        self._clock.sample()
        self.stream.restore(saved)
        if self.stream.card is not self.card:
            self._begin_forecast(self.model)
        return self._restore_forecast(saved)

    def _restore_forecast(self, saved: dict[str, Any]) -> list[Event]:
        forecaster, now = self.forecaster, self.now
        events: list[Event] = []
        if has_same_grid := is_same_grid(saved["grid"], self.stream.grid_as_saved):
            forecaster.restore(saved["forecaster"])
        else:
            events.append(self.status("history_reset", "the new model has another time grid, so it warms up anew"))
        has_same_model = saved["forecaster"]["checksum"] == self.model.checksum
        events += forecaster.warning_tracker.restore(saved["warnings"], now, has_same_grid)
        events += forecaster.unusual.restore(saved["unusual"], now, has_same_grid, has_same_model)
        return [*events, *forecaster.alarms.restore(saved["alarms"], now)]
