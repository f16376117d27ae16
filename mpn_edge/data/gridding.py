"""Chooses the time grid and puts readings on it, by the same rules as the gateway's step assembly."""

import re
from collections.abc import Collection, Sequence
from datetime import tzinfo
from typing import Literal

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_edge.data.history import History, Machine
from mpn_edge.data.limits import MAX_CELLS, MAX_STEPS, DataError
from mpn_edge.data.trends.series import Series
from mpn_runtime.arrays import Array
from mpn_runtime.errors import UsageError
from mpn_runtime.model.card import Channel
from mpn_runtime.model.grid import DAY, Count, Dial, TimeGrid
from mpn_runtime.text.spellings import parse_duration
from mpn_runtime.text.wording import duration_text, quoted
from mpn_runtime.text.zones import zone_name

_ROUND_STEPS = np.array(
    [0.001, 0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.5, 1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30]
    + [60 * minutes for minutes in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)]
    + [3600 * hours for hours in (1, 2, 3, 4, 6, 8, 12, 24, 168)]
)
_MOST_IN_A_BURST = 6


def requested_step(text: str | None, unit: str = "") -> float | None:
    if text and unit and not re.fullmatch(r"\s*[\d.]+ ?s?\s*", text):
        raise UsageError(f"--step: {quoted(text)} is no count of {unit}s. Write it like 10")
    step = parse_duration(text) if text else None
    if text and not (step and 0.001 <= step <= 31 * 86400):
        raise UsageError(f"--step: {quoted(text)} is no duration from 1ms to 31 days. Write it like 15min, 1h or 10s")
    return step


def choose_grid(
    series: Sequence[Series], step: float | None, zone: Dial, findings: Findings
) -> tuple[TimeGrid, Literal["first", "mean"]]:
    unit = zone.unit if isinstance(zone, Count) else ""
    timezone = zone_name(zone) if isinstance(zone, tzinfo) else None
    gaps = [gap[gap > 0] for gap in (np.diff(each.times[:200_000]) for each in series)]
    if not any(map(len, gaps)):
        return TimeGrid(step or (1.0 if unit else 900.0), 0.0, timezone, unit), "first"
    # The channels with the most readings set the pace; those logged on change would only blur it.
    busiest = [gap for gap in gaps if len(gap) >= 0.5 * max(map(len, gaps))]
    busiest = [_of_most_time(_between_bursts(gap)) for gap in busiest]
    usual = float(np.median([np.quantile(gap, 0.5, method="lower") for gap in busiest]))
    nearest = float(_ROUND_STEPS[abs(np.log(_ROUND_STEPS / usual)).argmin()])
    is_regular = np.mean([(abs(gap - usual) < 0.25 * usual).mean() for gap in busiest]) > 0.6
    native = nearest if abs(nearest - usual) <= 0.05 * usual or not is_regular else max(0.001, float(f"{usual:.4g}"))
    native = max(0.001, round(usual, 3)) if unit else native
    if step is None and not is_regular:
        findings.warn(
            "uneven times",
            f"readings come at uneven times; chose a step of {duration_text(native, unit)}. --step sets another",
        )
    if step is not None and step > 1.5 * native:
        return TimeGrid(step, 0.0, timezone, unit), "mean"
    step = step or native
    return TimeGrid(step, _origin(max(series, key=lambda each: len(each.times)).times, step), timezone, unit), "first"


def _between_bursts(gaps: Array) -> Array:
    """Where each cycle brings a few readings in quick succession, the cycle sets the pace."""
    is_long = gaps > np.quantile(gaps, 0.95) / 2
    cycles = np.diff(gaps.cumsum()[is_long])
    if len(cycles) < 8 or not 1 / _MOST_IN_A_BURST <= is_long.mean() <= 0.6:
        return gaps
    usual = np.median(cycles)
    is_steady = (abs(cycles - usual) <= 0.1 * usual).mean() >= 0.8 and np.median(gaps[is_long]) >= 0.75 * usual
    return cycles if is_steady else gaps


def _of_most_time(gaps: Array) -> Array:
    """Where a short stretch has most readings, as in a database that thins its past, the long one sets the pace."""
    is_long = gaps > 5 * np.median(gaps)
    # Outages are long too, but they do not follow each other.
    is_steady = (is_long[1:] & is_long[:-1]).sum() >= max(8, 0.8 * is_long.sum())
    return gaps[is_long] if is_steady and np.median(gaps[is_long]) * is_long.sum() > 0.7 * gaps.sum() else gaps


def better_step(gaps: Array, lengths: Array, step: float, span: float) -> float | None:
    """For a log alone: a round step that keeps four events in five apart, if that is far from `step`."""
    if len(gaps := gaps[gaps > 0]) < 20:
        return None
    apart = float(np.quantile(gaps, 0.2)) / 2
    # A longer step only pays if it does not swallow the events either.
    wanted = apart if apart < step else min(apart, float(np.median(lengths)) / 2, DAY)
    fitting = _ROUND_STEPS[(wanted >= _ROUND_STEPS) & (max(1, 10 * span / MAX_STEPS) <= _ROUND_STEPS)]
    if not len(fitting):
        return None
    return float(fitting[-1]) if (fitting[-1] < step / 2 and apart < step) or fitting[-1] >= 4 * step else None


def _origin(times: Array, step: float) -> float:
    """Hourly readings at half past would sit on the border between two steps, so the grid moves to them."""
    phase = np.exp(2j * np.pi * (times % step) / step).mean()
    share = float(np.angle(phase) / (2 * np.pi))
    if abs(phase) < 0.8 or abs(share) <= 0.25 - (0.24 if step >= 7200 else 0):
        return 0.0
    return float(round(share % 1 * step, 0 if step >= 10 else 3))


def check_size(grid: TimeGrid, machines: Collection[Machine], channels: int) -> None:
    steps = sum(each.steps for each in machines)
    first, last = min(each.start for each in machines), max(each.start + each.steps - 1 for each in machines)
    if steps > MAX_STEPS or steps * channels > MAX_CELLS:
        of_all = f" for {len(machines):,} machines" if len(machines) > 1 else ""
        raise DataError(
            f"{grid.text(first)} to {grid.text(last)} in steps of {grid.length_text(1)}{of_all} is {steps:,} steps of "
            f"{channels} channels; the limits are {MAX_STEPS:,} steps and {MAX_CELLS:,} values. Use a longer --step, "
            "or a shorter period with --start and --end"
        )


def require_grid(history: History, grid: TimeGrid, whose: str) -> None:
    if history.grid != grid:
        ours, theirs = (
            f"steps of {each.length_text(1)}"
            + (f" from {each.text(0)[11:19]} in {each.timezone or 'no time zone'}" if not each.unit else "")
            for each in (history.grid, grid)
        )
        raise DataError(
            f"{history.source} has {ours}, but {whose} has {theirs}. Check --step, --time-format and --timezone"
        )


def on_grid(series: Series, channel: Channel, grid: TimeGrid, first: int, steps: int, takes_means: bool) -> Array:
    rows, values = grid.indices(series.times) - first, series.values
    column = np.full(steps, np.nan)
    if takes_means and channel.is_averaged:
        is_new = np.r_[True, np.diff(series.times) > 0]
        counts = np.bincount(rows[is_new], minlength=steps)
        np.divide(np.bincount(rows[is_new], values[is_new], steps), counts, out=column, where=counts > 0)
        return column
    opens_step = np.r_[True, np.diff(rows) > 0]
    if channel.on_change:  # a second change within a step takes effect from the next one
        ends_step = np.r_[opens_step[1:], True]
        carried = (values[ends_step] != values[opens_step]) & (rows[ends_step] + 1 < steps)
        column[rows[ends_step][carried] + 1] = values[ends_step][carried]
    column[rows[opens_step]] = values[opens_step]
    return column
