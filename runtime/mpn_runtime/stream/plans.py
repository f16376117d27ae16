"""Planned setpoints for steps that have not come yet."""

import math
from typing import Any

import numpy as np

from mpn_runtime.arrays import Array
from mpn_runtime.errors import RecordError
from mpn_runtime.model.card import ModelCard

MAX_PLANNED_STEPS = 50_000


class Plans:
    """The planned setpoints, by step."""

    def __init__(self, card: ModelCard) -> None:
        self._card = card
        self._by_step: dict[int, dict[int, float]] = {}

    def add(self, index: int, values: dict[int, float], last_closed: int | None) -> None:
        if last_closed is not None and index <= last_closed:
            return
        if len(self._by_step) >= MAX_PLANNED_STEPS:
            self._by_step = {i: plan for i, plan in self._by_step.items() if last_closed is None or i > last_closed}
        if len(self._by_step) >= MAX_PLANNED_STEPS and index not in self._by_step:
            raise RecordError("plan_full", f"plans for more than {MAX_PLANNED_STEPS:,} steps; send them later")
        self._by_step.setdefault(index, {}).update({i: value for i, value in values.items() if not math.isnan(value)})

    def ahead_of(self, index: int) -> Array | None:
        """(horizon, channels) with NaN where nothing is planned, or None without any plan. Forgets step `index`."""
        if not self._by_step:
            return None
        self._by_step.pop(index, None)
        rows = {ahead: plan for ahead in range(self._card.horizon) if (plan := self._by_step.get(index + 1 + ahead))}
        if not rows:
            return None
        plan_ahead = np.full((self._card.horizon, len(self._card.channels)), np.nan)
        for ahead, plan in rows.items():
            plan_ahead[ahead, list(plan)] = list(plan.values())
        return plan_ahead

    def saved(self) -> list[Any]:
        channels = self._card.channels
        return [
            [index, {channels[i].name: channels[i].spelled(value) for i, value in plan.items()}]
            for index, plan in self._by_step.items()
        ]

    def replace_with(self, saved: list[Any]) -> None:
        self._by_step = {}
        self.restore(saved)

    def restore(self, saved: list[Any]) -> None:
        channels = list(enumerate(self._card.channels))
        for index, plan in saved:
            self.add(index, {i: c.coded(plan[c.name]) for i, c in channels if c.name in plan}, None)
