"""Writes the first model card: what the model will read, judged on the training period alone."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mpn_edge.data.history import History, all_missing, runs_of
from mpn_edge.data.limits import DataError
from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.prior import prior_name
from mpn_runtime.arrays import Array, encode_floats
from mpn_runtime.features.layout import Layout
from mpn_runtime.model.card import Channel, ModelCard
from mpn_runtime.model.grid import DAY
from mpn_runtime.text.wording import listed

# With fewer days than this, the hour would only tell the model which shift it is looking at.
_DAYS_FOR_CALENDAR = 7
_LEAST_STUCK_STEPS = 24


def draft_card(history: History, options: TrainingOptions, training: Array | slice) -> tuple[ModelCard, list[str]]:
    """Also returns notes for the user."""
    notes = []
    is_read = ~all_missing(history.readings[training].T)
    channels = tuple(channel.as_read for channel, read in zip(history.channels, is_read, strict=True) if read)
    unread = tuple(channel.name for channel, read in zip(history.channels, is_read, strict=True) if not read)
    if unread:
        notes.append(f"left out, with no reading in the training period: {listed(unread)}")

    is_paper = options.preset == "paper"
    feedback = (not is_paper or not channels) if options.fault_feedback is None else options.fault_feedback
    if not channels and not history.faults:
        raise DataError(f"{history.source} has no reading in the period to learn from. 'mpn-edge check' shows the gaps")
    if not channels and not feedback:
        raise DataError(
            f"{history.source} has no sensors, so with --no-fault-feedback there is nothing to predict from"
        )
    if is_paper and not channels:
        notes.append("there are no sensors, so the paper's network observes the fault state instead")
    steps = np.unique(history.indices[training][history.recorded[training]])
    days = 0 if history.grid.unit else history.grid.days(len(steps))
    card = ModelCard(
        name=history.name,
        grid=history.grid,
        channels=channels,
        faults=history.faults,
        window=options.window or history.window,
        horizon=options.horizon or history.horizon,
        aggregate=history.aggregate,
        preset=options.preset,
        fault_feedback=feedback,
        fault_history=feedback and not is_paper,
        history_features=2,
        prior=prior_name(options.prior) if options.has_prior else "",
        calendar=bool(history.faults and not is_paper and days >= _DAYS_FOR_CALENDAR and history.grid.step <= DAY),
        planned_context=(is_paper or options.planned_context) and any(channel.context for channel in channels),
        ignored=history.spelling.ignored + unread,
        code_columns=history.spelling.code_columns,
        time_columns=history.spelling.time_columns,
        date_order=history.spelling.date_order,
        time_format=history.spelling.time_format,
        reading=history.spelling.options,
        simulated=history.simulated,
        source=history.source,
        machine_columns=history.spelling.machine_columns,
    )
    return card, notes


def with_training_facts(card: ModelCard, columns: Array, slots: Array) -> ModelCard:
    """Add ranges, stuck limits and the fallback for setpoints. `columns` are the training period's rows of `past`."""
    owner = Layout(card).channel_of_column
    channels, profiles = [], []
    for position, channel in enumerate(card.channels):
        values = columns[:, np.flatnonzero(owner == position)]
        if channel.kind != "category":
            channel = _with_range(channel, values[:, 0])
        if channel.context and card.calendar:
            profile = _weekly_profile(values, slots, 7 * card.grid.slots_per_day)
            if _profile_wins(values, slots, 7 * card.grid.slots_per_day, card.horizon):
                channel = replace(channel, weekly=True)
                profiles.append(profile)
        channels.append(channel)
    return replace(
        card, channels=tuple(channels), weekly_profile=encode_floats(np.hstack(profiles)) if profiles else ""
    )


def _with_range(channel: Channel, values: Array) -> Channel:
    values = values[~np.isnan(values)]
    if not len(values):
        return channel
    low, high = np.quantile(values, [0.001, 0.999])
    tame = values[abs(values - (low + high) / 2) <= 3 * (high - low)] if high > low else values
    longest = int(np.diff(runs_of(np.diff(values) == 0)).max(initial=0))
    can_stick = not (channel.context or channel.on_change) and longest < len(values) / 4
    stuck_after = max(_LEAST_STUCK_STEPS, 2 * longest) if can_stick else 0
    return replace(channel, range=(float(f"{tame.min():.6g}"), float(f"{tame.max():.6g}")), stuck_after=stuck_after)


def _weekly_profile(values: Array, slots: Array, count: int) -> Array:
    medians = pd.DataFrame(values).groupby(slots).median().reindex(range(count))
    profile: Array = medians.ffill().bfill().to_numpy()
    return profile


def _profile_wins(values: Array, slots: Array, count: int, horizon: int) -> bool:
    """Whether the earlier weeks' profile foretells the later weeks better than the last value does."""
    half = len(values) * 2 // 3
    later = values[half:]
    by_profile = abs(_weekly_profile(values[:half], slots[:half], count)[slots[half:]] - later)
    by_last = abs(values[half - (horizon + 1) // 2 :][: len(later)] - later)
    known = ~np.isnan(by_profile + by_last)
    return bool(by_profile[known].sum() < by_last[known].sum())
