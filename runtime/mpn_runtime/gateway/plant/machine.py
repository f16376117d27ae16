"""One machine inside the gateway."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from mpn_runtime.events import Event
from mpn_runtime.gateway.plant.liveness import Liveness
from mpn_runtime.gateway.plant.wiring import Wiring
from mpn_runtime.gateway.state.handover import for_a_model, for_no_model
from mpn_runtime.gateway.state.machine_logs import MachineLog
from mpn_runtime.machines.machine import MachineMonitor
from mpn_runtime.machines.model_stream import ModelStream
from mpn_runtime.machines.options import MonitorOptions
from mpn_runtime.machines.step_stream import StepStream, StreamItem
from mpn_runtime.model.model_file import ModelFile
from mpn_runtime.stream.assembly import Step
from mpn_runtime.stream.timeline import ClockShift
from mpn_runtime.tags.envelope import Envelope
from mpn_runtime.tags.reading import Batch
from mpn_runtime.text.machine_names import machine_key

if TYPE_CHECKING:
    from mpn_runtime.gateway.plant.recent_history import RecentHistory
    from mpn_runtime.gateway.plant.recording.stream import RecordingStream

# The states of warnings and episodes that the page lists. Its lists are only in a whole state.
_LISTED = ("confirmed", "lapsed", "unverified", "began", "ended")


class Machine(MachineMonitor):
    """A machine's monitor with what a gateway adds: the health of its sources, a recording, and the page's history.

    Without a model, the recording's stream is its only one.
    """

    def __init__(self, wiring: Wiring, model: ModelFile, options: MonitorOptions, name: str | None) -> None:
        self._wiring = wiring
        self._recording: RecordingStream | None = None
        super().__init__(model, options, name)
        self._beside = self._recording if self._recording is not self.stream else None
        self.liveness = Liveness(self, wiring, [self.stream, self._beside] if self._beside else [self.stream])
        # The channels and faults that are known to be missing, before a step shows it.
        self.stale: tuple[set[int], set[int]] = set(), set()
        self.history: RecentHistory | None = None
        self._renew_history(None)
        self.log = MachineLog(machine_key(name), self.saved) if name and wiring.gateway.state else None
        if not model.content:  # it has columns of its own
            self._need_whole_state()
        self.observers.append(self._note_step)

    def _new_stream(self, model: ModelFile) -> StepStream:
        stream = ModelStream(model.card, self.options, self._clock, self._add_plan) if model.content else None
        if stream:
            stream.decoder.expects_tags |= self._wiring.plant.has_several_ways(self.name)
        if stream and not self._wiring.recorder:
            return stream
        from mpn_runtime.gateway.plant.recording.stream import RecordingStream

        self._recording = RecordingStream(model.card, self._clock, self._wiring, stream, self.name)
        return stream or self._recording

    def take(self, envelope: Envelope) -> list[Event]:
        if not isinstance(envelope.item, Batch) or envelope.item.readings:  # word of a loss goes to every machine
            self.liveness.hear(envelope.source, envelope.age)
        self._note_change()
        events = super().take(envelope)
        if self._beside:
            _run(self._beside.take(envelope))
        return events + self.liveness.note_input(envelope.age)

    def tick(self) -> list[Event]:
        self.liveness.lose_the_quiet()
        events = super().tick()
        if self._beside:
            _run(self._beside.tick())
        if events:
            self._note_change()
        self.stale = self.stream.assembler.last_values.missing
        return events + self.liveness.poll()

    def finish(self, input_ended: bool) -> list[Event]:
        if input_ended:
            self._note_change()
        events = super().finish(input_ended)
        if self._beside:
            _run(self._beside.flush() if input_ended else self._beside.pause())
        return events

    def _note_change(self) -> None:
        if self.log:
            self.log.is_unsaved = True

    def _need_whole_state(self) -> None:
        if self.log:
            self.log.needs_whole = True

    def _note_step(self, step: Step, events: list[Event]) -> None:
        if self.history:
            self.history.add(step, events)
            if any(getattr(event, "state", "") in _LISTED for event in events):
                self._need_whole_state()
        if self.log:
            self.log.add(step)

    def _renew_history(self, saved: Any) -> None:
        if self._wiring.gateway.web:
            from mpn_runtime.gateway.plant.recent_history import RecentHistory

            self.history = RecentHistory(self, saved)

    def _renumber(self, shift: ClockShift) -> list[Event]:
        self._need_whole_state()
        return super()._renumber(shift)

    def _carry_over(self, model: ModelFile) -> list[Event]:
        events = super()._carry_over(model)
        if self._beside:
            _run(self._beside.change_model(model.card))
        self.stale = set(), set()
        self._renew_history(self.history and self.history.saved())
        self._need_whole_state()
        return events

    def saved(self, is_whole: bool = True) -> dict[str, Any]:
        saved = super().saved(is_whole) | {"recording": self._recording and self._recording.saved_recording()}
        return saved | {"journal": self.history and self.history.saved()} if is_whole else saved

    def restore(self, saved: dict[str, Any]) -> list[Event]:
        events = super().restore(for_a_model(saved) if self.model.content else for_no_model(saved))
        if self._beside:
            self._beside.restore(saved)
        self.liveness.doubt_all_sources()
        self._renew_history(saved.get("journal"))  # only a whole state has it
        if log := self.log:
            log.logged, log.is_unsaved = len(saved["forecaster"]["steps"]), False
            log.needs_whole = saved["forecaster"]["checksum"] != self.model.checksum
        return events


def _run(items: Iterable[StreamItem]) -> None:
    """A recording writes its own steps, so nothing else has to see them."""
    for _ in items:
        pass
