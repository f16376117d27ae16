"""Learning what is normal, and saying what it costs."""

import json
import re
import shlex
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest

import mpn_edge
from mpn_edge.api.reading import steps_of
from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.without_faults import train_without_faults
from mpn_edge.workflows.shipping import ship
from mpn_export import checks
from mpn_runtime.model.model_file import read_model
from support import sound_pump
from support.monitors import watch
from support.processes import cli, of_type
from support.sound_pump import DAY, raised, records_of


def read(frame, **options):
    with warnings.catch_warnings(action="ignore"):
        return mpn_edge.read_history(frame, **options)


def found_in(model, frame, **options):
    return mpn_edge.evaluate(model, read(frame, **options), whole=True).episodes


def noise(rows, columns, seed=0):
    frame = pd.DataFrame(np.random.default_rng(seed).normal(50, 1, (rows, columns)).round(3)).add_prefix("s")
    return frame.assign(time=pd.date_range("2024-01-01", periods=rows, freq="15min"))


def test_export_says_what_it_learned_what_it_costs_and_what_it_lacks(normal_model):
    summary = normal_model.with_name("summary.txt").read_text()
    assert "No faults were given, so this model raises no warnings" in summary
    assert "It found no unusual behaviour from 2024-03-25 00:00:00 to 2024-03-30 23:45:00" in summary
    assert "from 2,304 steps (24 days). It knows 2 ways of running" in summary
    assert "the normal period lacks April to February" in summary
    assert "It watches for unusual behaviour" in cli("inspect", normal_model).stdout


def test_evaluate_gives_the_gateways_episodes_and_holds_them_against_faults(normal_model, later_days, tmp_path):
    frame = raised(
        raised(later_days, "Bearing temp", 15, DAY + 20, DAY + 40), "Vibration", 1, 5 * DAY + 20, 5 * DAY + 30
    )
    frame.to_csv(tmp_path / "later.csv", index=False)
    trips = [(frame.time[row], frame.time[row + 2], "Trip") for row in (DAY + 35, 8 * DAY)]
    pd.DataFrame(trips, columns=["start", "end", "fault"]).to_csv(tmp_path / "trips.csv", index=False)
    flags = ["--model", normal_model, "--sensors", "later.csv", "--faults", "trips.csv"]
    figures = json.loads(cli("evaluate", *flags, "--json", "--report", "r.html", cwd=tmp_path).stdout)["unusual"]

    live = of_type(watch(normal_model, records_of(frame)), "unusual")
    assert [each[key] for each in figures["list"] for key in ("began", "ended")] == [each["time"] for each in live]
    assert [each["channels"] for each in figures["list"]] == [each["channels"] for each in live[::2]]
    steps, open_steps = len(frame) - 19, sum(each["seconds"] for each in figures["list"]) / 900
    assert figures["per_week"] == pytest.approx(2 / (steps / DAY / 7), rel=1e-4)
    assert figures["share_of_time"] == pytest.approx(open_steps / steps, rel=1e-4)
    faults = figures["faults"]
    assert (faults["onsets"], faults["preceded"], faults["median_lead_seconds"]) == (2, 1, 12 * 900)
    assert faults["by_chance"] == pytest.approx(2 * (open_steps + 18) / steps, rel=0.1)
    page = (tmp_path / "r.html").read_text()
    assert "1 had an episode in the 2.5 h before, which typically began 3 h ahead" in page
    assert "drawn on the history" in page
    assert re.search(r"<td>Bearing temp \d+, expected \d+", page)


def test_outliers_in_the_normal_period_are_left_out_and_named(later_days):
    dirty = raised(sound_pump.trend(40)[: 30 * DAY], "Bearing temp", 20, 10 * DAY, 12 * DAY)
    dirty.loc[::97, "Vibration"] = 500.0
    model = mpn_edge.train(read(dirty), holdout=0)
    assert any(re.search(r"was left out\. The longest .*: 2024-03-1[12] ", note) for note in model.notes)
    assert found_in(model, later_days).empty
    for column, by in (("Bearing temp", 15), ("Vibration", 1)):
        (channels,) = found_in(model, raised(later_days, column, by, 20, 40)).channels
        assert channels[0]["name"] == column
    named = mpn_edge.train(read(dirty), normal=["2024-03-11/2024-03-12", "/"])  # as the note advises
    assert found_in(named, raised(later_days, "Bearing temp", 20, 0)).empty


def test_a_reading_that_is_normal_in_one_regime_is_unusual_in_another():
    random, speeds = np.random.default_rng(0), np.tile(np.repeat([600, 1500, 900, 1200], 30), 16)
    shaking = pd.Series(speeds).map({600: 2.0, 900: 6.0, 1200: 2.5, 1500: 4.0})  # a resonance, which no line fits
    frame = noise(len(speeds), 1).assign(speed=speeds + random.normal(0, 5, len(speeds)))
    frame["shaking"] = shaking + random.normal(0, 0.1, len(speeds))
    model = mpn_edge.train(read(frame[:1440]), holdout=0)
    assert "It knows 4 ways of running" in repr(model)
    assert found_in(model, frame[1440:]).empty
    frame.loc[1565:1585, "shaking"] += 2
    assert len(found_in(model, frame[1440:])) == 1


def test_a_channel_that_drifts_may_go_on_drifting_but_not_jump():
    frame = noise(1500, 3)
    frame["s0"] += np.arange(1500) / 25
    model = mpn_edge.train(read(frame[:600]), holdout=0)
    assert any(note.startswith("these drifted") and note.endswith(": s0") for note in model.notes)
    assert found_in(model, frame[600:]).empty
    frame.loc[900:, "s0"] += 15
    assert found_in(model, frame[600:]).channels[0][0]["name"] == "s0"


def test_one_of_two_hundred_channels_is_found_also_with_gaps():
    frame = noise(900, 200)
    frame.iloc[100:300, :30] = np.nan
    model = mpn_edge.train(read(frame[:700]), holdout=0)
    frame.iloc[750:, 40:60] = np.nan
    frame.loc[800:, "s150"] += 7
    (channels,) = found_in(model, frame[700:]).channels
    assert (channels[0]["name"], channels[0]["expected"]) == ("s150", pytest.approx(50, abs=2.5))


def test_a_short_period_is_learned_with_a_caution_and_a_shorter_one_refused():
    notes = mpn_edge.train(read(noise(120, 3).assign(fixed=1.5))).notes
    assert notes[0].startswith("the normal period is too short for a steady limit: it has 120 steps")
    assert notes[1].startswith("the normal period covers only 30 h")
    assert notes[2].endswith("hardly varied in the normal period: fixed")
    with pytest.raises(mpn_edge.MpnError, match=r"has 40 steps to learn from. It takes 50"):
        mpn_edge.train(read(noise(40, 3)))


def test_the_advice_on_a_new_normal_works(normal_model, tmp_path):
    frame = raised(sound_pump.trend(40), "Bearing temp", 15, 30 * DAY + 20)
    events = watch(normal_model, records_of(frame[30 * DAY :]))
    advice = next(each["message"] for each in events if each.get("code") == "unusual_lasting")
    frame[: 38 * DAY].to_csv(tmp_path / "FILE", index=False)
    words = shlex.split(advice.partition("mpn-edge ")[2].replace("MODEL", str(normal_model)))
    cli(*words, cwd=tmp_path)
    assert not of_type(watch(tmp_path / "pump.onnx", records_of(frame[38 * DAY :])), "unusual")

    cli(*words, "--normal", "/2024-03-30", "--output", "both.onnx", cwd=tmp_path)
    for days in (frame[38 * DAY :], sound_pump.trend(40)[38 * DAY :]):
        assert not of_type(watch(tmp_path / "both.onnx", records_of(days)), "unusual")


def test_named_periods_alone_are_learned_and_what_follows_is_the_test():
    frame = raised(sound_pump.trend(40), "Bearing temp", 15, 20 * DAY)
    model = mpn_edge.train(read(frame), normal=("2024-03-03", pd.Timestamp("2024-03-20")))
    result = mpn_edge.evaluate(model, read(frame)).to_dict()
    assert (result["start"], result["warnings"]) == ("2024-03-20T00:15:00", [])
    assert result["unusual"]["share_of_time"] > 0.8
    assert "That is much of the time" in repr(model)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"normal": "2024-03-01"}, "is no period. Write its start and its end"),
        ({"normal": "01.03.2024/05.03.2024"}, "is no time. Write it like 2024-05-01"),
        ({"normal": "2024-03-04/2024-03-02"}, "ends before it starts"),
        ({"normal": "2023-03-01/2023-04-01"}, "has nothing from .* It covers 2024-03-01"),
        ({"normal": "2024-03-01/2024-03-01T03:00"}, "has 13 steps to learn from in the periods"),
        ({"normal": 5}, "is no period"),
        ({"normal": ["2024-03-01", "2024-03-04"]}, "is no period"),
        ({"normal": iter(["2023-03-01/2023-04-01"])}, "has nothing from"),
        ({"unusual": False}, "names no faults.* leave out unusual=False"),
        ({"max_false_warnings": 1}, "names no faults.* leave out `max_false_warnings`"),
        ({"window": 3}, "at least 4 steps"),
    ],
)
def test_mistakes_get_their_way_out(options, message):
    with pytest.raises(mpn_edge.MpnError, match=message):
        mpn_edge.train(read(sound_pump.trend(5)), **options)


def test_a_model_of_faults_is_not_replaced_by_one_without(model, plant_files, tmp_path):
    done = cli("export", "--like", model, "--sensors", plant_files / "trend.csv", cwd=tmp_path, status=1)
    assert "warns of faults, but trend.csv names none" in done.stderr
    shutil.copy(model, tmp_path)
    done = cli("export", "--sensors", plant_files / "trend.csv", cwd=tmp_path, status=2)
    assert "would be replaced by a model that knows none" in done.stderr
    assert (tmp_path / model.name).read_bytes() == model.read_bytes()


def test_a_model_of_faults_learns_away_from_them_and_warns_the_same_without_that_part(
    hasty_model, plant_arguments, records, tmp_path
):
    figures = read_model(hasty_model).card.test["unusual"]["faults"]
    assert figures["preceded"] >= 10  # of 11 times that it overheats
    assert figures["preceded"] > figures["by_chance"]
    cli("export", *plant_arguments, "--batches", 5, "--no-unusual", cwd=tmp_path)
    both, alone = (watch(each, records[:300]) for each in (hasty_model, tmp_path / "trend.onnx"))
    assert {each["channels"][0]["name"] for each in of_type(both, "unusual") if each["state"] == "began"} == {
        "temperature"
    }
    assert [{k: v for k, v in each.items() if k != "unusual"} for each in both if each["type"] != "unusual"] == alone
    assert TrainingOptions.of(read_model(tmp_path / "trend.onnx").card).unusual is False


def test_a_family_has_one_normal_and_each_machine_its_own_episodes(tmp_path):
    frames = {name: sound_pump.trend(12, seed).assign(pump=name) for seed, name in enumerate("ABCDEF")}
    frames["F"] = raised(frames["F"], "Vibration", 1, 20, 40)
    history = read(pd.concat(frames.values()), machine_column="pump")
    model = mpn_edge.train(history, test_machines="E,F").export(tmp_path / "pumps.onnx")
    evaluation = mpn_edge.evaluate(model, history)
    assert evaluation.episodes[["machine", "began"]].values.tolist() == [["F", "2024-03-01T05:30:00"]]
    evaluation.write_report(tmp_path / "r.html")
    assert "<td>F</td>" in (tmp_path / "r.html").read_text()
    live = watch(model, records_of(pd.concat([frames["E"][:DAY], frames["F"][:DAY]]).sort_values("time")))
    assert [(each["machine"], each["id"]) for each in of_type(live, "unusual")][:1] == [
        ("F", f"{model.card.name}/F/2024-03-01T05:30:00/unusual/began")
    ]


def test_a_checkpoint_gives_the_same_file_and_predict_the_gateways_scores(later_days, tmp_path):
    model = mpn_edge.train(read(sound_pump.trend(10)))
    model.save_checkpoint(tmp_path / "pump.npz")
    first = model.export(tmp_path / "first.onnx")
    again = mpn_edge.Model.from_checkpoint(tmp_path / "pump.npz").export(tmp_path / "again.onnx")
    assert first.path.read_bytes() == again.path.read_bytes()
    live = [each["unusual"] for each in of_type(watch(first, records_of(later_days)), "prediction")]
    assert mpn_edge.predict(first, read(later_days)).unusual.dropna().tolist() == live


def test_a_graph_that_differs_from_what_was_learned_is_not_written(monkeypatch):
    trained, exact = train_without_faults(steps_of(read(noise(300, 3))), TrainingOptions()), checks.normal_scores
    monkeypatch.setattr(checks, "normal_scores", lambda *given: 1.1 * exact(*given))
    with pytest.raises(mpn_edge.MpnError, match="differs from the trained model"):
        ship(trained, "int8")
