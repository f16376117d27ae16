"""The report's charts, as SVG."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from mpn_edge.display.plotting import BLACK, BLUE, GREY, ORANGE, image_bytes, new_figure
from mpn_edge.display.warning_text import METHOD_NAMES
from mpn_edge.evaluation.scorecard import Scorecard
from mpn_edge.model.deciding.warning_boundary import trials_of
from mpn_edge.model.inputs.windows import evenly
from mpn_runtime.model.grid import TimeGrid
from mpn_runtime.text.spellings import SECONDS_OF_UNIT
from mpn_runtime.text.wording import per_text, printable

_MARKERS = {"model": "o", "yesterday": "s", "just_cleared": "^", "time_of_day": "D", "sensor_limit": "x"}


def short_label(label: str) -> str:
    return printable(label if len(label) <= 24 else label[:23] + "…")


def unit_for(seconds: float, grid: TimeGrid) -> tuple[str, float]:
    """For an axis: its unit, and how many of those make a step."""
    if grid.unit:
        return f"{grid.unit}s", grid.step
    unit = next((unit for unit in ("days", "hours", "minutes") if seconds >= SECONDS_OF_UNIT[unit]), "seconds")
    return unit, grid.step / SECONDS_OF_UNIT[unit]


def trade_off(model: Scorecard, methods: dict[str, Any]) -> bytes:
    assert model.forecasts.begun_by is not None
    onsets, confirmed, lapsed = trials_of(model.windows, model.rows, model.forecasts.begun_by).counts.sum(axis=1).T
    grid = model.windows.card.grid
    days = grid.days(len(model.rows))
    with new_figure(4.8, 3.4) as figure:
        axes = figure.subplots()
        axes.plot(lapsed / days, 100 * confirmed / np.maximum(onsets, 1), "-", color=BLUE, label="other boundaries")
        for name in filter(methods.__contains__, _MARKERS):
            own, colour = methods[name]["warnings"], ORANGE if name == "model" else BLACK
            point = own["false_per_day"], 100 * (own["announced"] or 0)
            axes.plot(*point, _MARKERS[name], color=colour, label=METHOD_NAMES[name])
        axes.set(
            xlabel=f"false warnings {per_text(grid.unit)}",
            ylabel="faults announced (%)",
            xlim=(0, None),
            ylim=(0, None),
        )
        axes.legend(loc="lower right", fontsize=9)
        return image_bytes(figure, "svg")


def lead_times(model: Scorecard) -> bytes:
    card, outcomes = model.windows.card, model.warnings.by_fault if model.warnings else model.alarms
    unit, width = unit_for(card.grid.step, card.grid)
    counts = np.bincount(np.concatenate([each.lead_steps for each in outcomes]), minlength=card.horizon)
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
