"""Whether input is arriving. What a source sent only on change stands for just as long as that source is alive."""

from collections.abc import Sequence

from mpn_runtime.events import Event
from mpn_runtime.gateway.plant.wiring import Wiring
from mpn_runtime.gateway.sources.base import Source
from mpn_runtime.gateway.status import Reason, Trouble
from mpn_runtime.machines.asset import Asset
from mpn_runtime.machines.step_stream import StepStream
from mpn_runtime.model.grid import DAY
from mpn_runtime.stream.timestamper import Age
from mpn_runtime.text.machine_names import MACHINE_LEVEL
from mpn_runtime.text.wording import duration_text

_SILENT_AFTER_STEPS, _LEAST_SILENCE = 3, 5.0


class Liveness:
    """The health of the sources of one machine, or of a whole family. The last values of `streams` depend on it."""

    def __init__(self, asset: Asset, wiring: Wiring, streams: Sequence[StepStream] = ()) -> None:
        self._asset, self._wiring, self._streams = asset, wiring, streams
        self._clock = wiring.options.clock
        self.keys = wiring.plant.sources_of(asset.origin.machine)
        self.alive: dict[str, float] = {}  # by key, when each was last heard
        self.heard_at = self._clock.monotonic()  # the last usable record, or else the start
        self._accepted, self._is_silent = 0, False
        self.doubt_all_sources()

    @property
    def _sources(self) -> list[Source]:
        return [self._wiring.sources[key] for key in self.keys]

    @property
    def trouble(self) -> Trouble | None:
        if any(source.is_lost for source in self._sources):
            return Trouble(Reason.SOURCE_LOST)
        if self._is_silent:
            return Trouble(Reason.SOURCE_SILENT)
        return Trouble(Reason.RECORDS_REFUSED, code) if (code := self._asset.input_stats.refusal) else None

    def doubt_all_sources(self) -> None:
        """At a start, none has been heard yet."""
        settings, machine = self._wiring.plant, self._asset.origin.machine
        for last_values in (stream.assembler.last_values for stream in self._streams):
            last_values.keep_sources(tuple(settings.all_sources))
            for key in self.keys:
                last_values.suspend(key)
                last_values.forget(key, spares_kept=True)
            for name in (name for name, tag in settings.tags.items() if tag.events and self.keys):
                key = "mqtt:" if "mqtt:" in self.keys else self.keys[0]
                last_values.event_origins[key] = f"{key}{name.replace(MACHINE_LEVEL, machine or '')}/"

    def hear(self, key: str, age: Age = "live") -> None:
        for stream in self._streams:
            if age in ("recent", "queued"):
                stream.assembler.last_values.excuse(key)
            if key not in self.alive:
                stream.assembler.last_values.revive(key)
        self.alive[key] = self._clock.monotonic()

    def lose(self, key: str) -> None:
        for stream in self._streams:
            stream.assembler.forget(key, spares_kept=True)
        self._suspend(key)

    def lose_what_was_kept(self, key: str) -> None:
        """The broker has not kept the gateway's session."""
        for stream in self._streams:
            stream.assembler.forget(key)

    def _suspend(self, key: str) -> None:
        if self.alive.pop(key, None) is None:
            return
        for stream in self._streams:
            stream.assembler.keep_standing()
            stream.assembler.last_values.suspend(key)

    def lose_the_quiet(self) -> None:
        """Behind a port or a broker, a dead device looks like a steady one. But only alarms are ever quiet for long."""
        if not (last_values := self._streams[0].assembler.last_values):
            return
        now, patience = self._clock.monotonic(), self._patience(self._asset.card.window)
        for key, source in zip(self.keys, self._sources, strict=True):
            if now - self.alive.get(key, now) > patience and not source.has_session and last_values.has_channels(key):
                self._suspend(key)

    def note_input(self, age: Age = "live") -> list[Event]:
        """Call after a message was taken. One that was of no use, or was only retained, ends no silence."""
        before, self._accepted = self._accepted, self._asset.input_stats.accepted
        if self._accepted == before or age == "retained":
            return []
        was_silent, self._is_silent, self.heard_at = self._is_silent, False, self._clock.monotonic()
        return [self._asset.status("source_resumed", "records are arriving again")] if was_silent else []

    def poll(self) -> list[Event]:
        """Tells of a silence as it begins, and of its end where steps go on by the clock."""
        events, patience = self.note_input(), self._patience(_SILENT_AFTER_STEPS, _LEAST_SILENCE)
        if self._is_silent or self._clock.monotonic() - self.heard_at <= patience:
            return events
        self._is_silent = True
        message = f"no usable record for {duration_text(patience)}: nothing is being predicted"
        message += "".join(f". {each.silence_hint}" for each in self._sources if each.silence_hint)
        return [self._asset.status("source_silent", message)]

    def _patience(self, steps: int, least: float = 0.0) -> float:
        """In seconds. Nothing says how long a count takes, and a machine may stand for a night."""
        grid = self._asset.card.grid
        return self._wiring.plant.silence or (DAY if grid.unit else max(steps * grid.step, least))
