"""How many steps ago each fault, and any other, last did something.

While no state changes, every age either stands or grows by one. So the work is done at a change, and a whole history
needs this class only at its changes.
"""

from collections.abc import Sequence

import numpy as np

from mpn_runtime.arrays import Array

AGES = (
    *("since_on", "since_onset", "since_clearing", "since_change"),
    *("others_on", "others_onset", "others_clearing", "others_change"),  # the least of those four among the rest
    *("since_off", "last_duration", "last_interval", "irregularity"),  # the last: between the last two intervals
    "overdue",  # if the last interval were to repeat
)
ON, ONSET, CLEARING, CHANGE = range(4)
OWN, OTHERS = slice(0, 4), slice(4, 8)
OTHERS_CHANGE, OFF, DURATION, INTERVAL, IRREGULARITY, OVERDUE = range(7, len(AGES))
OLDEST_IN_HORIZONS = 1000

# The rows of `status`. The leader is the other fault that changed last: twice its position, and one more if it is on.
IS_KNOWN, IS_ON, HAS_BEGUN, IS_OFF, LEADER = range(5)


def add_time(ages: Array, by: Array, oldest: np.float32) -> None:
    ages += by
    np.minimum(ages, oldest, out=ages)
    np.subtract(ages[..., ONSET, :], ages[..., INTERVAL, :], out=ages[..., OVERDUE, :])


class FaultAges:
    """The steps since each fault last changed.

    Arrays have a column for each fault. Ages go on growing while a state is unknown.
    """

    def __init__(self, faults: int, horizon: int) -> None:
        self.oldest = np.float32(OLDEST_IN_HORIZONS * horizon)
        self.ages = np.full((len(AGES), faults), self.oldest)
        self.growth = np.ones_like(self.ages)
        self.growth[DURATION:] = 0
        self.status = np.zeros((LEADER + 1, faults), np.intp)
        self._not_itself = np.diag(self.ages[0])
        self._states: Sequence[float] | None = None

    def advance(self, states: Sequence[float]) -> bool:
        """Returns whether `growth` or `status` may have changed."""
        is_new = states != self._states
        if is_new:
            self._change_to(states)
        else:
            self.grow(self.growth)
        return is_new

    def grow(self, by: Array) -> None:
        add_time(self.ages, by, self.oldest)

    def _change_to(self, states: Sequence[float]) -> None:
        ages, now = self.ages, np.array(states)
        is_on, is_off = now == 1, now == 0
        begins, clears = is_on & (ages[OFF] < ages[ON]), is_off & (ages[ON] < ages[OFF])
        np.copyto(ages[DURATION], ages[OFF], where=clears)
        if has_onset := begins.any():
            interval = np.minimum(ages[ONSET] + 1, self.oldest)
            has_two = ages[INTERVAL] < self.oldest
            np.copyto(ages[IRREGULARITY], abs(interval - ages[INTERVAL]), where=begins & has_two)
            np.copyto(ages[INTERVAL], interval, where=begins)
        self.growth[ON], self.growth[OFF], self.growth[OTHERS.start + ON] = 1, 1, is_on.sum() <= is_on
        self.grow(self.growth)
        for row, is_now in ((ON, is_on), (OFF, is_off), (ONSET, begins), (CLEARING, clears)):
            ages[row][is_now] = 0
        self.growth[ON], self.growth[OFF] = ~is_on, ~is_off
        ages[CHANGE] = np.minimum(ages[ONSET], ages[CLEARING])
        ages[OVERDUE] = ages[ONSET] - ages[INTERVAL]
        among_others = np.maximum(ages[OWN, None], self._not_itself)
        ages[OTHERS], leader = among_others.min(-1), among_others[CHANGE].argmin(-1)
        self.status[...] = is_on | is_off, is_on, begins, is_off, 2 * leader + is_on[leader]
        # An onset lasts one step, so the next step is new even with the same states.
        self._states = None if has_onset else states
