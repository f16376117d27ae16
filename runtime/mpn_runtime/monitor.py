"""The streaming object: records in, events out."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpn_runtime.events import Event
from mpn_runtime.machines.machine import MachineMonitor
from mpn_runtime.machines.options import MonitorOptions, TimeSource
from mpn_runtime.machines.router import M, NewMachine, OneMachine, Router
from mpn_runtime.model.card import ModelCard
from mpn_runtime.model.model_file import ModelFile, read_model
from mpn_runtime.tags.envelope import Envelope
from mpn_runtime.text.zones import given_zone


def router_for(model: ModelFile, options: MonitorOptions, new_machine: NewMachine[M]) -> Router[M]:
    if not model.card.machine_columns:
        return OneMachine(model, options, new_machine)
    from mpn_runtime.machines.family import Family  # with all that reads tags, which one machine may never need

    return Family(model, options, new_machine)


class Monitor:
    """Watches one plant, or a family of machines. Public: `load`, `push`, `tick`, `flush`, `reset`, `card` and `name`.

    Bad input never raises: it is counted and comes back as a Status. Not safe to share between threads.
    """

    def __init__(self, model: ModelFile, options: MonitorOptions) -> None:
        self.model, self._options = model, options
        self.card: ModelCard = model.card
        self.name = options.name
        self.reset()

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        name: str | None = None,
        clock: TimeSource = "device",
        grace: float | None = None,
        timezone: str | None = None,
    ) -> "Monitor":
        """Open and verify a model file. The options are those of `mpn-edge run`. Raises ModelError."""
        model = read_model(Path(path))
        return cls(model, MonitorOptions(name or model.card.name, clock, grace, given_zone(timezone)))

    def reset(self) -> None:
        """Forget all history, and the alarms, warnings and episode that are open."""
        self.router = router_for(self.model, self._options, MachineMonitor)

    def push(self, record: Mapping[str, Any] | str | bytes) -> list[Event]:
        """Take one record, as a dictionary or as a line in any of the stream's forms."""
        return self.router.take(Envelope(record))

    def tick(self) -> list[Event]:
        """Call now and then while no record comes: closes a step whose time is over."""
        return self.router.tick()

    def flush(self) -> list[Event]:
        """Call at the end of input: closes the open step and reports what is still unreported."""
        return self.router.finish(input_ended=True)
