"""The report's charts, as SVG."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from mpn_edge.data.history import runs_of
from mpn_edge.display.plotting import BLACK, BLUE, GREEN, GREY, ORANGE, image_bytes, new_figure
from mpn_edge.display.warning_text import METHOD_NAMES
from mpn_edge.evaluation.scorecard import Scorecard
from mpn_edge.model.deciding.warning_boundary import trials_of
from mpn_edge.model.inputs.windows import evenly
from mpn_edge.scoring.warning_scores import CONFIRMED, LAPSED, UNVERIFIED
from mpn_runtime.arrays import Array
from mpn_runtime.model.grid import DAY
from mpn_runtime.text.spellings import SECONDS_OF_UNIT
from mpn_runtime.text.wording import printable

CLOSE_UP_STEPS = 500
_MARKERS = {"model": "o", "yesterday": "s", "just_cleared": "^", "time_of_day": "D", "sensor_limit": "x"}


def short_label(label: str) -> str:
    return printable(label if len(label) <= 24 else label[:23] + "…")


def unit_for(seconds: float) -> str:
    return next((unit for unit in ("days", "hours", "minutes") if seconds >= SECONDS_OF_UNIT[unit]), "seconds")


def busiest_stretch(model: Scorecard) -> tuple[int, int]:
    """Where most faults began: chosen by the faults alone, so that it does not flatter the model."""
    onsets = np.sort(np.concatenate([each.onsets for each in model.alarms]))
    counts = np.searchsorted(onsets, onsets + CLOSE_UP_STEPS) - np.arange(len(onsets))
    first = max(int(model.rows[0]), int(onsets[counts.argmax()]) - 20) if len(onsets) else int(model.rows[0])
    return first, min(first + CLOSE_UP_STEPS, int(model.rows[-1]))


def _lanes(model: Scorecard, fault: int) -> dict[tuple[str, str], Array]:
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


def timeline(model: Scorecard, first: int, last: int) -> bytes:
    card, history = model.windows.card, model.windows.history
    start = datetime.fromisoformat(history.time_text(first)).replace(tzinfo=None)
    start_day = (start - datetime(1970, 1, 1)) / timedelta(days=1)
    is_on = history.states[first : last + 1] == 1
    lanes = [_lanes(model, fault) for fault in range(len(card.faults))]
    shown = [i for i, lane in enumerate(lanes) if is_on[:, i].any() or any(map(len, lane.values()))] or [0]
    with new_figure(10, 1.2 + 0.5 * len(shown)) as figure:
        axes: Any = figure.subplots()

        def draw(spans: Array, lane: float, colour: str) -> None:
            spans = spans[(spans[:, 1] > first) & (spans[:, 0] <= last)]
            days = start_day + (spans - first) * card.grid.step / DAY
            bars = [(begin, end - begin) for begin, end in days.tolist()]
            axes.broken_barh(bars, (lane, 0.36), color=colour, linewidth=0.3, rasterized=len(bars) > 400)

        for i, fault in enumerate(shown):
            draw(runs_of(history.states[:, fault] == 1), i - 0.38, BLACK)
            for (colour, _), spans in lanes[fault].items():
                draw(spans, i + 0.02, colour)
        axes.set_yticks(range(len(shown)), [short_label(card.labels[fault]) for fault in shown])
        axes.set(ylim=(len(shown) - 0.4, -0.6), xlim=(start_day, start_day + (last + 1 - first) * card.grid.step / DAY))
        locator = AutoDateLocator()  # type: ignore[no-untyped-call]
        axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        handles = [Patch(color=colour, label=text) for colour, text in ((BLACK, "fault on"), *reversed(lanes[0]))]
        figure.legend(handles=handles, loc="outside upper center", ncols=4)
        return image_bytes(figure, "svg")


def trade_off(model: Scorecard, methods: dict[str, Any]) -> bytes:
    assert model.forecasts.begun_by is not None
    onsets, confirmed, lapsed = trials_of(model.windows, model.rows, model.forecasts.begun_by).counts.sum(axis=1).T
    days = len(model.rows) * model.windows.card.grid.step / DAY
    with new_figure(4.8, 3.4) as figure:
        axes = figure.subplots()
        axes.plot(lapsed / days, 100 * confirmed / np.maximum(onsets, 1), "-", color=BLUE, label="other boundaries")
        for name in filter(methods.__contains__, _MARKERS):
            own, colour = methods[name]["warnings"], ORANGE if name == "model" else BLACK
            point = own["false_per_day"], 100 * (own["announced"] or 0)
            axes.plot(*point, _MARKERS[name], color=colour, label=METHOD_NAMES[name])
        axes.set(xlabel="false warnings a day", ylabel="faults announced (%)", xlim=(0, None), ylim=(0, None))
        axes.legend(loc="lower right", fontsize=9)
        return image_bytes(figure, "svg")


def lead_times(model: Scorecard) -> bytes:
    card, outcomes = model.windows.card, model.warnings.by_fault if model.warnings else model.alarms
    unit = unit_for(card.grid.step)
    counts = np.bincount(np.concatenate([each.lead_steps for each in outcomes]), minlength=card.horizon)
    width = card.grid.step / SECONDS_OF_UNIT[unit]
    with new_figure(4.8, 3.4) as figure:
        axes = figure.subplots()
        axes.bar(np.arange(len(counts)) * width, counts, 0.85 * width, color=BLUE)
        axes.set(xlabel=f"{unit} of warning", ylabel="faults announced", ylim=(0, max(1, counts.max()) * 1.05))
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        return image_bytes(figure, "svg")


def reliability(bins: list[dict[str, float]]) -> bytes:
    with new_figure(4.8, 3.4) as figure:
        axes = figure.subplots()
        axes.plot([0, 100], [0, 100], "--", color=GREY, label="perfect")
        axes.plot(
            [100 * b["predicted"] for b in bins],
            [100 * b["observed"] for b in bins],
            "o-",
            color=BLUE,
            label="this model",
        )
        axes.set(xlabel="the model said (%)", ylabel="the fault came (%)")
        axes.legend(loc="upper left")
        return image_bytes(figure, "svg")


def embedding(model: Scorecard) -> bytes:
    """The paper's plot of g for two faults. The margin is g, scaled and shifted so that the decision lies at zero."""
    faults = np.argsort(-model.labels.sum(axis=0) * ~model.labels.all(axis=0), kind="stable")[:2]
    shown = evenly(np.arange(len(model.rows)), 2500)
    names = [short_label(model.windows.card.labels[i]) for i in faults]
    margin, labels = model.forecasts.margin[shown][:, faults], model.labels[shown][:, faults]
    if len(faults) == 1:
        margin = np.column_stack([margin, np.random.default_rng(0).uniform(-1, 1, len(shown))])
    kinds = labels @ (1 << np.arange(len(faults)))
    with new_figure(4.8, 3.8) as figure:
        axes = figure.subplots()
        texts = ["none came", *(f"{name} came" for name in names), "both came"]
        for kind, colour in enumerate((GREY, BLUE, ORANGE, BLACK)[: 2 ** len(faults)]):
            x, y = margin[kinds == kind].T
            axes.scatter(x, y, s=7, color=colour, alpha=0.6, linewidths=0, label=texts[kind], rasterized=True)
        axes.axvline(0, color=BLACK, linewidth=0.6)
        axes.set_xlabel(f"margin of {names[0]}")
        if len(faults) == 2:
            axes.axhline(0, color=BLACK, linewidth=0.6)
            axes.set_ylabel(f"margin of {names[1]}")
        else:
            axes.set_yticks([])
        figure.legend(loc="outside upper center", ncols=2, markerscale=2.5, fontsize=9)
        return image_bytes(figure, "svg")
