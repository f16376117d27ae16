"""Series and fault sources into a History. The last stage of every reader."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_edge.data.gridding import better_step, check_size, choose_grid, on_grid, requested_step
from mpn_edge.data.history import History
from mpn_edge.data.limits import MAX_CHANNELS, DataError
from mpn_edge.data.logs.fault_choice import Group, faults_on_grid
from mpn_edge.data.logs.fault_states import Events, FaultSource, Flag
from mpn_edge.data.logs.ranking import Behaviour
from mpn_edge.data.names import matching
from mpn_edge.data.period import requested_period, span_text
from mpn_edge.data.request import DataRequest
from mpn_edge.data.trends.roles import with_hold
from mpn_edge.data.trends.series import Series
from mpn_runtime.arrays import Array
from mpn_runtime.model.card import Channel
from mpn_runtime.model.grid import DAY, TimeGrid
from mpn_runtime.text.wording import duration_text, listed
from mpn_runtime.text.zones import zone_name


def assemble(
    series: Sequence[Series],
    faults: Sequence[Group],
    zone: tzinfo | None,
    request: DataRequest,
    findings: Findings,
    grid: TimeGrid | None = None,
) -> History:
    """`grid` is for data sets whose step is known; their channels are taken as they are."""
    if len(series) > MAX_CHANNELS:
        raise DataError(
            f"there are {len(series):,} channels; the limit is {MAX_CHANNELS:,}. Leave some out with --ignore"
        )
    sources = [source for _, group in faults for source in group]
    pace = series or _sampled_flags(sources, request, zone)
    step, timezone = requested_step(request.step), zone_name(zone) if zone else None
    chosen, aggregate = (grid, "first") if grid and not step else choose_grid(pace, step, timezone, findings)
    takes_means = (request.aggregate or aggregate) == "mean"
    if pace:
        start, end = min(each.times[0] for each in pace), max(each.times[-1] for each in pace)
        _check_overlap(sources, start, end, zone, findings)
    else:
        start, end = _period_of_log(sources, chosen, request)
    first, last = chosen.index(start), chosen.index(end)
    check_size(chosen, first, last, len(series))
    steps = last - first + 1

    channels = [each.channel for each in series] if grid else _with_holds(series, chosen, steps, request, findings)
    readings = np.empty((steps, len(series)), order="F")
    for column, (each, channel) in enumerate(zip(series, channels, strict=True)):
        readings[:, column] = on_grid(each, channel, chosen, first, steps, takes_means)
        is_number = channel.kind != "category"
        low, high = (float(each.values.min()), float(each.values.max())) if is_number else (None, None)
        findings.readings[channel.name] = {"count": len(each.values), "min": low, "max": high, "unit": each.unit}
    labels, states, behaviours = faults_on_grid(faults, chosen, first, steps, request.top, findings)
    _note_merged_events(behaviours, chosen, steps, not (pace or grid or step), findings)
    history = History("", "", chosen, first, tuple(channels), readings, labels, states, findings=findings)
    return replace(history, aggregate="mean") if takes_means else history


def _sampled_flags(sources: Sequence[FaultSource], request: DataRequest, zone: tzinfo | None) -> list[Series]:
    """Without sensors, flags that are written at every step set the pace."""
    start, end = requested_period(request, zone)
    flags = [(each, (start <= each.times) & (each.times <= end)) for each in sources if isinstance(each, Flag)]
    return [Series(Channel(""), f.times[kept], f.is_on[kept]) for f, kept in flags if f.is_sampled and kept.any()]


def _note_merged_events(
    behaviours: list[Behaviour], grid: TimeGrid, steps: int, may_choose: bool, findings: Findings
) -> None:
    events, count = (sum(getattr(each, key) for each in behaviours) for key in ("events", "count"))
    if count < 0.8 * events:
        findings.warn(
            "merged events",
            f"events that lie close together merge on the grid: {events:,} count as {count:,} at steps of "
            f"{duration_text(grid.step)}",
        )
    calm = [each for each in behaviours if not each.is_chattering]
    if may_choose and calm:
        gaps, lengths = (np.concatenate([getattr(each, key) for each in calm]) for key in ("gaps", "lengths"))
        if step := better_step(gaps, lengths, grid.step, steps * grid.step):
            why = "keeps most events apart" if step < grid.step else "looks further ahead, and loses little"
            findings.better_step = step
            findings.warn("step", f"for these events, --step {duration_text(step).replace(' ', '')} {why}")


def _with_holds(
    series: Sequence[Series], grid: TimeGrid, steps: int, request: DataRequest, findings: Findings
) -> list[Channel]:
    names = [each.channel.name for each in series]
    said = dict.fromkeys(matching(request.on_change, names), True) | dict.fromkeys(
        matching(request.sampled, names), False
    )
    busiest = max(series, key=lambda each: len(each.times), default=None)
    rows = steps
    if busiest is not None and not with_hold(busiest, grid.step, steps, None).on_change:
        rows = len(busiest.times)  # outages of the whole logger make no channel sparse
    channels = [with_hold(each, grid.step, rows, said.get(each.channel.name)) for each in series]
    if guessed := [channel.name for channel in channels if channel.on_change and channel.name not in said]:
        findings.warn(
            "on change", f"logged only on change, so each value stands until the next: {listed(guessed)}. See --sampled"
        )
    return channels


def _event_times(sources: Sequence[FaultSource]) -> tuple[Array, Array]:
    pairs = [(s.starts, s.ends) if isinstance(s, Events) else (s.times, s.times) for s in sources]
    return np.concatenate([[], *(pair[0] for pair in pairs)]), np.concatenate([[], *(pair[1] for pair in pairs)])


def _period_of_log(sources: Sequence[FaultSource], grid: TimeGrid, request: DataRequest) -> tuple[float, float]:
    """From the day of the earliest end, since a start may date from long before the log was kept."""
    starts, ends = _event_times(sources)
    if not len(starts):
        raise DataError("there are no sensor readings and no faults, so there is no history")
    ends = ends[np.isfinite(ends)]
    earliest, latest = (ends if len(ends) else starts).min(), max(starts.max(), ends.max(initial=-np.inf))
    midnight = grid.seconds(grid.index(earliest)) - grid.week_second(grid.index(earliest)) % DAY
    start, end = requested_period(request, grid.zone)
    if max(start, midnight) > min(end, latest):
        raise DataError(
            f"--start and --end leave nothing of the log, which covers {span_text(earliest, latest, grid.zone)}"
        )
    return max(start, midnight), min(end, latest)


def _check_overlap(
    sources: Sequence[FaultSource], start: float, end: float, zone: tzinfo | None, findings: Findings
) -> None:
    starts, ends = _event_times(sources)
    if not len(starts):
        return
    ends = np.where(np.isfinite(ends), ends, starts)
    ranges = f"the sensors cover {span_text(start, end, zone)}, the faults {span_text(starts.min(), ends.max(), zone)}"
    if starts.min() > end or ends.max() < start:
        raise DataError(
            f"the fault log does not overlap the sensors in time: {ranges}. Export both for the same period, and "
            "check --day-first, --month-first and --timezone"
        )
    if len(starts) >= 10 and min(end, ends.max()) - max(start, starts.min()) < 0.6 * (end - start):
        findings.warn(
            "short log", f"{ranges}. Time outside the log counts as free of faults; --start and --end leave it out"
        )
