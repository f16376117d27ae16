"""What a model must beat: rules that need no training. Their warnings are judged as the model's are."""

from dataclasses import replace

import numpy as np

from mpn_edge.data.splits import ahead_counts
from mpn_edge.display.progress import bar
from mpn_edge.evaluation.method_output import MethodOutput
from mpn_edge.evaluation.sensor_limit import best_limit
from mpn_edge.model.inputs.whole_inputs import week_seconds
from mpn_edge.model.inputs.windows import Windows
from mpn_edge.scoring.scores import macro_f1
from mpn_edge.scoring.warning_scores import judge_all, judges_of, warning_f1
from mpn_export.parts import Forecasts
from mpn_runtime.arrays import Array
from mpn_runtime.model.grid import DAY

_LEVELS_TRIED = 30


def simple_baselines(windows: Windows, earlier: Array, rows: Array) -> dict[str, MethodOutput]:
    """`earlier` are the windows from which time of day and the sensor limit may learn."""
    rules = {"persistence": persistence(windows, rows)}
    if not windows.card.grid.unit:
        rules |= {"time_of_day": time_of_day(windows, earlier, rows), "yesterday": yesterday(windows, rows)}
    rules["just_cleared"] = just_cleared(windows, rows)
    return rules | ({"sensor_limit": sensor_limit(windows, earlier, rows)} if windows.card.channels else {})


def unlocalized(decisions: Array, probability: Array, horizon: int) -> Forecasts:
    """A predicted fault fills the horizon, as in the paper's baseline for localization."""
    return Forecasts(decisions, probability, probability, np.repeat(decisions[:, None], horizon, axis=1))


def _answer(windows: Windows, decisions: Array, due: Array) -> MethodOutput:
    """Like the model, a baseline warns only at the steps that a gateway predicts."""
    return MethodOutput(
        unlocalized(decisions, decisions.astype(float), windows.card.horizon), due & windows.predicted[:, None]
    )


def _delayed(windows: Windows, flags: Array, steps: int) -> Array:
    delayed = np.concatenate([np.zeros_like(flags[:steps]), flags])[: len(flags)]
    return np.asarray(delayed & (windows.history.steps_so_far >= steps)[:, None])


def persistence(windows: Windows, rows: Array) -> MethodOutput:
    """The faults that are on now stay on. It never warns."""
    is_on = windows.history.states == 1
    return _answer(windows, is_on[rows], np.zeros_like(is_on))


def yesterday(windows: Windows, rows: Array) -> MethodOutput:
    """Today goes as yesterday did: it warns half a horizon before yesterday's onset."""
    states, horizon = windows.history.states, windows.card.horizon
    # Where the horizon is longer than a day, the latest day that is wholly known stands in.
    day = max(1, round(DAY / windows.card.grid.step))
    back = day * -(-horizon // day)
    onsets = (states == 1) & _delayed(windows, states == 0, 1)
    return _answer(
        windows, _delayed(windows, windows.labels, back)[rows], _delayed(windows, onsets, back - (horizon + 1) // 2)
    )


def just_cleared(windows: Windows, rows: Array) -> MethodOutput:
    """A fault that has just gone comes back: it warns at the step at which one clears."""
    states, horizon = windows.history.states, windows.card.horizon
    was_on_lately = _delayed(windows, ahead_counts(states == 1, horizon) > 0, horizon)
    return _answer(windows, was_on_lately[rows], (states == 0) & _delayed(windows, states == 1, 1))


def sensor_limit(windows: Windows, earlier: Array, rows: Array) -> MethodOutput:
    """Each fault is warned of while its one channel is past its limit."""
    faults = bar(range(len(windows.card.faults)), "trying limits on the sensors", unit=" faults")
    limits = [best_limit(windows, earlier, fault) for fault in faults]
    past = windows.past[: len(windows.history)]
    due = np.column_stack([limit.is_crossed(past) if limit else np.zeros(len(past), bool) for limit in limits])
    texts = tuple(limit.text(windows) if limit else None for limit in limits)
    return replace(_answer(windows, due[rows], due), limits=texts)


def time_of_day(windows: Windows, earlier: Array, rows: Array) -> MethodOutput:
    """How often each fault followed this time of day in the `earlier` windows, with the best thresholds there."""
    grid, history = windows.card.grid, windows.history
    parts = zip(history.spans, np.bincount(history.owners).tolist(), strict=True)
    seconds = np.concatenate([week_seconds(grid, machine.start, count) for machine, count in parts]) % DAY
    hours, labels = (seconds // 3600).astype(int), windows.labels[earlier]
    rates = _rates(hours[earlier], labels, np.ones_like(labels), 24)
    thresholds = [
        max(np.unique(rate), key=lambda least: macro_f1((rate[hours[earlier]] >= least)[:, None], happened[:, None]))
        for rate, happened in zip(rates.T, labels.T, strict=True)
    ]
    probability = rates[hours[rows]]
    forecasts = unlocalized((probability >= thresholds) & (probability > 0), probability, windows.card.horizon)
    slots = (seconds * grid.slots_per_day / DAY).astype(int)
    chance = _rates(slots[earlier], labels, history.states[earlier] == 0, grid.slots_per_day)[slots]
    return MethodOutput(forecasts, _best_warnings(windows, chance * windows.predicted[:, None], earlier))


def _rates(slots: Array, labels: Array, among: Array, count: int) -> Array:
    """slots x faults. One window of the overall rate is added to each slot."""
    hits, seen = (
        np.column_stack([np.bincount(slots, column, count) for column in each.T]) for each in (labels & among, among)
    )
    rates: Array = (hits + hits.sum(axis=0) / np.maximum(1, seen.sum(axis=0))) / (seen + 1)
    return rates


def _best_warnings(windows: Windows, chance: Array, earlier: Array) -> Array:
    """The lowest level is that of warning all the time, so a model must beat that too."""
    period, states = windows.states_in_period_of(earlier)
    judges = judges_of(states, windows.card.horizon)

    def f1_at(level: float) -> float:
        warned = judge_all(judges, chance[period] > level)
        return float(warning_f1(*np.sum([each.counts for each in warned], axis=0)))

    levels = np.linspace(0, chance.max(), _LEVELS_TRIED, endpoint=False)[::-1]
    due: Array = chance > max(bar(levels, "trying times of day", unit=" levels"), key=f1_at)
    return due
