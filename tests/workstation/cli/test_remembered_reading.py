"""The model file remembers how its history was read."""

import json

import onnx
import pandas as pd
import pytest

from mpn_runtime.model.model_file import read_model
from support import plant
from support.processes import cli, run_on

FILES = ["--sensors", "trend.csv", "--faults", "log.csv"]
FLAGS = [
    *("--context", "setpoint", "--ignore", "pressure", "--missing-value", "-1", "--where", "line=A"),
    *("--group", "Hot=Over*", "--raised", "7", "--cleared", "3", "--end", "2024-02-01", "--step", "30min"),
]


def write_files(folder, steps, first=0):
    trend, alarms = plant.frames(steps)
    trend.loc[::50, "temperature"] = -1
    trend.assign(time=trend.time.dt.strftime("%d/%m/%Y %H:%M"))[first:].to_csv(folder / "trend.csv", index=False)
    rows = [alarms.assign(time=alarms[edge], code=code) for edge, code in (("start", 7), ("end", 3))]
    log = pd.concat([*(each.assign(line="A") for each in rows), rows[0].assign(line="B", fault="Other")])
    log = log[log.time >= trend.time[first]].sort_values("time")
    log[["time", "line", "fault", "code"]].to_csv(folder / "log.csv", index=False)


@pytest.fixture(scope="module")
def folder(made_once):
    def export(folder):
        write_files(folder, 2000)
        cli("export", *FILES, *FLAGS, "--batches", 20, "--horizon", 6, "-o", "m.onnx", cwd=folder)

    return made_once("remembered", export)


def test_later_commands_need_only_the_files(folder, tmp_path):
    result = json.loads(cli("evaluate", "-m", "m.onnx", *FILES, "--json", cwd=folder).stdout)
    assert result["methods"]["model"]["warnings"] == read_model(folder / "m.onnx").card.test["warnings"]
    replayed = cli("replay", "--like", "m.onnx", *FILES, cwd=folder).stdout
    assert replayed == cli("replay", *FILES, *FLAGS, cwd=folder).stdout
    assert "2024-02-01T00:00:00" in cli("prime", "-m", "m.onnx", *FILES, "--state", tmp_path, cwd=folder).stdout
    assert {event["code"] for event in run_on(folder / "m.onnx", replayed) if "code" in event} <= {
        "started",
        "warming_up",
        "predicting",
        "score",
    }


def test_retraining_on_the_same_files_gives_the_same_model(folder, tmp_path):
    cli("export", "--like", "m.onnx", *FILES, "-o", tmp_path / "again.onnx", cwd=folder)
    assert onnx.load(tmp_path / "again.onnx").graph == onnx.load(folder / "m.onnx").graph
    assert read_model(tmp_path / "again.onnx").card.reading == read_model(folder / "m.onnx").card.reading


def test_a_later_export_is_read_alike_but_not_cut_and_flags_still_win(folder, tmp_path):
    write_files(tmp_path, 2016, first=1920)  # 4 February alone, whose dates could be April
    pd.read_csv(tmp_path / "trend.csv").drop(columns="pressure").to_csv(tmp_path / "trend.csv", index=False)

    def check(*flags):
        return json.loads(cli("check", "--like", folder / "m.onnx", *FILES, *flags, "--json", cwd=tmp_path).stdout)

    found = check()
    assert (found["start"], found["step_seconds"]) == ("2024-02-04T00:00:00", 1800)
    assert [(c["name"], c["role"]) for c in found["channels"]][1] == ("setpoint", "context")
    assert found["channels"][0]["min"] > 0
    assert "Other" not in [fault["name"] for fault in found["faults"]]
    assert check("--step", "1h")["step_seconds"] == 3600
