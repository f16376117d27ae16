"""How each fault behaves, and which are worth predicting when a log has too many."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpn_edge.data.history import Machine, runs_of
from mpn_edge.data.logs.fault_states import FaultSource, Placed, states_of
from mpn_runtime.arrays import Array
from mpn_runtime.model.grid import DAY, TimeGrid

# As in alarm management: an alarm chatters if it is raised three times in a minute, and stands if it stays for a day.
_CHATTER_SECONDS = 60
_LEAST_FRESH_ONSETS = 5
_FRESH_AFTER_STEPS = 10


@dataclass(frozen=True)
class Behaviour:
    """How often and how long one fault is on."""

    events: int  # as the log has them
    count: int  # runs of steps, after the grid has merged events
    fresh: int  # of those, the ones that follow a quiet spell
    steps_on: int
    share_on: float
    is_chattering: bool
    is_standing: bool
    gaps: Array  # seconds from each event's end to the next one's start
    lengths: Array
    pattern: int  # equal for faults that are on at the same steps

    @property
    def flaw(self) -> str:
        """Why it is not worth predicting, if so."""
        if self.is_standing:
            return "standing"
        return "too rare" if self.fresh < _LEAST_FRESH_ONSETS else "chattering" if self.is_chattering else ""


def behaviour_of(sources: Sequence[FaultSource], grid: TimeGrid, machines: Placed) -> Behaviour:
    placed = (_spans_along(each, grid, machines[each.owner]) for each in sources if each.owner in machines)
    spans = np.hstack([np.empty((2, 0)), *placed])
    starts, ends = spans[:, np.argsort(spans[0], kind="stable")]
    states = states_of(sources, grid, machines)
    known = states[~np.isnan(states)]
    runs = runs_of(known == 1)
    share, lengths = float(known.mean()) if len(known) else 0.0, ends - starts
    in_bursts = int((starts[2:] - starts[:-2] <= _CHATTER_SECONDS).sum())
    return Behaviour(
        events=len(starts),
        count=len(runs),
        fresh=min(1, len(runs)) + int((runs[1:, 0] - runs[:-1, 1] >= _FRESH_AFTER_STEPS).sum()),
        steps_on=int(known.sum()),
        share_on=share,
        is_chattering=not grid.unit and grid.step >= _CHATTER_SECONDS and in_bursts > len(starts) / 4,
        is_standing=bool(share > 0.5 or (share > 0.2 and np.median(lengths) > DAY > 10 * grid.step)),
        gaps=starts[1:] - np.maximum.accumulate(ends)[:-1],
        lengths=lengths,
        pattern=hash(runs.tobytes()),
    )


def _spans_along(source: FaultSource, grid: TimeGrid, machine: Machine) -> Array:
    """Those in the machine's period, with the machines one after another in time."""
    period = grid.seconds(machine.start - 0.5), grid.seconds(machine.start + machine.steps - 0.5)
    spans = np.array(source.spans())
    inside: Array = spans[:, (spans[1] >= period[0]) & (spans[0] < period[1])].clip(*period)
    return inside + (machine.row - machine.start) * grid.step


def worth_predicting(behaviours: Sequence[Behaviour], most: int, fill_up: bool) -> dict[int, str]:
    """For each fault that is left out, why. Those with most fresh onsets stay; with `fill_up`, flawed ones too."""
    order = sorted(range(len(behaviours)), key=lambda i: (-behaviours[i].fresh, -behaviours[i].events))
    first_with = {behaviours[i].pattern: i for i in reversed(order)}
    flaws = {
        i: behaviours[i].flaw or ("" if first_with[behaviours[i].pattern] == i else "always with another")
        for i in order
    }
    by_flaw = ["", "chattering", "too rare", "always with another", "standing"]
    order.sort(key=lambda i: by_flaw.index(flaws[i]))
    sound = sum(not flaw for flaw in flaws.values())
    return {i: flaws[i] or "less frequent" for i in order[most if fill_up or not sound else min(most, sound) :]}
