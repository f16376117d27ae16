"""One model for a family: trained, judged and retrained by machine. The pumps are simulated."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mpn_edge
from mpn_edge.api.reading import steps_of
from mpn_edge.evaluation.bootstrap import Bootstrap
from mpn_edge.evaluation.method_output import run_file
from mpn_edge.model.fitting.preparing import prepare
from mpn_edge.model.inputs.folds import Folds
from mpn_edge.model.inputs.windows import Windows
from mpn_edge.model.options import TrainingOptions
from mpn_edge.workflows.backtest import backtest
from mpn_runtime.model.model_file import read_model
from support import pumps
from support.processes import cli

pytestmark = pytest.mark.filterwarnings("ignore::mpn_edge.ReadingWarning")


@pytest.fixture(scope="module")
def evaluation(family_model, family):
    return mpn_edge.evaluate(family_model, family)


def test_export_says_how_it_split_and_evaluate_gives_totals_and_each_machine(family_model, evaluation, tmp_path):
    said, result = (family_model.parent / "summary.txt").read_text(), evaluation.to_dict()
    assert "split by machine" in said
    assert "Tested on 5 machines (8, 9, 10, 11 and 1 more)" in said
    own = result["methods"]["model"]["warnings"]
    assert own == {**read_model(family_model).card.test["warnings"], "intervals": own["intervals"]}
    assert (own["onsets"], result["intervals_by"]) == (15, "machine")
    assert own["f1"] > 0.8
    assert evaluation.machines.index.tolist() == ["8", "9", "10", "11", "12"]
    assert evaluation.machines.warning_onsets.tolist() == [3] * 5  # the odd ones end at their last
    assert evaluation.machines[["warning_confirmed", "warning_lapsed"]].sum().tolist() == [
        own["confirmed"],
        own["lapsed"],
    ]
    assert "machine  faults  announced" in repr(evaluation)
    evaluation.write_report(tmp_path / "r.html")
    assert "Each machine" in (tmp_path / "r.html").read_text()


def test_faults_that_begin_before_a_machines_first_prediction_are_counted_apart(family_model, evaluation):
    trend, log = pumps.frames(12)
    short = trend[trend.pump == 12].head(20).assign(pump=13)
    trend = pd.concat([trend, short])
    # Pump 2 taught the model, so it is not scored.
    early = trend[trend.pump.isin([2, 9, 13])].groupby("pump").nth(10)[["time", "pump"]].assign(fault="Trip")
    history = mpn_edge.read_history(trend, pd.concat([log, early]), like=family_model)
    result = mpn_edge.evaluate(family_model, history).to_dict()
    assert (result["onsets_while_warming_up"], result["methods"]["model"]["warnings"]["onsets"]) == (2, 15)
    assert any("leave out 2 faults" in caution for caution in result["warnings"])
    assert "leave out 2 faults" in repr(mpn_edge.train(history, batches=1, test_machines=[9, 13]))
    assert evaluation.to_dict()["onsets_while_warming_up"] == 0
    assert "leave out" not in repr(evaluation)


def test_a_machine_is_predicted_as_if_it_were_alone_also_one_that_was_never_seen(family_model, family):
    together = mpn_edge.predict(family_model, family)
    trend, log = (each[each.pump == 4].drop(columns="pump") for each in pumps.frames(12))
    alone = mpn_edge.predict(family_model, mpn_edge.read_history(trend, log, like=family_model))
    assert together.Trip["4"].isna().sum() == 29
    np.testing.assert_array_equal(together.Trip["4"], alone.Trip)


def test_folds_and_intervals_go_by_machine(family):
    windows, split, _ = prepare(steps_of(family), TrainingOptions(test_machines=("2,4,6,8,10",)))
    parts, owners = windows.parts(split), windows.history.owners
    folds = Folds.of(windows, parts)
    assert set(owners[parts.test]) == {1, 3, 5, 7, 9}
    assert not set(owners[parts.test]) & set(owners[folds.rows])
    assert not set(owners[parts.training]) & set(owners[parts.validation])
    fold_of = pd.Series(folds.fold_of(folds.rows)).groupby(owners[folds.rows])
    assert (fold_of.nunique() == 1).all()
    assert set(fold_of.first()) == {0, 1, 2, 3}
    assert len(folds.all_onsets) == 21
    assert len(folds.columns) == sum(windows.history.machines[i].steps for i in set(owners[folds.rows]))
    weights = pd.DataFrame(Bootstrap(parts.test, windows).weights.T).groupby(owners[parts.test])
    assert (weights.nunique() == 1).all(axis=None)
    assert (weights.first().sum() == 5).all()


def test_the_time_that_is_left_follows_the_wear(family_model, family):
    file = read_model(family_model)
    windows = Windows.of(steps_of(family), file.card)
    rows = np.flatnonzero(windows.usable & windows.labels[:, 0] & (windows.history.owners >= 7))
    begun_by = run_file(file.content, windows, rows).begun_by[:, 0]
    said = 1 + (1 - begun_by[:, :-1] / begun_by[:, -1:]).sum(axis=1)
    left = 1 + windows.step_labels(rows)[..., 0].argmax(axis=1)
    assert np.sqrt(((said - left) ** 2).mean()) < 0.55 * left.std()


def test_a_retraining_and_its_checkpoint_keep_the_family(family_model, family_arguments, tmp_path):
    history = mpn_edge.read_history(*family_arguments[1:4:2], like=family_model)
    model = mpn_edge.train(history, like=family_model, batches=3)
    assert "which neither has learned from; 15 faults began" in repr(model)
    model.save_checkpoint(tmp_path / "again.npz")
    old, new = read_model(family_model).card, model.export(tmp_path / "new.onnx").card
    assert new.machine_columns == old.machine_columns == ("machine", "pump")
    assert (new.training["machines"], new.test["machines"]) == (old.training["machines"], old.test["machines"])
    again = mpn_edge.Model.from_checkpoint(tmp_path / "again.npz").export(tmp_path / "again.onnx").card
    assert (again.test, again.references) == (new.test, new.references)


def test_few_machines_are_judged_by_time_and_those_that_were_not_picked_are_named_later(tmp_path):
    history = mpn_edge.read_history(*pumps.frames(3), machine_column="pump", where={"pump": "1,2,3"})
    said = repr(model := mpn_edge.train(history, batches=1))
    assert "split by time" in said
    assert "Tested on 3 machines" in said
    model.export(path := tmp_path / "few.onnx")
    assert "left out 2 machines (4, 5)" in repr(mpn_edge.read_history(*pumps.frames(5), like=path))
    assert len(mpn_edge.read_history(*pumps.frames(5), like=path, where={"pump": "*"}).machines) == 5


def test_a_backtest_scores_every_machine_once_and_counts_speak_of_cycles(tmp_path):
    trend, log = pumps.runs_to_failure()
    history = mpn_edge.read_history(trend, log, machine_column="pump", time_format="count")
    with warnings.catch_warnings(action="ignore"):
        model = mpn_edge.train(history, batches=2)
    result = mpn_edge.evaluate(model, history, backtest=2)
    result.write_report(tmp_path / "r.html")
    assert [point["machines"] for point in result.to_dict()["backtest"]] == [["1", "3", "5", "7"], ["2", "4", "6", "8"]]
    assert result.machines.warning_onsets.tolist() == [1] * 8
    assert "yesterday" not in result.methods.index
    words = f"{model!r}{result!r}" + (tmp_path / "r.html").read_text().replace("data:", "\0").split("\0")[0]
    assert "in 1,000 cycles" in words
    assert not any(word in words for word in ("a day", "1970", " s ahead"))


def test_a_backtest_of_few_machines_goes_by_time(family):
    history = steps_of(family)
    history = replace(history.with_only(history.machines[:3]), horizon=5)
    result = backtest(history, TrainingOptions(batches=1), 1, "int8").result
    assert [each["start"] for each in result["backtest"]] == [result["start"]]
    first = history.grid.index(pd.Timestamp(result["start"]).timestamp())
    assert result["methods"]["model"]["warnings"]["onsets"] == (history.states[history.indices >= first] == 1).sum()


def test_test_machines_need_a_family(history):
    with pytest.raises(mpn_edge.MpnError, match="`test_machines` goes with `machine_column`"):
        mpn_edge.train(mpn_edge.History(history), test_machines=[1])


@pytest.mark.realdata
def test_the_public_sets_are_read_as_they_are(real_data):
    folder = real_data / "machines"
    flags = "--sensors", folder / "engines/FD001_train.csv.gz", "--faults", folder / "engines/FD001_faults.csv"
    engines = json.loads(cli("check", *flags, "--machine-column", "unit", "--time-format", "count", "--json").stdout)
    assert (len(engines["machines"]), len(engines["channels"]), engines["faults"][0]["count"]) == (100, 24, 100)
    for name, options, machines, faults in (
        ("bearings", {"machine_column": "bearing", "time_format": "seconds"}, 17, 17),
        ("azure", {"machine_column": "machineID"}, 100, 761),
    ):
        found = mpn_edge.read_history(folder / name / "sensors.csv", folder / name / "faults.csv", **options)
        assert (len(found.machines), found.faults.sum(axis=None)) == (machines, faults)
