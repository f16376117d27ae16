"""Training prepares a whole history at once, and the gateway one step at a time. Both must give the same inputs."""

from dataclasses import replace

import numpy as np
import pytest

from mpn_edge.data.history import History, laid_out
from mpn_edge.model.inputs import fault_features
from mpn_edge.model.inputs.windows import Windows
from mpn_runtime.features.carried_habits import packed
from mpn_runtime.features.window import InputWindow
from mpn_runtime.model.card import HOLD_FOREVER, Channel, Fault, ModelCard
from mpn_runtime.model.grid import TimeGrid

CHANNELS = (
    Channel("plain"),
    Channel("total", kind="meter"),
    Channel("stalling", kind="meter", stall_is_missing=True, hold=1),
    Channel("mode", kind="category", categories=("a", "b", "c"), context=True),
    Channel("setpoint", context=True, hold=HOLD_FOREVER),
)


def patchy_history(grid, faults, seed, steps=1500):
    random = np.random.default_rng(seed)
    totals = random.choice([0, 1, 2, -9], (2, steps), p=[0.3, 0.4, 0.29, 0.01]).cumsum(axis=1)
    readings = np.column_stack([random.normal(size=steps), *totals, *random.integers(3, size=(2, steps))])
    readings[random.random(readings.shape) < 0.4] = np.nan
    states = ((random.random((steps, faults)) < np.geomspace(0.2, 0.004, faults)).cumsum(axis=0) % 2).astype(np.float32)
    states[random.random(states.shape) < 0.02] = np.nan
    states[300:340] = np.nan
    for first, length in ((0, 3), (500, 11), (600, 12), (700, 13), (900, 200)):
        readings[first : first + length] = states[first : first + length] = np.nan
    labels = tuple(Fault(f"F{i}") for i in range(faults))
    return History("p", "p", grid, grid.index(1_711_500_000), CHANNELS, readings, labels, states)


def assert_same_as_step_by_step(history, card):
    windows, window = Windows.of(history, card), InputWindow(card)
    for row in range(len(history)):
        window.advance(history.start + row, history.readings[row].tolist(), history.states[row].tolist())
        assert windows.predicted[row] == (window.is_warm and not window.is_stale), row
        if windows.predicted[row]:
            window.look_ahead()
            for name, whole in windows.inputs(np.array([row])).items():
                np.testing.assert_allclose(whole, window.inputs[name], 0, 2e-6 * (name == "history"), err_msg=name)
    assert windows.predicted.sum() > len(history) / 2
    return windows


@pytest.mark.parametrize(
    ("grid", "horizon", "faults", "differences"),
    [
        (TimeGrid(900, timezone="Europe/Berlin"), 10, 4, {}),  # across the change to summer time
        (TimeGrid(0.5), 1, 1, {"calendar": False}),
        (TimeGrid(7 * 60, origin=13), 24, 7, {}),
        (TimeGrid(2 * 86400), 3, 2, {"calendar": False}),
        (TimeGrid(900), 10, 3, {"history_features": 1}),
        (TimeGrid(900), 10, 3, {"fault_feedback": False, "fault_history": False}),
    ],
)
def test_a_whole_history_gives_the_inputs_of_its_steps(grid, horizon, faults, differences):
    history = patchy_history(grid, faults, seed=horizon)
    card = ModelCard("p", grid, CHANNELS, history.faults, 12, horizon, history_features=2)
    assert_same_as_step_by_step(history, replace(card, **differences))


def test_carried_habits_count_alike_and_only_for_the_months_after_their_history():
    history = patchy_history(TimeGrid(900), 3, seed=0)
    blank = ModelCard("p", history.grid, CHANNELS, history.faults, 12, 10, history_features=2)
    cold = Windows.of(history, blank)
    every = np.arange(len(history))
    card = replace(blank, habits=packed(cold.fault_features.memory, history.start + len(history) - 1))

    def differs_from_cold(weeks_later):
        later = replace(history, start=history.start + weeks_later * 672)
        return not np.array_equal(
            assert_same_as_step_by_step(later, card).fault_features[every], cold.fault_features[every]
        )

    assert [differs_from_cold(weeks) for weeks in (0, 2, 3, 15, 16)] == [False, False, True, True, False]


@pytest.mark.parametrize("block", [7, 97])
@pytest.mark.parametrize("is_family", [False, True])
def test_a_history_too_long_to_hold_gives_the_same_features_in_any_order(block, is_family, monkeypatch):
    history = patchy_history(TimeGrid(900), 3, seed=1)
    if is_family:
        history = replace(history, machines=laid_out([("a", history.start, 950), ("b", history.start, 550)]))
    card = ModelCard("p", history.grid, CHANNELS, history.faults, 12, 10, history_features=2)
    whole = Windows.of(history, card)
    monkeypatch.setattr(fault_features, "_BLOCK", block)
    monkeypatch.setattr(fault_features, "_MOST_HELD", 20_000)
    features, random = Windows.of(history, card).fault_features, np.random.default_rng(0)
    assert features.room < len(history) / 10
    for held in (np.zeros(0, int), np.arange(0, len(history), 13)):
        features.hold(held)
        for rows in (random.integers(len(history), size=40), np.arange(len(whole.history))):
            np.testing.assert_allclose(features[rows], whole.fault_features[rows], 0, 2e-6)
    if not is_family:
        np.testing.assert_allclose(features.memory.cells, whole.fault_features.memory.cells, 1e-9, 1e-12)
