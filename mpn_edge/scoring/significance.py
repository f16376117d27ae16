"""Whether a gain is more than luck. Windows near one failure tell the same story, so it must recur between failures."""

import numpy as np
from scipy.special import chdtrc, stdtr

from mpn_runtime.arrays import Array

# A block is a stretch of time with some of the failures. More would be so short that neighbours share a cause.
MOST_BLOCKS = 24
LEAST_BLOCKS = 3  # two that agree show no spread
SIGNIFICANCE = 0.005  # strict, since several parts are tried for each of many faults


def p_value_of(by_block: Array) -> float:
    """The chance of so steady a gain where there is none, by Student's t."""
    if len(by_block) < LEAST_BLOCKS or by_block.sum() <= 0:
        return 1.0
    return float(stdtr(len(by_block) - 1, -by_block.mean() * len(by_block) ** 0.5 / (by_block.std(ddof=1) + 1e-12)))


def combined_p_value(p_values: list[float]) -> float:
    """Of separate findings together, by Fisher's method."""
    return float(chdtrc(2 * len(p_values), -2 * np.log(p_values).sum())) if len(p_values) >= LEAST_BLOCKS else 1.0


def block_sums(values: Array, rows: Array, cuts: Array) -> Array:
    return np.bincount(cuts.searchsorted(rows, "right"), values, len(cuts) + 1)
