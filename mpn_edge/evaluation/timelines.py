"""The report's timelines of faults and warnings, as SVG. They have a lane for each fault, or for each machine."""

from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.patches import Patch

from mpn_edge.data.history import runs_of
from mpn_edge.display.plotting import BLACK, GREEN, GREY, ORANGE, image_bytes, new_figure
from mpn_edge.evaluation.charts import short_label
from mpn_edge.evaluation.scorecard import Scorecard
from mpn_edge.scoring.warning_scores import CONFIRMED, LAPSED, UNVERIFIED
from mpn_runtime.arrays import Array
from mpn_runtime.model.grid import EPOCH, TimeGrid

CLOSE_UP_STEPS = 500
MOST_MACHINES = 40
ON = BLACK, "fault on"


class Lane(NamedTuple):
    """One row of a timeline."""

    name: str
    spans: dict[tuple[str, str], Array]  # by colour and meaning, in steps of the grid

    @property
    def bars(self) -> int:
        return sum(map(len, self.spans.values()))


def whole_period(model: Scorecard) -> bytes:
    history, period = model.windows.history, model.windows.period_of(model.rows)
    if not history.machines:
        return _of_faults(model, int(model.rows[0]), int(model.rows[-1]))
    by_fault, lanes = [_spans(model, fault) for fault in range(len(history.faults))], []
    pooled = {kind: np.vstack([each[kind] for each in by_fault]) for kind in by_fault[0]}
    for machine in history.machines:
        if len(rows := machine.row + np.flatnonzero(period[machine.rows])):
            own = _within(pooled, int(rows[0]), int(rows[-1]))
            lanes.append(Lane(machine.name, {kind: own[kind] + machine.start - machine.row for kind in own}))
    shown = sorted(np.argsort([-lane.bars for lane in lanes], kind="stable")[:MOST_MACHINES])
    steps = history.indices[period]
    return drawn([lanes[i] for i in shown], history.grid, int(steps.min()), int(steps.max()) + 1)


def busiest_stretch(model: Scorecard) -> bytes:
    """Where most faults began: chosen by the faults alone, so that it does not flatter the model."""
    onsets = np.sort(np.concatenate([each.onsets for each in model.alarms]))
    counts = np.searchsorted(onsets, onsets + CLOSE_UP_STEPS) - np.arange(len(onsets))
    first = max(int(model.rows[0]), int(onsets[counts.argmax()]) - 20) if len(onsets) else int(model.rows[0])
    return _of_faults(model, first, min(first + CLOSE_UP_STEPS, int(model.rows[-1])))


def _of_faults(model: Scorecard, first: int, last: int) -> bytes:
    history, lanes = model.windows.history, []
    for fault, label in enumerate(model.windows.card.labels):
        own = _within(_spans(model, fault), first, last)
        lanes.append(Lane(label, {kind: spans + history.start for kind, spans in own.items()}))
    shown = [lane for lane in lanes if lane.bars] or lanes[:1]
    return drawn(shown, history.grid, history.start + first, history.start + last)


def _within(spans: dict[tuple[str, str], Array], first: int, last: int) -> dict[tuple[str, str], Array]:
    return {kind: own[(own[:, 1] > first) & (own[:, 0] <= last)] for kind, own in spans.items()}


def _spans(model: Scorecard, fault: int) -> dict[tuple[str, str], Array]:
    return {ON: runs_of(model.windows.history.states[:, fault] == 1)} | _calls(model, fault)


def _calls(model: Scorecard, fault: int) -> dict[tuple[str, str], Array]:
    """(colour, meaning) -> spans. A file without warnings is shown by its alarms."""
    if model.warnings:
        warned = model.warnings.by_fault[fault]
        spans = np.column_stack([warned.raised, warned.ended])
        kinds = {UNVERIFIED: (GREY, "unverified"), LAPSED: (ORANGE, "lapsed"), CONFIRMED: (GREEN, "warning came true")}
        return {kind: spans[warned.ending == ending] for ending, kind in kinds.items()}
    outcome = model.alarms[fault]
    is_false = np.isin(outcome.spans[:, 0], outcome.false_alarms)
    is_late = model.windows.history.states[outcome.spans[:, 0], fault] == 1
    return {
        (GREY, "alarm after the start"): outcome.spans[is_late],
        (ORANGE, "false alarm"): outcome.spans[is_false],
        (GREEN, "alarm before the start"): outcome.spans[~is_false & ~is_late],
    }


def on_axis(grid: TimeGrid, step: int) -> tuple[float, float]:
    """Where this step lies, and a step's width: in counts, or in days by the plant's clock."""
    if grid.unit:
        return grid.seconds(step), grid.step
    moment = datetime.fromisoformat(grid.text(step)).replace(tzinfo=None)
    return (moment - EPOCH) / timedelta(days=1), grid.days(1)


def set_time_axis(axes: Any, grid: TimeGrid, start: float, end: float) -> None:
    axes.set_xlim(start, end)
    if grid.unit:
        axes.set_xlabel(f"{grid.unit}s")
    else:
        locator = AutoDateLocator()  # type: ignore[no-untyped-call]
        axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def drawn(lanes: list[Lane], grid: TimeGrid, first: int, last: int) -> bytes:
    start, width = on_axis(grid, first)
    with new_figure(10, 1.2 + (0.5 if len(lanes) < 12 else 0.25) * len(lanes)) as figure:
        axes: Any = figure.subplots()
        for i, lane in enumerate(lanes):
            for kind, spans in lane.spans.items():
                bars = [(begin, end - begin) for begin, end in (start + (spans - first) * width).tolist()]
                band = i - 0.38 if kind == ON else i + 0.02, 0.36
                axes.broken_barh(bars, band, color=kind[0], linewidth=0.3, rasterized=len(bars) * len(lanes) > 2000)
        axes.set_yticks(range(len(lanes)), [short_label(lane.name) for lane in lanes])
        axes.set_ylim(len(lanes) - 0.4, -0.6)
        set_time_axis(axes, grid, start, start + (last + 1 - first) * width)
        on, *calls = (Patch(color=colour, label=text) for colour, text in lanes[0].spans)
        figure.legend(handles=[on, *reversed(calls)], loc="outside upper center", ncols=4)
        return image_bytes(figure, "svg")
