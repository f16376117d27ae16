"""Names the inputs behind an alarm: hide one input at a time, and see how far the fault's margin falls."""

import numpy as np

from mpn_runtime.features.habits import Habits
from mpn_runtime.features.window import InputWindow
from mpn_runtime.forecast.predictor import Predictor

MOST_DRIVERS = 3
# Effects this much smaller than the strongest are mostly rounding.
_LEAST_SHARE = 0.1


def drivers_of(fault: int, window: InputWindow, predictor: Predictor) -> tuple[str, ...]:
    card, layout = window.card, window.layout
    kept = {name: buffer.copy() for name, buffer in predictor.inputs.items()}
    predictor.run()
    margin = float(predictor.margin[fault])
    effects: dict[str, float] = {}

    def measure(name: str) -> None:
        predictor.run()
        effects[name] = margin - float(predictor.margin[fault])
        for input_name, buffer in predictor.inputs.items():
            buffer[...] = kept[input_name]

    # The graph fills NaN with the training mean, so a hidden input reads as an ordinary one.
    past_start = future_start = 0
    for channel in card.channels:
        width = len(channel.columns)
        window.past[:, past_start : past_start + width] = np.nan
        past_start += width
        if channel.context:
            window.future[:, future_start : future_start + width] = np.nan
            future_start += width
        measure(channel.name)
    if card.fault_feedback:
        for other, label in enumerate(card.labels):
            window.past[:, layout.states.start + other] = 0
            if window.faults:
                window.faults.hide_recent(fault, other)
            measure(f"recent {label}")
    if card.calendar or isinstance(window.faults, Habits):
        window.past[:, layout.calendar] = np.nan
        window.future[:, future_start:] = 0
        if window.faults:
            window.faults.hide_time_of_day(fault)
        measure("time of day")

    ranked = sorted(effects, key=lambda name: -effects[name])[:MOST_DRIVERS]
    return tuple(name for name in ranked if effects[name] > max(0.0, _LEAST_SHARE * effects[ranked[0]]))
