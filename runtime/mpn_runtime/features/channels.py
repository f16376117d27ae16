"""From one step's readings to the channel columns: meter increments, one column a category, brief holds."""

import math
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpn_runtime.arrays import Array, NamedArrays
from mpn_runtime.features.layout import Layout
from mpn_runtime.model.card import ModelCard


class ChannelColumns:
    """Turns a step's readings into the graph's channel columns."""

    def __init__(self, card: ModelCard, layout: Layout) -> None:
        self._names = layout.channel_columns
        owners = [card.channels[i] for i in layout.channel_of_column]
        self._channel_of_column = layout.channel_of_column
        self._hold = np.array([channel.hold for channel in owners], np.float64)

        meter_columns = [i for i, c in enumerate(owners) if c.kind == "meter"]
        self._meters = [(i, owners[i].stall_is_missing, owners[i].hold) for i in meter_columns]
        # Last first, so that widening one leaves the others in place.
        self._one_hots: list[tuple[slice, dict[float, list[float]], list[float]]] = [
            (slice(i, i + 1), dict(enumerate(np.eye(len(c.categories)).tolist())), [math.nan] * len(c.categories))
            for i, c in reversed(list(enumerate(card.channels)))
            if c.kind == "category"
        ]
        self._pack = struct.Struct(f"{len(owners)}d").pack_into

        self.values = np.full(len(owners), np.nan)
        self._read_at = np.full(len(owners), -np.inf)
        self._meter_total = np.full(len(owners), np.nan)
        self._meter_read_at = np.full(len(owners), -np.inf)
        # For single values, a memoryview is several times faster than the array.
        self._totals: Any = self._meter_total.data
        self._total_steps: Any = self._meter_read_at.data

    def expand(self, readings: Array) -> Array:
        """`_columns_of` for each row of steps x channels."""
        if not self._one_hots:
            return readings
        return np.array([self._columns_of(row) for row in readings.tolist()]).reshape(-1, len(self._names))

    def _columns_of(self, readings: Sequence[float]) -> list[float]:
        """Each category's code becomes a column for each category; no reading becomes NaN in all of them."""
        row = list(readings)
        for place, one_hot, unknown in self._one_hots:
            row[place] = one_hot.get(row[place.start], unknown)
        return row

    def forget(self, channels: Sequence[int]) -> None:
        """Their last readings stand in no longer."""
        self._read_at[np.isin(self._channel_of_column, channels)] = -np.inf

    def advance(self, index: int, readings: Sequence[float]) -> Array:
        """Works on a list while it can: each numpy call costs as much as twenty list operations."""
        row = self._columns_of(readings)
        for column, stall_is_missing, hold in self._meters:
            row[column] = self._increment(index, column, row[column], stall_is_missing, hold)
        if math.isnan(sum(row)):
            new = np.array(row, np.float64)
            missing = np.isnan(new)
            self._read_at[~missing] = index
            np.copyto(self.values, new, where=~missing | (index - self._read_at > self._hold))
        else:
            self._read_at.fill(index)
            self._pack(self.values.data, 0, *row)
        return self.values

    def _increment(self, index: int, column: int, total: float, stall_is_missing: bool, hold: int) -> float:
        if math.isnan(total):
            return total
        steps = index - self._total_steps[column]
        rise = total - self._totals[column]
        self._totals[column], self._total_steps[column] = total, index
        if not 0 < steps <= hold + 1 or rise < 0 or (rise == 0 and stall_is_missing):
            return math.nan
        return float(rise / steps)

    def shift_clock(self, steps: int) -> None:
        self._read_at += steps
        self._meter_read_at += steps

    def arrays(self) -> NamedArrays:
        return {
            "channel_values": (self._names, self.values),
            "channel_read_at": (self._names, self._read_at),
            "meter_total": (self._names, self._meter_total),
            "meter_read_at": (self._names, self._meter_read_at),
        }
