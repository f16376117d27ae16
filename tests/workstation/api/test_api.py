import ast
import inspect
import json
import re
import subprocess
import sys
from dataclasses import fields, replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import onnx
import pandas as pd
import pytest
import torch

import mpn_edge
from mpn_edge.api.python_terms import with_arguments
from mpn_edge.api.reading import steps_of
from mpn_edge.data.records import records_of
from mpn_edge.data.request import DataRequest
from mpn_edge.model.options import TrainingOptions
from mpn_runtime.model.model_file import read_model
from support import plant
from support.monitors import watch
from support.processes import cli, of_type
from support.tables import ALARMS, TREND, assert_twins

ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="module")
def whole(plant_files):
    frames = (pd.read_csv(plant_files / name) for name in ("trend.csv", "alarms.csv"))
    return mpn_edge.read_history(*frames, context=["setpoint"], name="trend")


def test_the_docs_page_runs(tmp_path, monkeypatch, capsys):
    trend, alarms = plant.frames(2000)
    trend.to_csv(tmp_path / "trend.csv", index=False)
    alarms.to_excel(tmp_path / "alarms.xlsx", index=False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mpn_edge.model.fitting.fit_default.BATCHES", 20)
    page, names = (ROOT / "docs/python.md").read_text(), {}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    printed = capsys.readouterr().out
    assert names["evaluation"].verdict in printed
    assert re.search(r"# \.\.\. (.*) \.\.\.", page)[1] in printed
    assert (read_model(tmp_path / "plant.onnx").card.horizon, names["forecasts"].shape) == (12, (2000, 2))
    assert names["when"].shape == names["steps"].shape
    assert names["search"].best_params_ == {"l2": 0.01}
    assert all(f"`{name}" in page for name in mpn_edge.__all__)


def test_a_model_from_dataframes_equals_the_commands_from_the_files(whole, hasty_model, tmp_path):
    model = hasty_model
    threads, random_state = torch.get_num_threads(), torch.get_rng_state()
    trained = mpn_edge.train(whole, batches=5)
    exported = trained.export(tmp_path / "m.onnx")
    assert onnx.load(exported.path).graph == onnx.load(model).graph
    assert replace(read_model(exported.path).card, source="trend.csv, alarms.csv") == read_model(model).card
    assert exported.card.test["verdict"] in repr(trained)
    assert mpn_edge.predict(trained, whole).equals(mpn_edge.predict(exported, whole))
    assert torch.get_num_threads() == threads
    assert torch.equal(torch.get_rng_state(), random_state)


def test_evaluate_gives_what_the_command_prints(whole, model, plant_arguments):
    evaluation = mpn_edge.evaluate(model, whole)
    printed = json.loads(cli("evaluate", "--model", model, *plant_arguments, "--json").stdout)
    assert evaluation.to_dict() | {"source": printed["source"]} == printed
    assert evaluation.methods.loc["model", "macro_f1"] == printed["methods"]["model"]["macro_f1"]
    assert evaluation.faults.loc["Jam", "f1"] == printed["methods"]["model"]["faults"]["Jam"]["f1"]


def test_predict_gives_what_a_gateway_says(whole, model):
    forecasts = mpn_edge.predict(model, whole)
    said = of_type(watch(model, records_of(steps_of(whole))), "prediction")
    assert forecasts[:29].isna().all(axis=None)
    assert [time.isoformat() for time in forecasts.index[29:]] == [each["time"] for each in said]
    for label in ("Jam", "Overheat"):
        live = [each["faults"][label]["probability"] for each in said]
        assert forecasts[label][29:].tolist() == pytest.approx(live, abs=0.000051)


def test_predict_from_sensors_alone_says_what_it_lacks(model):
    with pytest.warns(mpn_edge.ReadingWarning) as caught:
        forecasts = mpn_edge.predict(model, mpn_edge.read_history(TREND.drop(columns="pressure")))
    assert "lacks these channels of the model: pressure" in str(caught[0].message)
    assert "no faults" in str(caught[1].message)
    assert forecasts[29:].notna().all(axis=None)


FRAMES = {
    "a column of times": TREND,
    "an index of times": TREND.set_index("time"),
    "an index with no name": TREND.set_index("time").rename_axis(None),
    "an index of text": TREND.astype({"time": str}).set_index("time").rename_axis(None),
    "periods": TREND.set_index("time").to_period("15min"),
    "nanoseconds": TREND.astype({"time": "datetime64[ns]"}),
    "shuffled": TREND.sample(frac=1, random_state=0),
    "objects": TREND.astype(object),
    "categories and nullable floats": TREND.astype({"mode": "category", "pressure": "Float64"}),
    "arrow": TREND.convert_dtypes(dtype_backend="pyarrow"),
    "an empty row": TREND.reindex(range(len(TREND) + 1)),
    "long": TREND.melt("time", var_name="tag"),
    "two parts": [TREND[:100], TREND[100:]],
    "a series for each channel": [column for _, column in TREND.set_index("time").items()],
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FRAMES)
def test_a_dataframe_reads_like_its_file(name, tmp_path):
    TREND.to_csv(tmp_path / "trend.csv", index=False)
    ALARMS.to_csv(tmp_path / "alarms.csv", index=False)
    from_files = mpn_edge.read_history(tmp_path / "trend.csv", str(tmp_path / "alarms.csv"))
    assert_twins(steps_of(mpn_edge.read_history(FRAMES[name], ALARMS)), steps_of(from_files))


def test_the_history_comes_back_as_dataframes_in_its_zone():
    trend = TREND.set_index("time").tz_localize("Europe/Berlin")
    history = mpn_edge.read_history(trend, ALARMS, timezone="Europe/Berlin")
    pd.testing.assert_frame_equal(
        history.sensors.astype({"mode": str}), trend, check_freq=False, check_index_type=False
    )
    assert history.faults.loc[ALARMS.start[0].tz_localize("Europe/Berlin"), ALARMS.fault[0]] == 1
    assert "Europe/Berlin" in repr(history)


def test_floats_stay_floats_beside_decimal_commas():
    frame = pd.DataFrame({"time": TREND.time[:3], "a": [1.234, 2.345, 3.456], "b": ["1,5", "2,5", "3,5"]})
    assert mpn_edge.read_history(frame).sensors.to_numpy().tolist() == [[1.234, 1.5], [2.345, 2.5], [3.456, 3.5]]


def test_python_values_stand_for_text():
    history = mpn_edge.read_history(
        TREND,
        ALARMS.set_axis(["a", "b", "c"], axis=1),
        step=timedelta(hours=1),
        start=date(2024, 2, 1),
        end=pd.Timestamp("2024-02-02 12:00"),
        group={"Any": ["Jam", "Overheat"]},
        log_columns={"start": "a", "end": "b", "name": "c"},
        missing_value=18.5,
    )
    assert (len(history), list(history.faults), history.sensors.setpoint.min()) == (37, ["Any"], 22)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mpn_edge.read_history(), "sensors=... with faults=..."),
        (lambda: mpn_edge.read_history(np.ones((3, 3))), "`sensors` takes a path, a pandas DataFrame"),
        (lambda: mpn_edge.read_history(TREND[:0]), "the sensors DataFrame is empty"),
        (lambda: mpn_edge.read_history(TREND.drop(columns="time")), "DataFrame, row 0: .*`time_column`"),
        (lambda: mpn_edge.read_history(TREND, context="setpiont"), "`context`: .*Did you mean 'setpoint'"),
        (lambda: mpn_edge.read_history(TREND, step=15), "`step` takes a duration"),
        (lambda: mpn_edge.read_history(TREND, date_order="day"), "`date_order` takes dmy or"),
        (
            lambda: mpn_edge.read_history(TREND, ALARMS.assign(end=ALARMS.start, start=ALARMS.end)),
            'log_columns={"start": "end", "end": "start"}',
        ),
        (lambda: mpn_edge.train(TREND), "`history` takes what read_history returns"),
        (lambda: mpn_edge.train(mpn_edge.read_history(TREND), unusual=False), "Add faults=... or fault_columns=..."),
        (lambda: mpn_edge.train(mpn_edge.read_history(TREND, ALARMS), horizon=0), "`horizon` takes a whole number"),
        (lambda: mpn_edge.train(mpn_edge.read_history(TREND, ALARMS), rule="knn"), "`rule` takes svm or"),
        (lambda: mpn_edge.predict(3, mpn_edge.read_history(TREND)), "`model` takes"),
    ],
)
def test_errors_name_the_argument_and_no_flag(call, words):
    with pytest.raises(mpn_edge.MpnError, match=words) as caught:
        call()
    assert "--" not in str(caught.value)


def test_a_guess_is_a_warning_that_names_the_argument():
    with pytest.warns(mpn_edge.ReadingWarning, match=r"Row: a row counter \(`numeric` keeps it\)"):
        mpn_edge.read_history(TREND.assign(Row=range(len(TREND))))


def test_no_message_of_the_reader_or_the_trainer_keeps_a_flag():
    paths = [path for folder in ("data", "model", "evaluation") for path in (ROOT / "mpn_edge" / folder).rglob("*.py")]
    nodes = [node for path in paths for node in ast.walk(ast.parse(path.read_text()))]
    flags = (node for node in nodes if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Flag")
    nodes = set(nodes) - {each for flag in flags for each in flag.args}  # only the command line shows its help
    texts = [node.value for node in nodes if isinstance(node, ast.Constant) and "--" in str(node.value)]
    assert len(texts) > 100
    for text in map(with_arguments, texts):
        assert not re.search(r"--[a-z]", re.sub("mpn-edge fetch --plant", "", text)), text


def test_every_option_is_an_argument():
    for options, function in ((DataRequest, mpn_edge.read_history), (TrainingOptions, mpn_edge.train)):
        assert {field.name for field in fields(options)} <= set(inspect.signature(function).parameters)


def test_importing_is_light_and_a_gateway_install_says_what_it_lacks():
    script = (
        "import sys, mpn_edge\n"
        "assert not {'numpy', 'pandas', 'torch', 'typer'} & set(sys.modules)\n"
        "sys.modules['torch'] = None\n"
        "try: mpn_edge.train\n"
        "except mpn_edge.MpnError as error: print(error)"
    )
    assert "'train' extra" in subprocess.check_output([sys.executable, "-c", script], text=True)


def test_a_categorical_of_integers_stays_a_category():
    trend, alarms = plant.frames(300)
    history = mpn_edge.read_history(
        trend.assign(gear=pd.Categorical(trend.index % 3 + 1), load=trend.index % 3), alarms
    )
    assert list(history.sensors["gear"][:4]) == ["1", "2", "3", "1"]
    assert history.sensors["load"].dtype == float


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_intervals_are_starts_and_ends(zone):
    trend, alarms = plant.frames(600)
    periods = pd.IntervalIndex.from_arrays(*(alarms[side].dt.tz_localize(zone) for side in ("start", "end")))
    expected = mpn_edge.read_history(trend, alarms, timezone=zone).faults
    for log in (alarms[["fault"]].set_index(periods), alarms[["fault"]].assign(period=periods)):
        pd.testing.assert_frame_equal(mpn_edge.read_history(trend, log).faults, expected)


def test_an_empty_log_is_a_quiet_period_of_a_models_faults(model, tmp_path):
    trend, alarms = plant.frames(300)
    alarms[:0].to_csv(tmp_path / "header.csv", index=False)
    (tmp_path / "nothing.csv").touch()
    for log in (alarms[:0], pd.DataFrame(), tmp_path / "header.csv", tmp_path / "nothing.csv"):
        history = mpn_edge.read_history(trend, log, like=model)
        assert history.faults.sum().to_dict() == {"Jam": 0, "Overheat": 0}
        assert history.faults.notna().all(axis=None)
        assert any("counts as a time without faults" in note for note in history.notes)
    assert mpn_edge.evaluate(model, history, whole=True).to_dict()["methods"]["model"]["warnings"]["onsets"] == 0
    with pytest.raises(mpn_edge.MpnError, match=r"is empty.*`like` names the model"):
        mpn_edge.read_history(trend, alarms[:0])
