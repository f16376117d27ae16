"""Notices that a fault has begun to come back soon after clearing, whatever it did in the model's history."""

import math

import numpy as np

from mpn_runtime.arrays import Array
from mpn_runtime.features.habit_tables import FEATURES, FIRST_SPELL, LEAST_RATE, VISITS_OF_PRIOR

SINCE_CLEARING = FEATURES.index("since_clearing")
_COUNTS = [FEATURES.index(name) for name in ("spell_3_evidence", "spell_3_onset", "mean_500_onset")]
_LEAST_SHARE = 0.25
_LEAST_DEVIATIONS = 2.5


def relapse_chances(features: Array, horizon: int) -> Array:
    """From the habits of one step or many: the share of a fault's latest clearings after which it came back.

    It is 0 unless the fault has just cleared, and has come back far more often than its usual rate explains.
    """
    counts = np.exp(features[..., _COUNTS].astype(float)) - (1, LEAST_RATE, LEAST_RATE)
    visits, rate, usual = np.moveaxis(counts, -1, 0)
    per_visit = horizon / math.ceil(FIRST_SPELL * horizon)
    clearings, relapses, by_luck = visits * per_visit, rate * (visits + VISITS_OF_PRIOR) * per_visit, -np.expm1(-usual)
    deviation = np.sqrt(abs(clearings * by_luck * (1 - by_luck)) + 0.5)
    share = relapses / (clearings + 1)
    is_clear = (share >= _LEAST_SHARE) & (relapses - clearings * by_luck > _LEAST_DEVIATIONS * deviation)
    chances: Array = share * (is_clear & (features[..., SINCE_CLEARING] == 0))
    return chances
