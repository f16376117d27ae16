"""Setpoints for the steps ahead: the plan where there is one, else the fallback."""

from functools import lru_cache

import numpy as np

from mpn_runtime.arrays import Array, decode_floats
from mpn_runtime.features.layout import Layout
from mpn_runtime.model.card import ModelCard


@lru_cache(maxsize=16)  # the machines of a family share it
def _profile(encoded: str, is_weekly: tuple[bool, ...]) -> Array:
    stored = decode_floats(encoded).reshape(-1, sum(is_weekly))
    profile = np.full((len(stored), len(is_weekly)), np.nan, np.float32)
    profile[:, list(is_weekly)] = stored
    return profile


class FutureContext:
    """Fills the graph's future input. Works on one step or on a batch: leading axes are free."""

    def __init__(self, card: ModelCard, layout: Layout) -> None:
        self._weekly = layout.weekly
        self._is_all_weekly = bool(self._weekly.all())
        self._profile = _profile(card.weekly_profile, tuple(self._weekly.tolist())) if self._weekly.any() else None

    def fill(self, out: Array, last: Array, week_slots: Array, plan: Array | None) -> None:
        """`out` and `plan` are (horizon, columns), `last` is (columns), `week_slots` is (horizon)."""
        if self._profile is None:
            out[...] = last[..., None, :]
        elif self._is_all_weekly:
            out[...] = self._profile.take(week_slots, axis=0)
        else:
            out[...] = np.where(self._weekly, self._profile.take(week_slots, axis=0), last[..., None, :])
        if plan is not None:
            # A planned value stands until the next one.
            for ahead in range(plan.shape[-2]):
                standing = plan[..., ahead : ahead + 1, :]
                np.copyto(out[..., ahead:, :], standing, where=~np.isnan(standing))
