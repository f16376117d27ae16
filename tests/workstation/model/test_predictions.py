"""What the default model must get right."""

from dataclasses import replace

import numpy as np
import onnx
import pytest

from mpn_edge.data.load import load_history
from mpn_edge.data.records import records_of
from mpn_edge.data.request import DataRequest
from mpn_edge.evaluation.method_output import MethodOutput
from mpn_edge.evaluation.scorecard import Scorecard
from mpn_edge.model.inputs.windows import Windows
from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.training import clear_levels, train, with_false_alarm_budget
from mpn_edge.scoring.scores import macro_f1
from mpn_export.checks import run_windows
from mpn_export.exporter import sealed
from mpn_runtime.model.model_file import read_model
from support.monitors import watch
from support.processes import of_type


@pytest.mark.parametrize("changed_from", [700, 1237])
def test_changing_the_future_changes_no_earlier_prediction(changed_from, model, history):
    file, random = read_model(model), np.random.default_rng(0)
    original = replace(history, readings=history.readings[:1400], states=history.states[:1400])
    readings, states = original.readings.copy(), original.states.copy()
    readings[changed_from:] = random.permutation(readings[changed_from:])
    states[changed_from:] = 1 - states[changed_from:]
    altered = replace(original, readings=readings, states=states)

    rows = np.arange(29, 1400)
    before, after = (
        run_windows(file.content, file.card, Windows.of(h, file.card).batches(rows)) for h in (original, altered)
    )
    assert np.array_equal(before.margin[rows < changed_from], after.margin[rows < changed_from])
    assert (before.margin[rows == changed_from] != after.margin[rows == changed_from]).all()
    live = [of_type(watch(model, records_of(h)), "prediction") for h in (original, altered)]
    assert live[0][: changed_from - 29] == live[1][: changed_from - 29]


def test_it_warns_of_a_fault_that_grows_in_a_sensor_and_names_the_sensor(model, records):
    raised = [a for a in of_type(watch(model, records), "alarm") if (a["fault"], a["state"]) == ("Overheat", "raised")]
    warnings = [alarm for alarm in raised if alarm["active"] is False]
    assert len(warnings) >= max(10, 0.8 * len(raised))
    assert all("temperature" in alarm["drivers"] for alarm in warnings)
    assert sum(alarm["drivers"][0] == "temperature" for alarm in warnings) >= 0.8 * len(warnings)


def test_without_the_fault_state_it_says_so_and_still_warns(model, records):
    told, blind = (watch(model, each) for each in (records, [{**record, "faults": None} for record in records]))
    for prediction in of_type(blind, "prediction"):
        assert "fault state not reported" in prediction["warnings"]
        assert prediction["faults"]["Jam"]["active"] is None
    assert sum(a["fault"] == "Overheat" for a in of_type(blind, "alarm")) >= 0.7 * sum(
        a["fault"] == "Overheat" for a in of_type(told, "alarm")
    )


def test_a_fault_that_is_never_reported_is_no_driver(model, records, tmp_path):
    card = read_model(model).card
    everything = dict.fromkeys(("temperature", "recent Jam", "recent Overheat", "time of day"), 0.25)
    card = replace(card, relies_on=dict.fromkeys(card.labels, everything))
    (path := tmp_path / "m.onnx").write_bytes(sealed(onnx.load(model), card))
    events = watch(path, [{**record, "faults": None} for record in records])
    named = {driver for event in events for driver in event.get("drivers", ())}
    assert {"temperature"} <= named <= {"temperature", "time of day"}


def test_an_unknown_state_is_not_taken_for_health(model, records):
    def mean_probability(faults):
        predictions = of_type(watch(model, [{**record, "faults": faults} for record in records]), "prediction")
        return np.mean([prediction["faults"]["Jam"]["probability"] for prediction in predictions])

    assert mean_probability(None) > 1.2 * mean_probability([])


def test_the_first_hours_are_nearly_as_good_as_later_ones(model, history):
    file, errors = read_model(model), []
    windows = Windows.of(history, file.card)
    for first in range(3100, 3750, 37):
        part = replace(
            history,
            start=history.start + first,
            readings=history.readings[first:][:70],
            states=history.states[first:][:70],
        )
        rows = np.arange(29, 70)
        cold = run_windows(file.content, file.card, Windows.of(part, file.card).batches(rows))
        warm = run_windows(file.content, file.card, windows.batches(first + rows))
        errors.append([((each.probability - windows.labels[first + rows]) ** 2).mean() for each in (cold, warm)])
    cold_brier, warm_brier = np.mean(errors, axis=0)
    assert cold_brier < warm_brier + 0.03


def test_a_false_alarm_budget_holds_out_of_fold_and_keeps_the_probabilities(history):
    trained = train(history, TrainingOptions(batches=30, fault_feedback=False))
    unseen, calls = trained.out_of_fold, []
    rows, unlimited = unseen.rows, trained.heads.forecasts(unseen.segment, unseen.steps)
    for budget in (0, 0.3, 3):
        limited = with_false_alarm_budget(trained, budget)
        forecasts = limited.heads.forecasts(unseen.segment, unseen.steps)
        by_fault = Scorecard(
            trained.windows, rows, MethodOutput(forecasts, None, np.array([clear_levels(limited.heads)] * len(rows)))
        ).figures()[1]
        assert (by_fault["false_alarms_per_day"] <= budget).all()
        assert forecasts.probability == pytest.approx(unlimited.probability, abs=1e-6)
        calls.append(forecasts.decision.sum())
    assert calls[0] <= calls[1] <= calls[2] > calls[0]


@pytest.mark.realdata
@pytest.mark.parametrize("plant", ["5", "22"])
def test_a_short_history_does_not_lose_to_persistence(plant, real_data):
    """Four weeks to learn from, and nine to be scored on, all long before the plant's test period."""
    whole = load_history(DataRequest(plant=plant, data=real_data / "phm15"))
    rows = slice(len(whole) * 2 // 15, len(whole) * 2 // 15 + 8700)
    short = replace(whole, start=whole.start + rows.start, readings=whole.readings[rows], states=whole.states[rows])
    trained = train(short, TrainingOptions(holdout=0.69, batches=300))
    test = trained.parts.test
    labels = trained.windows.labels[test]
    assert macro_f1(trained.forecasts(test).decision, labels) >= macro_f1(short.states[test] == 1, labels) - 0.01
