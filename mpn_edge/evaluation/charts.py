"""The report's charts, as SVG."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from mpn_edge.data.history import runs_of
from mpn_edge.display.plotting import BLACK, BLUE, GREEN, GREY, ORANGE, image_bytes, new_figure
from mpn_edge.evaluation.scorecard import Scorecard
from mpn_edge.model.operating_point import CLEAR_SHARE
from mpn_edge.model.windows import evenly
from mpn_edge.scoring.alarm_scores import alarm_spans, judge_alarms
from mpn_runtime.arrays import Array
from mpn_runtime.model.grid import DAY
from mpn_runtime.text.spellings import SECONDS_OF_UNIT
from mpn_runtime.text.wording import printable

CLOSE_UP_STEPS = 500


def _short(label: str) -> str:
    return printable(label if len(label) <= 24 else label[:23] + "…")


def busiest_stretch(model: Scorecard) -> tuple[int, int]:
    """Where most faults began: chosen by the faults alone, so that it does not flatter the alarms."""
    onsets = np.sort(np.concatenate([each.onsets for each in model.alarms]))
    counts = np.searchsorted(onsets, onsets + CLOSE_UP_STEPS) - np.arange(len(onsets))
    first = max(int(model.rows[0]), int(onsets[counts.argmax()]) - 20) if len(onsets) else int(model.rows[0])
    return first, min(first + CLOSE_UP_STEPS, int(model.rows[-1]))


def timeline(model: Scorecard, first: int, last: int) -> bytes:
    card, history = model.windows.card, model.windows.history
    start = datetime.fromisoformat(history.time_text(first)).replace(tzinfo=None)
    start_day = (start - datetime(1970, 1, 1)) / timedelta(days=1)
    is_on = history.states[first : last + 1] == 1
    shown = [i for i, each in enumerate(model.alarms) if is_on[:, i].any() or len(each.spans)] or [0]
    with new_figure(10, 1.2 + 0.5 * len(shown)) as figure:
        axes: Any = figure.subplots()

        def draw(spans: Array, lane: float, colour: str) -> None:
            spans = spans[(spans[:, 1] > first) & (spans[:, 0] <= last)]
            days = start_day + (spans - first) * card.grid.step / DAY
            bars = [(begin, end - begin) for begin, end in days.tolist()]
            axes.broken_barh(bars, (lane, 0.36), color=colour, linewidth=0.3, rasterized=len(bars) > 400)

        for i, fault in enumerate(shown):
            outcome = model.alarms[fault]
            states, raised = history.states[:, fault], outcome.spans[:, 0]
            is_false, is_late = np.isin(raised, outcome.false_alarms), states[raised] == 1
            draw(runs_of(states == 1), i - 0.38, BLACK)
            for chosen, colour in ((is_late, GREY), (is_false, ORANGE), (~is_false & ~is_late, GREEN)):
                draw(outcome.spans[chosen], i + 0.02, colour)
        axes.set_yticks(range(len(shown)), [_short(card.labels[fault]) for fault in shown])
        axes.set(ylim=(len(shown) - 0.4, -0.6), xlim=(start_day, start_day + (last + 1 - first) * card.grid.step / DAY))
        locator = AutoDateLocator()  # type: ignore[no-untyped-call]
        axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        meanings = {BLACK: "fault on", GREEN: "alarm that warned", GREY: "alarm after the start", ORANGE: "false alarm"}
        figure.legend(
            handles=[Patch(color=c, label=text) for c, text in meanings.items()], loc="outside upper center", ncols=4
        )
        return image_bytes(figure, "svg")


def trade_off(model: Scorecard, overall: dict[str, Any]) -> bytes:
    card, states, probability = model.windows.card, model.windows.history.states, model.forecasts.probability
    days, points = len(model.rows) * card.grid.step / DAY, []
    for least in np.geomspace(0.08, 0.95, 20):
        outcomes = [
            judge_alarms(
                model.rows, alarm_spans(model.rows, each > least, each, CLEAR_SHARE * least), state, card.horizon
            )
            for each, state in zip(probability.T, states.T, strict=True)
        ]
        points.append((sum(len(o.false_alarms) for o in outcomes) / days, sum(len(o.announced) for o in outcomes)))
    share = 100 / max(1, overall["onsets"])
    with new_figure(4.8, 3.4) as figure:
        axes = figure.subplots()
        axes.plot([x for x, _ in points], [y * share for _, y in points], ".-", color=BLUE, label="other thresholds")
        axes.plot(overall["false_alarms_per_day"], overall["announced"] * share, "o", color=ORANGE, label="this model")
        axes.set(xlabel="false alarms a day, all faults", ylabel="faults announced (%)", xlim=(0, None), ylim=(0, None))
        axes.legend(loc="lower right")
        return image_bytes(figure, "svg")


def lead_times(model: Scorecard) -> bytes:
    card = model.windows.card
    unit = "hours" if card.grid.step >= 3600 else "minutes" if card.grid.step >= 60 else "seconds"
    counts = np.bincount(np.concatenate([each.lead_steps for each in model.alarms]), minlength=card.horizon)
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
    names = [_short(model.windows.card.labels[i]) for i in faults]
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
