"""The report's chart of the leading sensors before the past faults, as SVG."""

from typing import Any

import numpy as np

from mpn_edge.display.plotting import BLACK, BLUE, GREY, image_bytes, new_figure
from mpn_edge.evaluation.charts import short_label, unit_for
from mpn_edge.model.inputs.windows import Windows
from mpn_edge.scoring.warning_scores import WarningJudge

_MOST_PANELS, _MOST_OF_A_FAULT, _MOST_LINES = 6, 3, 20


def run_ups(windows: Windows) -> bytes | None:
    """None where the model rests on no sensor, or no such fault began in this history."""
    card, states = windows.card, windows.history.states
    onsets = [WarningJudge(column, card.horizon).onsets[-_MOST_LINES:] for column in states.T]
    if not (panels := [(fault, name) for fault, name in _leading(windows) if len(onsets[fault])][:_MOST_PANELS]):
        return None
    across = min(3, len(panels))
    down = -(-len(panels) // across)
    with new_figure(10, 3 * down) as figure:
        for number, (fault, name) in enumerate(panels, 1):
            axes: Any = figure.add_subplot(down, across, number)
            steps = np.arange(-_steps_shown(windows, card.labels[fault]), 0)
            unit, width = unit_for(len(steps) * card.grid.step / 3, card.grid)
            values = windows.past[: len(states), windows.layout.channel_columns.index(name)]
            rows = onsets[fault][:, None] + steps
            lines = np.where(steps >= -windows.history.steps_so_far[onsets[fault], None], values[rows.clip(0)], np.nan)
            usual = values[~windows.labels[:, fault] & (states[:, fault] == 0) & ~np.isnan(values)]
            if len(usual):
                axes.axhspan(*np.quantile(usual, [0.05, 0.95]), color=GREY, alpha=0.3, linewidth=0)
            axes.plot(steps * width, lines.T, color=BLUE, alpha=0.5, linewidth=0.8)
            axes.axvline(0, color=BLACK, linewidth=0.8)
            axes.set(xlabel=f"{unit} to {short_label(card.labels[fault])}", ylabel=short_label(name))
        return image_bytes(figure, "svg")


def _leading(windows: Windows) -> list[tuple[int, str]]:
    """Faults with channels of numbers: first each fault's leading one, then each one's second."""
    card, found = windows.card, []
    for fault, label in enumerate(card.labels):
        names = [name for name in card.relies_on.get(label, ()) if name in windows.layout.channel_columns]
        found += [(rank, fault, name) for rank, name in enumerate(names[:_MOST_OF_A_FAULT])]
    return [(fault, name) for _, fault, name in sorted(found)]


def _steps_shown(windows: Windows, label: str) -> int:
    card = windows.card
    slow = [each["lead_seconds"] / card.grid.step for each in card.training["slow_signs"] if each["fault"] == label]
    return int(max(card.window, 3 * card.horizon, *(1.3 * steps for steps in slow)))
