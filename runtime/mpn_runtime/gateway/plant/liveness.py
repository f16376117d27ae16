"""Whether each source of one plant or machine is alive. What it sent only on change stands for just that long."""

import time
from collections.abc import Callable, Sequence

from mpn_runtime.gateway.settings.settings import PlantSettings
from mpn_runtime.gateway.sources.base import Source
from mpn_runtime.model.grid import DAY, TimeGrid
from mpn_runtime.monitor import Monitor
from mpn_runtime.stream.assembly import StepAssembler
from mpn_runtime.text.machine_names import MACHINE_LEVEL


def patience_for(steps: int, grid: TimeGrid, settings: PlantSettings) -> float:
    """In seconds. Nothing says how long a count takes, and a machine may stand for a night."""
    return settings.silence or (DAY if grid.unit else steps * grid.step)


class Liveness:
    """`monitors` gives the present ones, as a new model brings a new one: the plant's own, then its recording's."""

    def __init__(
        self, settings: PlantSettings, sources: dict[str, Source], monitors: Callable[[], Sequence[Monitor]]
    ) -> None:
        machine = monitors()[0].machine
        self.sources = {key: sources[key] for key in settings.sources_of(machine)}
        self._monitors, self._settings = monitors, settings
        self.heard_at: dict[str, float] = {}  # of those that are alive
        for last_values in (each.last_values for each in self._assemblers):
            last_values.keep_sources(tuple(sources))
            for key in self.sources:
                last_values.suspend(key)
                last_values.forget(key, spares_kept=True)
            for name in (name for name, tag in settings.tags.items() if tag.events and self.sources):
                key = "mqtt:" if "mqtt:" in self.sources else next(iter(self.sources))
                last_values.event_origins[key] = f"{key}{name.replace(MACHINE_LEVEL, machine or '')}/"
        monitors()[0].feed.expects_tags |= settings.has_several_ways(machine)

    @property
    def _assemblers(self) -> list[StepAssembler]:
        return [monitor.timeline.assembler for monitor in self._monitors()]

    @property
    def is_any_lost(self) -> bool:
        return any(source.is_lost for source in self.sources.values())

    def hear(self, key: str, was_queued: bool = False) -> None:
        for assembler in self._assemblers if was_queued else ():
            assembler.last_values.excuse(key)
        for assembler in self._assemblers if key not in self.heard_at else ():
            assembler.last_values.revive(key)
        self.heard_at[key] = time.monotonic()

    def lose(self, key: str) -> None:
        for assembler in self._assemblers:
            assembler.forget(key, spares_kept=True)
        self._suspend(key)

    def lose_what_was_kept(self, key: str) -> None:
        """The broker has not kept the gateway's session."""
        for assembler in self._assemblers:
            assembler.forget(key)

    def _suspend(self, key: str) -> None:
        for assembler in self._assemblers if self.heard_at.pop(key, None) is not None else ():
            assembler.keep_standing()
            assembler.last_values.suspend(key)

    def lose_the_quiet(self, now: float) -> None:
        """Behind a port or a broker, a dead device looks like a steady one. But only alarms are ever quiet for long."""
        monitor = self._monitors()[0]
        if not (last_values := monitor.timeline.assembler.last_values):
            return
        patience = patience_for(monitor.card.window, monitor.card.grid, self._settings)
        for key, source in self.sources.items():
            if (
                now - self.heard_at.get(key, now) > patience
                and not source.has_session
                and last_values.has_channels(key)
            ):
                self._suspend(key)
