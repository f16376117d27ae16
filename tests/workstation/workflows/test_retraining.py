"""Retraining never leaves a plant with a worse model, and loses none that it had."""

import errno
import json
import os
import resource
import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest

import mpn_edge
from mpn_edge.evaluation.succession import _choice
from mpn_edge.storage.replacing import write_keeping_previous
from mpn_runtime.model.model_file import read_model
from support import plant
from support.monitors import watch
from support.processes import cli, codes, of_type, wait_until
from support.recordings import record, recorded

pytestmark = pytest.mark.filterwarnings("ignore::mpn_edge.ReadingWarning")
DAY = 96


def records_of(trend, alarms):
    on = {name: np.zeros(len(trend), bool) for name in alarms.fault.unique()}
    for start, end, name in alarms.itertuples(index=False):
        on[name] |= trend.time.between(start, end).to_numpy()
    rows = trend.assign(time=trend.time.map(pd.Timestamp.isoformat)).to_dict("records")
    return [
        {
            "time": row.pop("time"),
            "values": {name: value for name, value in row.items() if value == value},
            "faults": [name for name in on if on[name][i]],
        }
        for i, row in enumerate(rows)
    ]


def models_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if ".onnx" in path.name}


@pytest.fixture
def week(model, tmp_path):
    """A good model's folder, after it has run and recorded for a week."""
    shutil.copy(model, tmp_path)
    record(tmp_path / "state", records_of(*plant.frames(7 * DAY, "2024-02-24")), "--model", model)
    return tmp_path


def test_a_week_does_not_replace_a_good_model_unless_it_is_told_to(week, model):
    good, again = model.read_bytes(), ("export", "--recorded", "state", "--batches", 1)
    said = cli(*again, "--like", "trend.onnx", cwd=week).stdout
    assert "cannot be compared" in said
    assert "trend.onnx is unchanged, and the new model is beside it as trend.new.onnx" in said
    assert "This history covers 7 days, and the old model's covered 40 days (trend.csv, alarms.csv)" in said
    assert "--sensors FILE and --faults FILE, or its checkpoint" in said
    assert "mpn-edge run" not in said
    assert "beside it as trend.new-2.onnx" in cli(*again, cwd=week).stdout  # --like was forgotten
    before = models_in(week)
    assert before["trend.onnx"] == good

    for seed in (1, 2):
        said = cli(*again, "--like", "trend.onnx", "--output", "trend.onnx", "--seed", seed, cwd=week).stdout
        assert "The old model is now trend.previous.onnx" in said
        assert (week / "trend.previous.onnx").read_bytes() == before["trend.onnx"]
        assert set(before.values()) < set((before := models_in(week)).values())
    assert good in before.values()


def test_the_advice_to_add_the_old_history_works(week, plant_arguments, history):
    cli("train", *plant_arguments, "--batches", 1, "--output", "old.npz", cwd=week)
    both = [
        json.loads(cli("check", "--like", "trend.onnx", "--recorded", "state", *old, "--json", cwd=week).stdout)
        for old in (plant_arguments[:4], ("--checkpoint", "old.npz"))
    ]
    assert both[0]["steps"] == both[1]["steps"] == len(history) + 7 * DAY
    files, kept = (
        mpn_edge.read_history(recorded=week / "state", like=week / "trend.onnx", **old)
        for old in ({"sensors": plant_arguments[1], "faults": plant_arguments[3]}, {"checkpoint": week / "old.npz"})
    )
    pd.testing.assert_frame_equal(kept.sensors, files.sensors)
    pd.testing.assert_frame_equal(kept.faults, files.faults)
    flags = "--like", "trend.onnx", "--recorded", "state", "--checkpoint", "old.npz", "--batches", 5
    said = cli("export", *flags, cwd=week).stdout
    assert "Both models" in said
    assert "This history covers" not in said
    done = cli("export", *flags, "--step", "1h", cwd=week, status=2)
    assert "old.npz has steps of 15 min" in done.stderr
    kept = (week / "old.npz").read_bytes()
    done = cli("train", "--recorded", "state", "--batches", 1, "--output", "old.npz", cwd=week)
    assert ("is now old.previous.npz" in done.stderr, (week / "old.previous.npz").read_bytes()) == (True, kept)


def test_a_model_without_a_zone_is_compared_with_one_that_has_one(model, plant_files):
    files = plant_files / "trend.csv", plant_files / "alarms.csv"
    history = mpn_edge.read_history(*files, like=model, timezone="Asia/Tokyo")
    assert "Both models" in str(mpn_edge.train(history, like=model, batches=1))
    history = mpn_edge.read_history(*files, like=model, ignore="temperature")
    assert "the history lacks temperature, which the old" in str(mpn_edge.train(history, like=model, batches=1))


def test_a_model_of_what_is_normal_gives_way_only_to_named_periods(normal_model, tmp_path):
    shutil.copy(normal_model, tmp_path)
    flags = "export", "--like", "pump.onnx", "--sensors", normal_model.with_suffix(".csv")
    assert "pump.onnx is unchanged" in cli(*flags, cwd=tmp_path).stdout
    assert "The old model is now" in cli(*flags, "--normal", "2024-03-20/", cwd=tmp_path).stdout


@pytest.mark.parametrize(
    ("gain", "interval", "added", "is_short", "keep"),
    [
        (0.2, (0.1, 0.3), [], True, "new"),
        (0.01, (-0.2, 0.2), [], False, "new"),
        (0.01, (-0.2, 0.2), ["Leak"], True, "old"),
        (-0.02, (-0.2, 0.2), ["Leak"], False, "new"),
        (-0.3, (-0.6, 0.02), ["Leak"], False, "old"),
        (-0.02, (-0.2, 0.2), [], False, "old"),
    ],
)
def test_doubt_speaks_for_the_old_model(gain, interval, added, is_short, keep):
    assert _choice(gain, *interval, added, is_short)[0] == keep


@pytest.mark.parametrize(("precision", "words"), [("int8", "temporary files"), ("fp32", "trend.onnx")])
def test_a_disk_that_fills_during_an_export_costs_no_model(precision, words, week):
    shutil.copy(week / "trend.onnx", week / "trend.previous.onnx")
    before = models_in(week)
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (20_000, 20_000))
    flags = "--like", "trend.onnx", "--recorded", "state", "--output", "trend.onnx", "--batches", 1
    assert (
        f"cannot write {words}"
        in cli("export", *flags, "--precision", precision, cwd=week, status=1, preexec_fn=limit).stderr
    )
    assert models_in(week) == before


@pytest.mark.parametrize("failing", [("fsync", 1), ("fsync", 2), ("rename", 1), ("replace", 1), ("replace", 2)])
def test_a_disk_may_fill_at_any_step_of_the_swap(failing, tmp_path, monkeypatch):
    for content in (b"first", b"second"):
        write_keeping_previous(tmp_path / "m.onnx", content)
    (name, fails_at), calls, real = failing, [], getattr(os, failing[0])

    def full(*arguments):
        calls.append(arguments)
        if len(calls) == fails_at:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real(*arguments)

    monkeypatch.setattr(os, name, full)
    with pytest.raises(mpn_edge.MpnError, match="Make room on the disk"):
        write_keeping_previous(tmp_path / "m.onnx", b"third")
    assert models_in(tmp_path)["m.onnx"] == b"second"
    assert set(models_in(tmp_path).values()) == {b"first", b"second"}


def first_year():
    """In steps of an hour. Sound for a quarter; then it overheats; from mid-year it has a new sensor, and a leak."""
    trend, alarms = plant.frames(steps := 440 * 24)
    hours = dict(zip(trend.time, pd.date_range("2024-01-01", periods=steps, freq="1h"), strict=True))
    trend, random = trend.assign(time=trend.time.map(hours)), np.random.default_rng(3)
    alarms = alarms[alarms.fault == "Overheat"].assign(start=alarms.start.map(hours), end=alarms.end.map(hours))
    is_sound = trend.time < "2024-04-01"
    trend.loc[is_sound, "temperature"] = (20 + 2 * (trend["mode"] == "Day") + random.normal(0, 0.4, steps)).round(2)
    level, leaks = 50 + random.normal(0, 0.5, steps), []
    for first in range(200 * 24, steps - 20, 110):
        first += int(random.integers(0, 12))
        level[first - 10 : first + 4] -= np.minimum(np.arange(1, 15), 10)
        leaks.append((trend.time[first], trend.time[first + 3], "Leak"))
    trend["oil level"] = np.where(trend.time < "2024-07-10", np.nan, level.round(2))
    alarms = pd.concat([alarms[alarms.start > "2024-04-02"], pd.DataFrame(leaks, columns=alarms.columns)])
    return records_of(trend, alarms)


def test_a_plants_first_year(start_gateway, tmp_path):
    everything, live, state = first_year(), tmp_path / "hall.onnx", tmp_path / "state"
    year, later = everything[: 366 * 24], everything[366 * 24 :]

    def up_to(first, end):
        return [each for each in year if first <= each["time"] < end]

    def announced(model):
        """On the weeks after that year, which no model has seen."""
        warnings = of_type(watch(model, later), "warning")
        return {
            name: sum(w["fault"] == name and w["state"] == "confirmed" for w in warnings)
            for name in ("Overheat", "Leak")
        }

    record(state, up_to("2024-01", "2024-03"), "--name", "hall", "--step", "1h")
    assert "It tells when the machine behaves unusually" in cli("export", "--recorded", state, cwd=tmp_path).stdout
    gateway = start_gateway("--model", live, "--stream", "stdin", "--state", state, "--record")
    had, scores = [live.read_bytes()], [announced(live)]

    def live_through(records):
        gateway.send(records)
        gateway.wait_for_step(records[-1])
        wait_until(lambda: recorded(state).period()[1] == records[-1]["time"], "the recording to catch up")

    def retrain(*flags):
        said = cli("export", "--like", live, "--recorded", state, "--batches", 150, *flags, cwd=tmp_path).stdout
        if live.read_bytes() != had[-1]:
            had.append(live.read_bytes())
            assert read_model(live).checksum[:8] in gateway.wait_for_status("model_replaced", len(had) - 1)["message"]
        scores.append(announced(live))
        return said

    live_through(up_to("2024-03", "2024-07"))
    episodes = [each for each in of_type(gateway.events, "unusual") if each["state"] == "began"]
    assert episodes[0]["time"] > "2024-04"
    assert episodes[0]["channels"][0]["name"] == "temperature"
    assert "Use the new model: the old one knows no faults" in retrain()

    live_through(up_to("2024-07", "2024-08"))
    assert "hall.onnx is unchanged" in retrain("--start", "2024-07-24")  # a hasty try, on the last week alone
    live_through(up_to("2024-08", "2025"))
    assert "Use the new model" in retrain()

    card = read_model(live).card
    assert ("oil level" in card.relies_on["Leak"], len(had)) == (True, 3)
    assert scores[0] == {"Overheat": 0, "Leak": 0}
    assert scores[1] == scores[2]
    assert scores[3]["Overheat"] >= scores[1]["Overheat"] > 15
    assert scores[3]["Leak"] > 10
    assert set(had) <= set(models_in(tmp_path).values())
    assert codes(gateway.stop()).count("warming_up") == 1
    whole = mpn_edge.read_history(recorded=state)
    assert list(whole.sensors["temperature"]) == [each["values"]["temperature"] for each in year]
    assert list(whole.faults["Leak"]) == ["Leak" in each["faults"] for each in year]
