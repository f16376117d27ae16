"""When a fault begins. States are 1 for on, 0 for off and NaN for unknown, with a row for each step."""

import numpy as np

from mpn_runtime.arrays import Array


def onset_rows(states: Array, horizon: int) -> Array:
    """The rows at which one fault is on, after it was last known to be off at most a horizon earlier.

    This is the gateway's rule. After a longer gap nobody knows when the fault began, and no warning could be judged.
    """
    known = np.flatnonzero(~np.isnan(states))
    return np.asarray(known[1:][(np.diff(states[known]) > 0) & (np.diff(known) <= horizon)])


def occurrence_count(states: Array) -> int:
    """How often one fault was on, whether or not its onset was seen. On before and after a gap counts once."""
    return int((np.diff(states[~np.isnan(states)], prepend=0) > 0).sum())
