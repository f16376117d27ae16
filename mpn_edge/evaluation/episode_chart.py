"""The report's picture of unusual behaviour, as SVG: the episodes over the score and the channels behind them."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpn_edge.data.history import runs_of
from mpn_edge.display.plotting import BLACK, BLUE, GREY, ORANGE, image_bytes, new_figure
from mpn_edge.evaluation.charts import short_label
from mpn_edge.evaluation.episodes import FoundEpisodes
from mpn_edge.evaluation.timelines import MOST_MACHINES, ON, Lane, drawn, on_axis, set_time_axis
from mpn_runtime.arrays import Array

_MOST_CHANNELS, _POINTS = 4, 1000


def episode_chart(parts: Sequence[FoundEpisodes]) -> bytes:
    """The last part is the scored one."""
    windows = parts[0].windows
    history, grid = windows.history, windows.card.grid
    rows, is_open = np.sort(np.concatenate([each.rows for each in parts])), np.any([p.is_open for p in parts], axis=0)
    is_on, steps = (history.states == 1).any(axis=1), history.indices
    if history.machines:
        kinds = {ON: is_on, (GREY, "watched"): np.isin(np.arange(len(history)), rows), (ORANGE, "unusual"): is_open}
        lanes = [
            Lane(machine.name, {kind: runs_of(mask[machine.rows]) + machine.start for kind, mask in kinds.items()})
            for machine in history.machines
        ]
        busiest = np.argsort([-is_open[machine.rows].sum() for machine in history.machines], kind="stable")
        shown = [lanes[i] for i in sorted(busiest[:MOST_MACHINES])]
        return drawn(shown, grid, int(steps[rows].min()), int(steps[rows].max()) + 1)

    named = Counter(channel.name for each in parts for episode in each.episodes for channel in episode.channels)
    numbers = [channel.name for channel in windows.card.channels if channel.kind != "category"]
    names = sorted(numbers, key=lambda name: -named[name])[:_MOST_CHANNELS]
    scores, span = np.full(len(history), np.nan), slice(int(rows[0]), int(rows[-1]) + 1)
    for each in parts:
        scores[each.rows] = each.scores
    start, width = on_axis(grid, int(steps[span.start]))
    with new_figure(10, 2.2 + 1.1 * len(names)) as figure:
        panels: Any = figure.subplots(1 + len(names), squeeze=False, sharex=True)[:, 0]
        columns = [windows.past[span, windows.layout.past.index(name)] for name in names]
        for axes, name, values in zip(panels, ["score", *names], [scores[span].clip(0.1), *columns], strict=True):
            places, low, high = _envelope(values)
            axes.fill_between(start + places * width, low, high, color=BLUE, linewidth=0.7)
            axes.set_title(short_label(name), loc="left", fontsize=9, pad=2)
            _shade(axes, is_open[span], (start, width), (0, 1), color=ORANGE, alpha=0.35, label="unusual")
        panels[0].set_yscale("log")
        panels[0].yaxis.set(major_formatter="{x:g}", minor_formatter="")
        panels[0].axhline(1, color=GREY, linestyle="--", label="limit of normal")
        if is_on[span].any():
            _shade(panels[0], is_on[span], (start, width), (0, 0.08), color=BLACK, label=ON[1])
        if len(parts) > 1:
            tested = start + (parts[-1].rows[0] - span.start) * width
            panels[0].axvline(tested, color=BLACK, linestyle=":", label="the test begins")
        set_time_axis(panels[-1], grid, start, start + (span.stop - span.start) * width)
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
        return image_bytes(figure, "svg")


def _envelope(values: Array) -> tuple[Array, Array, Array]:
    """The lowest and the highest of each stretch, as a thinned line would lose the peaks."""
    firsts = np.unique(np.linspace(0, len(values), _POINTS, endpoint=False).astype(int))
    return firsts, np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)


def _shade(axes: Any, mask: Array, axis: tuple[float, float], band: tuple[float, float], **style: Any) -> None:
    bars = [(axis[0] + begin * axis[1], (end - begin) * axis[1]) for begin, end in runs_of(mask).tolist()]
    axes.broken_barh(bars, band, transform=axes.get_xaxis_transform(), linewidth=0.8, **style)
