"""Which steps a history covers: those of its readings, or of its log; in a family, each machine's own."""

from collections.abc import Sequence

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_edge.data.history import History, laid_out
from mpn_edge.data.limits import DataError
from mpn_edge.data.logs.fault_states import Events, FaultSource, Placed
from mpn_edge.data.period import requested_period, span_text
from mpn_edge.data.request import DataRequest
from mpn_edge.data.trends.series import Series
from mpn_runtime.arrays import Array
from mpn_runtime.model.grid import DAY, Dial, TimeGrid
from mpn_runtime.text.wording import counted, listed

_Periods = dict[int, tuple[int, int]]  # the first and the last step, by owner


def covered(
    pace: Sequence[Series],
    sources: Sequence[FaultSource],
    names: Sequence[str],
    grid: TimeGrid,
    request: DataRequest,
    findings: Findings,
) -> Placed:
    """`names` are those of a family's machines."""
    times: dict[int, tuple[float, float]] = {}
    for owner, own in (pair for each in pace for pair in each.by_machine().items()):
        start, end = times.get(owner, (np.inf, -np.inf))
        times[owner] = min(start, own.times[0]), max(end, own.times[-1])
    periods = {owner: (grid.index(start), grid.index(end)) for owner, (start, end) in sorted(times.items())}
    if not pace:
        periods = _periods_of_log(sources, len(names) or 1, grid, request)
    elif names:
        periods = _with_last_faults(periods, sources, names, grid, request, findings)
    else:
        _check_overlap(sources, *times[0], grid.dial, findings)
    spans = ((names[owner] if names else "", first, last - first + 1) for owner, (first, last) in periods.items())
    return dict(zip(periods, laid_out(spans), strict=True))


def _periods_of_log(sources: Sequence[FaultSource], count: int, grid: TimeGrid, request: DataRequest) -> _Periods:
    """A machine without faults is taken to be running. But each has a count of its own, which ends with its log."""
    first, last = map(grid.index, _period_of_log(sources, grid, request))
    if not grid.unit:
        return dict.fromkeys(range(count), (first, last))
    ends = {owner: max(starts.max(), ends[np.isfinite(ends)].max(initial=0)) for owner, (starts, ends) in _own(sources)}
    return {owner: (first, min(last, max(first, grid.index(end)))) for owner, end in ends.items()}


def _own(sources: Sequence[FaultSource]) -> list[tuple[int, tuple[Array, Array]]]:
    """Each machine's starts and ends."""
    by_owner: dict[int, list[FaultSource]] = {}
    for source in sources:
        by_owner.setdefault(source.owner, []).append(source)
    return [(owner, _event_times(by_owner[owner])) for owner in sorted(by_owner)]


def _with_last_faults(
    periods: _Periods,
    sources: Sequence[FaultSource],
    names: Sequence[str],
    grid: TimeGrid,
    request: DataRequest,
    findings: Findings,
) -> _Periods:
    """A machine that fails stops sending, so its failure may be logged a little after its last reading."""
    logged, asked = [each for each in sources if isinstance(each, Events)], requested_period(request, grid.dial)
    inside, outside = 0, dict[str, int]()
    for owner, (starts, ends) in _own(logged):
        is_asked = (asked[0] <= ends) & (starts <= asked[1])
        if owner not in periods:
            if is_asked.any():
                findings.unread_machines += [names[owner]]
            continue
        (first, last), steps = periods[owner], grid.indices(starts[is_asked])
        if len(after := steps[(last < steps) & (steps <= last + History.window)]):
            periods[owner] = first, (last := int(after.min()))
        misses = int(((steps > last) | (ends[is_asked] < grid.seconds(first - 0.5))).sum())
        inside, outside = inside + len(steps) - misses, outside | ({names[owner]: misses} if misses else {})
    if findings.unread_machines:
        unread = listed(findings.unread_machines)
        findings.warn("unread", f"left out these machines, which have faults but no readings: {unread}")
    if outside:
        text = f"{counted(sum(outside.values()), 'fault')} outside the time of the machine's readings"
        text += f" ({listed(outside, 4)})"
        if not inside:
            raise DataError(
                f"the fault log does not overlap the sensors in time: it has only {text}. Export both for the same "
                f"period, and check {'--time-column' if grid.unit else '--day-first, --month-first and --timezone'}"
            )
        findings.warn("outside", f"left out {text}")
    if logged:
        first, last = min(each[0] for each in periods.values()), max(each[1] for each in periods.values())
        _check_overlap([] if grid.unit else logged, grid.seconds(first), grid.seconds(last + 1), grid.dial, findings)
    return periods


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
    midnight = 0.0 if grid.unit else midnight
    start, end = requested_period(request, grid.dial)
    if max(start, midnight) > min(end, latest):
        raise DataError(
            f"--start and --end leave nothing of the log, which covers {span_text(earliest, latest, grid.dial)}"
        )
    return max(start, midnight), min(end, latest)


def _check_overlap(sources: Sequence[FaultSource], start: float, end: float, zone: Dial, findings: Findings) -> None:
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
