"""Series and fault sources into a History. The last stage of every reader."""

from collections.abc import Container, Sequence
from dataclasses import replace

import numpy as np

from mpn_edge.data.coverage import covered
from mpn_edge.data.findings import Findings
from mpn_edge.data.gridding import better_step, check_size, choose_grid, on_grid, requested_step
from mpn_edge.data.history import History
from mpn_edge.data.limits import MAX_CHANNELS, DataError
from mpn_edge.data.logs.fault_choice import FaultGroup, faults_on_grid
from mpn_edge.data.logs.fault_states import FaultSource, Flag, Placed
from mpn_edge.data.logs.ranking import Behaviour
from mpn_edge.data.names import matching
from mpn_edge.data.period import requested_period
from mpn_edge.data.request import DataRequest
from mpn_edge.data.trends.roles import with_hold
from mpn_edge.data.trends.series import Series
from mpn_runtime.model.card import Channel
from mpn_runtime.model.grid import Count, Dial, TimeGrid
from mpn_runtime.text.wording import duration_text, listed


def assemble(
    series: Sequence[Series],
    faults: Sequence[FaultGroup],
    zone: Dial,
    request: DataRequest,
    findings: Findings,
    grid: TimeGrid | None = None,
    names: Sequence[str] = (),
    settled: Container[str] | None = None,
    like: TimeGrid | None = None,
) -> History:
    """`grid` is given where the step is known. `names` are those of a family's machines.

    The channels in `settled` are taken as they are. Without it, all are on a given grid. `like` is a model's grid,
    whose phase counts if the step is the same.
    """
    if len(series) > MAX_CHANNELS:
        raise DataError(
            f"there are {len(series):,} channels; the limit is {MAX_CHANNELS:,}. Leave some out with "
            f"--ignore{findings.family_hint}"
        )
    sources = [source for _, group in faults for source in group]
    pace = series or _sampled_flags(sources, request, zone)
    step = requested_step(request.step, zone.unit if isinstance(zone, Count) else "")
    chosen, aggregate = (grid, "first") if grid and not step else choose_grid(pace, step, zone, findings)
    if like and like != chosen and replace(chosen, origin=like.origin) == like:
        shift = duration_text(abs((chosen.origin - like.origin + like.step / 2) % like.step - like.step / 2), like.unit)
        findings.warn(
            "phase", f"the times lie {shift} off the model's steps; each counts for the nearest, as on a gateway"
        )
        chosen = like
    takes_means = (request.aggregate or aggregate) == "mean"
    machines = covered(pace, sources, names, chosen, request, findings)
    check_size(chosen, machines.values(), len(series))
    steps = sum(each.steps for each in machines.values())

    judged = [each for each in series if (not grid if settled is None else each.channel.name not in settled)]
    with_holds = {each.name: each for each in _with_holds(judged, chosen, machines, request, findings)}
    channels = [with_holds.get(each.channel.name, each.channel) for each in series]
    readings = np.full((steps, len(series)), np.nan, order="F")
    for column, (each, channel) in enumerate(zip(series, channels, strict=True)):
        for owner, own in each.by_machine().items():
            _, first, count, row = machines[owner]
            readings[row : row + count, column] = on_grid(own, channel, chosen, first, count, takes_means)
        findings.first_values[channel.name] = channel.spelled(float(each.values[0]))
        is_number = channel.kind != "category"
        low, high = (float(each.values.min()), float(each.values.max())) if is_number else (None, None)
        findings.readings[channel.name] = {"count": len(each.values), "min": low, "max": high, "unit": each.unit}

    labels, states, behaviours = faults_on_grid(faults, chosen, machines, request.top, findings)
    _note_merged_events(behaviours, chosen, steps, not (pace or grid or step or chosen.unit), findings)
    spans = tuple(machines.values())
    history = History("", "", chosen, spans[0].start, tuple(channels), readings, labels, states, findings=findings)
    return replace(history, aggregate="mean" if takes_means else "first", machines=spans if names else ())


def _sampled_flags(sources: Sequence[FaultSource], request: DataRequest, zone: Dial) -> list[Series]:
    """Without sensors, flags that are written at every step set the pace."""
    start, end = requested_period(request, zone)
    paces = (
        Series(Channel(""), each.times, each.is_on, machines=np.full(len(each.times), each.owner))
        for each in sources
        if isinstance(each, Flag) and each.is_sampled
    )
    within = (each.keeping((start <= each.times) & (each.times <= end)) for each in paces)
    return [each for each in within if len(each.times)]


def _note_merged_events(
    behaviours: list[Behaviour], grid: TimeGrid, steps: int, may_choose: bool, findings: Findings
) -> None:
    events, count = (sum(getattr(each, key) for each in behaviours) for key in ("events", "count"))
    if count < 0.8 * events:
        findings.warn(
            "merged events",
            f"events that lie close together merge on the grid: {events:,} count as {count:,} at steps of "
            f"{grid.length_text(1)}",
        )
    calm = [each for each in behaviours if not each.is_chattering]
    if may_choose and calm:
        gaps, lengths = (np.concatenate([getattr(each, key) for each in calm]) for key in ("gaps", "lengths"))
        if step := better_step(gaps, lengths, grid.step, steps * grid.step):
            why = "keeps most events apart" if step < grid.step else "looks further ahead, and loses little"
            findings.better_step = step
            findings.warn("step", f"for these events, --step {duration_text(step).replace(' ', '')} {why}")


def _with_holds(
    series: Sequence[Series], grid: TimeGrid, machines: Placed, request: DataRequest, findings: Findings
) -> list[Channel]:
    names = [each.channel.name for each in series]
    said = dict.fromkeys(matching(request.on_change, names), True) | dict.fromkeys(
        matching(request.sampled, names), False
    )
    parts, rows = [each.by_machine() for each in series], {}
    # A channel is judged on the machine that has most of it.
    owners = [max(own, key=lambda owner: len(own[owner].times)) for own in parts]
    for owner in set(owners):
        busiest = max((own[owner] for own in parts if owner in own), key=lambda each: len(each.times))
        rows[owner] = machines[owner].steps
        if not with_hold(busiest, grid.step, rows[owner], None).on_change:
            rows[owner] = len(busiest.times)  # outages of the whole logger make no channel sparse
    channels = [
        with_hold(own[owner], grid.step, rows[owner], said.get(name))
        for own, owner, name in zip(parts, owners, names, strict=True)
    ]
    if guessed := [channel.name for channel in channels if channel.on_change and channel.name not in said]:
        findings.warn(
            "on change", f"logged only on change, so each value stands until the next: {listed(guessed)}. See --sampled"
        )
    return channels
