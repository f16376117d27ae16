"""A plant or one machine of it: its monitor, what follows that from one model to the next, and its input's health."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from mpn_runtime.events import Event, Status
from mpn_runtime.gateway.plant.liveness import Liveness, patience_for
from mpn_runtime.gateway.plant.wiring import load_monitor
from mpn_runtime.gateway.settings.settings import GatewaySettings, PlantSettings
from mpn_runtime.gateway.sources.base import Source
from mpn_runtime.gateway.state.handover import for_a_model
from mpn_runtime.gateway.status import Reason, Trouble
from mpn_runtime.monitor import Monitor
from mpn_runtime.stream import moment
from mpn_runtime.stream.input_stats import InputStats
from mpn_runtime.stream.timestamper import Age
from mpn_runtime.tags.items import Line
from mpn_runtime.tags.reading import Batch
from mpn_runtime.text.wording import duration_text

if TYPE_CHECKING:
    from mpn_runtime.gateway.plant.recent_history import RecentHistory
    from mpn_runtime.gateway.plant.recording.follower import Follower
    from mpn_runtime.gateway.plant.recording.recorder import Recorder

_SILENT_AFTER_STEPS, _LEAST_SILENCE = 3, 5.0


class Watch:
    """What a gateway is not asked for, it does not load. A machine's is given its monitor."""

    liveness: Liveness

    def __init__(
        self,
        settings: PlantSettings,
        gateway: GatewaySettings,
        monitor: Monitor | None = None,
        machine: str | None = None,
    ) -> None:
        self._settings, self._gateway = settings, gateway
        self.recorder: Recorder | None = None
        self.journal: RecentHistory | None = None
        self._follower: Follower | None = None
        monitor = monitor or (load_monitor(settings, settings.name or None) if settings.model else None)
        if monitor is None or (gateway.record and not monitor.family):
            from mpn_runtime.gateway.plant.recording import follower

            self._follower = follower.Follower(settings, monitor, machine)
            monitor = monitor or self._follower.gatherer
        self.monitor = monitor
        self.heard_at, self._is_silent = time.monotonic(), False
        # The channels and faults that are known to be missing, before a step shows it. Other threads read it.
        self.stale: tuple[set[int], set[int]] = set(), set()
        self.on_change: Callable[[], None] = lambda: None  # of its state
        self.on_new_monitor: Callable[[], None] = lambda: None

    @property
    def _monitors(self) -> list[Monitor]:
        """Its own, and that of its recording where that is another."""
        return [self.monitor, self._follower.gatherer] if self._follower and self._settings.model else [self.monitor]

    def restore(self, saved: dict[str, Any]) -> list[Event]:
        if self._follower:
            events = self._follower.restore(saved)
            if not self._settings.model:
                self.monitor = self._follower.gatherer
                return events
        return self.monitor.restore(for_a_model(saved))

    def begin(self, saved: dict[str, Any], recorder: "Recorder | None", sources: dict[str, Source]) -> None:
        """Once the state is this process's."""
        self.recorder = recorder
        if follower := self._follower:
            follower.recorder = recorder
            if not self._settings.model:
                follower.on_new_gatherer = lambda: self.go_on_with(follower.gatherer)
        self.liveness = Liveness(self._settings, sources, lambda: self._monitors)
        self._follow(saved.get("journal"))

    def go_on_with(self, monitor: Monitor) -> None:
        self.stale = set(), set()
        self.monitor = monitor
        if self._follower and self._settings.model:
            self._follower.go_on_with(monitor)
        self._follow(self.journal and self.journal.saved())
        self.on_new_monitor()

    def _follow(self, journal_so_far: Any) -> None:
        usual = patience_for(_SILENT_AFTER_STEPS, self.monitor.card.grid, self._settings)
        self._patience = self._settings.silence or max(usual, _LEAST_SILENCE)
        if self._gateway.web:
            from mpn_runtime.gateway.plant import recent_history

            self.journal = recent_history.RecentHistory(self.monitor, journal_so_far)

    @property
    def records(self) -> int:
        return self.monitor.records

    @property
    def input_stats(self) -> InputStats:
        return self.monitor.input_stats

    def status(self, code: str, message: str) -> Status:
        return self.monitor.status(code, message)

    def retire(self) -> list[Event]:
        return self.monitor.retire()

    def take(self, line: Line | Batch, topic: str, source: str, age: Age, is_kept: bool) -> list[Event]:
        accepted = self.input_stats.accepted
        if not isinstance(line, Batch) or line.readings:  # word of a loss goes to every machine
            self.liveness.hear(source, was_queued=age in ("recent", "queued"))
        self.on_change()
        way = line, topic, source, age, is_kept
        if not self._follower or self.monitor.family:
            events = self.monitor.take(*way)
        else:
            with moment.held():
                events = self.monitor.take(*way) if self._settings.model else []
                told = self._follower.take(*way)
            events = events if self._settings.model else told
        return events + self._note_accepted() if self.input_stats.accepted > accepted and age != "retained" else events

    def _note_accepted(self) -> list[Event]:
        was_silent, self._is_silent, self.heard_at = self._is_silent, False, time.monotonic()
        return [self.status("source_resumed", "records are arriving again")] if was_silent else []

    def tick(self) -> list[Event]:
        """What depends on time passing rather than on records."""
        now, accepted = time.monotonic(), self.input_stats.accepted
        self.liveness.lose_the_quiet(now)
        with moment.held():
            events, *_ = [each.tick() for each in self._monitors]
        if events:
            self.on_change()
        self.stale = self.monitor.timeline.assembler.last_values.missing
        if self.input_stats.accepted > accepted:
            events += self._note_accepted()
        elif not self._is_silent and now - self.heard_at > self._patience:
            self._is_silent = True
            message = f"no usable record for {duration_text(self._patience)}: nothing is being predicted"
            message += "".join(f". {each.silence_hint}" for each in self.liveness.sources.values() if each.silence_hint)
            events.append(self.status("source_silent", message))
        return events

    def flush(self) -> list[Event]:
        self.on_change()
        for gatherer in self._monitors[1:]:
            gatherer.flush()
        return self.monitor.flush()

    def final_reports(self) -> list[Event]:
        for gatherer in self._monitors[1:]:
            gatherer.final_reports()
        return self.monitor.final_reports()

    @property
    def trouble(self) -> Trouble | None:
        """Why it is not predicting from real inputs: the first cause along the way."""
        forecaster, refusal = self.monitor.forecaster, self.input_stats.refusal
        causes = (
            (self.liveness.is_any_lost, Trouble(Reason.SOURCE_LOST)),
            (self._is_silent, Trouble(Reason.SOURCE_SILENT)),
            (refusal, Trouble(Reason.RECORDS_REFUSED, refusal or "")),
            (forecaster.phase == "stale", Trouble(Reason.STALE)),
            (forecaster.has_no_readings(self.stale[0]), Trouble(Reason.NO_READINGS)),
            (not self._settings.model and self.recorder and self.recorder.is_failing, Trouble(Reason.RECORDING_FAILS)),
        )
        return next((trouble for applies, trouble in causes if applies), None)

    def saved(self, is_whole: bool = True) -> dict[str, Any]:
        saved = self.monitor.saved(is_whole) | {"recording": self._follower and self._follower.saved()}
        return saved | {"journal": self.journal and self.journal.saved()} if is_whole else saved
