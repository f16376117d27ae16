"""What `InputWindow` computes step by step, for a whole history at once. A test holds the two equal."""

import numpy as np

from mpn_edge.data.history import History, all_missing
from mpn_edge.data.tables.time_zones import utc_offsets
from mpn_edge.display.progress import bar
from mpn_runtime.arrays import Array
from mpn_runtime.features.calendar import CALENDAR_COLUMNS, calendar_row
from mpn_runtime.features.earlier_formats.fault_history import FaultHistory
from mpn_runtime.features.habits import Habits
from mpn_runtime.model.card import Channel, ModelCard
from mpn_runtime.model.grid import DAY, TimeGrid, second_of_week


def week_seconds(grid: TimeGrid, first: int, count: int) -> Array:
    seconds: Array = grid.origin + np.arange(first, first + count) * grid.step
    if grid.unit:
        return np.zeros(count)
    if grid.zone:
        seconds = seconds + utc_offsets(seconds, grid.zone)
    return second_of_week(seconds)


def week_slots(grid: TimeGrid, seconds: Array) -> Array:
    return (seconds * grid.slots_per_day / DAY).astype(np.int16)


def calendar_rows(seconds: Array) -> Array:
    distinct, inverse = np.unique(seconds, return_inverse=True)
    rows = np.array(list(map(calendar_row, distinct.tolist())), np.float32).reshape(-1, len(CALENDAR_COLUMNS))
    return rows.take(inverse, 0)


def taken_and_predicted(history: History, card: ModelCard) -> tuple[Array, Array]:
    """The steps that the window takes, which are all but those of a long silence, and those that it predicts."""
    reports = history.recorded if card.fault_feedback else ~all_missing(history.readings)
    silent = np.arange(len(history)) - _last(reports, never=-card.window - 1)
    taken = silent <= card.window
    return taken, (taken.cumsum() >= card.window) & (silent < card.window)


def _last(mask: Array, never: int) -> Array:
    """For each row, the last one up to it that is True."""
    return np.maximum.accumulate(np.where(mask, np.arange(len(mask)), never))


def one_hot(channel: Channel, values: Array) -> Array:
    """steps x the channel's columns"""
    if channel.kind != "category":
        return values[:, None]
    return np.where(np.isnan(values[:, None]), np.nan, values[:, None] == np.arange(len(channel.categories)))


def channel_columns(channel: Channel, values: Array) -> Array:
    if channel.kind == "meter":
        values = _increments(channel, values)
    if (missing := np.isnan(values)).any():
        last = _last(~missing, never=0)
        values = np.where(np.arange(len(values)) - last <= channel.hold, values[last], np.nan)
    return one_hot(channel, values)


def _increments(channel: Channel, totals: Array) -> Array:
    read = np.flatnonzero(~np.isnan(totals))
    steps, rise = np.diff(read), np.diff(totals[read])
    counts = (steps <= channel.hold + 1) & ((rise > 0) if channel.stall_is_missing else (rise >= 0))
    increments = np.full(len(totals), np.nan)
    increments[read[1:][counts]] = (rise / steps)[counts]
    return increments


def stepwise_features(card: ModelCard, states: Array, seconds: Array) -> Array:
    """By the gateway's own code, which is the faster way for a few steps of many faults."""
    faults = Habits(card) if card.history_features > 1 else FaultHistory(card)
    features = np.empty((len(states), *faults.features.shape), np.float32)
    steps = zip(features, seconds.tolist(), states.tolist(), strict=True)
    for row, second, now in bar(steps, "preparing inputs", total=len(states), disable=len(states) < 10_000):
        faults.advance(second, now)
        row[...] = faults.features
    return features
