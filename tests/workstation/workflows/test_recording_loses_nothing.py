"""Names, values and times that a recorder could lose or bend."""

import json
import shutil
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mpn_edge
from mpn_runtime.model.model_file import read_model
from support import plant
from support.monitors import changed, moved, watch
from support.plants import end, open_plant, send
from support.processes import as_lines, cli, codes, of_type
from support.recordings import record, recorded, segments

pytestmark = pytest.mark.filterwarnings("ignore::mpn_edge.ReadingWarning")
BERLIN = "Europe/Berlin"


def read(state, *files, **options):
    return mpn_edge.read_history(*files, recorded=state, **options)


def rows_of(count=40, first="2024-06-03", time=str, **columns):
    times = pd.date_range(first, periods=count, freq="15min", tz=BERLIN)
    columns = {"temp": lambda i: 20 + i * i % 17 / 4} | columns
    return [{"time": time(each)} | {k: v(i) for k, v in columns.items()} for i, each in enumerate(times)]


def local(moment):
    return str(moment.tz_localize(None))


def epoch(moment):
    return int(moment.timestamp())


def with_values(records, **columns):
    return [each | {"values": each["values"] | {k: v(i) for k, v in columns.items()}} for i, each in enumerate(records)]


def test_a_message_at_the_edge_of_a_step_has_one_time_for_the_model_and_the_recording(model, records, tmp_path):
    clock = "import itertools, time\ntime.time = itertools.count(1_709_251_200.0, 900).__next__"  # a step at each look
    (tmp_path / "sitecustomize.py").write_text(clock)
    untimed = [{"values": each["values"], "faults": each["faults"]} for each in records[:4]]
    events = record(tmp_path / "state", untimed, "--model", model, env={"PYTHONPATH": str(tmp_path), "TZ": "UTC"})
    first_step = next(event["time"] for event in events if event.get("code") == "warming_up")
    assert recorded(tmp_path / "state").time_text(0)[:19] == first_step[:19]


def test_the_first_value_decides_nothing(tmp_path):
    rows = rows_of(
        time=local,
        code=lambda i: "E17" if i in (20, 21) else 0,
        flow=lambda i: "Initializing" if i == 0 else -9999 if i == 9 else i % 13 + 0.5,
        T1_2=lambda i: i % 5 + 0.25,
        T12=lambda i: i % 3 + 100.5,
    )
    record(tmp_path, rows, "--step", "15min")
    history = read(tmp_path, fault_columns="code")
    assert list(np.flatnonzero(history.faults["E17"])) == [20, 21]
    assert list(np.flatnonzero(history.sensors["flow"].isna())) == [0, 9]
    for name in ("T1_2", "T12"):
        assert list(history.sensors[name]) == [row[name] for row in rows]


@pytest.mark.parametrize("names", [("T1_2", "T12"), ("Temp", "temp")])
def test_a_model_tells_names_apart_as_its_history_did(names, model, records, unbroken, tmp_path):
    own = dict(zip(("temperature", "pressure"), names, strict=True))
    in_history = own | {"pressure": "temp (2)"} if names[0] == "Temp" else own
    card = read_model(model).card
    channels = tuple(replace(each, name=in_history.get(each.name, each.name)) for each in card.channels)
    (renamed := tmp_path / "renamed.onnx").write_bytes(changed(model, channels=channels))
    sent = [each | {"values": {own.get(k, k): v for k, v in each["values"].items()}} for each in records[:60]]
    expected = [each["faults"] for each in of_type(unbroken, "prediction")[:31]]
    for lines in (sent, [f"hall/plc {json.dumps(each)}" for each in sent]):
        assert [each["faults"] for each in of_type(watch(renamed, lines), "prediction")] == expected


@pytest.mark.parametrize("form", ["json", "csv", "topics"])
def test_what_the_model_lacks_is_recorded(form, model, records, tmp_path):
    rows = with_values(records[:80], mode=lambda i: "Purge" if i > 70 else "Day", vibration=lambda i: i % 11 + 0.5)
    rows = [row | {"faults": row["faults"] + ["Leak"] * (50 <= i < 53)} for i, row in enumerate(rows)]
    if form == "csv":
        cells = [[row["time"], *row["values"].values(), "|".join(row["faults"])] for row in rows]
        lines = [",".join(map(str, each)) for each in (["time", *rows[0]["values"], "faults"], *cells)]
    else:
        lines = ["hall/plc " * (form == "topics") + json.dumps(row) for row in rows]
    events = record(tmp_path, "\n".join(lines) + "\n", "--model", model)
    assert len(of_type(events, "prediction")) == 51
    history, new = read(tmp_path, like=model), "hall/plc/" * (form == "topics") + "vibration"
    assert list(history.sensors) == ["temperature", "pressure", "setpoint", "mode", new]
    assert list(history.sensors[new]) == [i % 11 + 0.5 for i in range(80)]
    assert (history.sensors["mode"] == "Purge").sum() == 9
    assert list(history.faults["Leak"]) == [50 <= i < 53 for i in range(80)]
    assert list(history.faults["Jam"]) == ["Jam" in row["faults"] for row in rows]


@pytest.mark.parametrize("event", ['{{"time": "{}", "alarm": "{}", "state": "{}"}}', "{},{},{}"])
def test_events_of_a_new_fault_are_recorded(event, model, records, tmp_path):
    said = {10: ("Jam", "ON"), 12: ("Jam", "OFF"), 30: ("Belt slip", "ON"), 33: ("Belt slip", "OFF")}
    lines = []
    for i, each in enumerate(records[:50]):
        lines.append(json.dumps({"time": each["time"], "values": each["values"]}))
        lines += [event.format(each["time"], *said[i])] if i in said else []
    record(tmp_path, "\n".join(lines) + "\n", "--model", model)
    faults = read(tmp_path).faults
    assert (list(np.flatnonzero(faults["Belt slip"] == 1)), faults["Belt slip"][10:].notna().all()) == (
        [30, 31, 32, 33],
        True,
    )
    assert list(np.flatnonzero(faults["Jam"] == 1)) == [10, 11, 12]


def test_a_fault_whose_end_may_have_been_missed_is_unknown(model, records, tmp_path):
    def part(steps, *said):
        sensors = [{"time": each["time"], "values": each["values"]} for each in steps]
        events = [{"time": steps[3]["time"], "alarm": name, "state": state} for name, state in said]
        record(tmp_path, sensors[:4] + events + sensors[4:], "--model", model)

    part(records[:10], ("Jam", "ON"))
    part(records[10:20], ("Overheat", "OFF"))
    faults = read(tmp_path).faults
    assert (faults["Jam"].iloc[9], faults["Overheat"].iloc[19]) == (1, 0)
    assert faults["Jam"].iloc[10:].isna().all()


def test_the_map_is_applied_when_reading_and_may_name_what_the_model_lacks(model, records, tmp_path):
    (tmp_path / "tags.toml").write_text(
        '[AI3]\nchannel = "temperature"\nscale = 0.01\n[AI4]\nchannel = "oil"\n'
        '[DI1]\nfault = "Leak"\ninvert = true\n[secret]\nignore = true\n'
    )
    columns = {"AI4": lambda i: i % 7 + 0.5, "DI1": lambda i: i != 20, "secret": lambda i: i}
    rows = with_values(records[:40], AI3=lambda i: -32768 if i == 5 else 2000 + i * i % 23, **columns)
    for row in rows:
        del row["values"]["temperature"]
    events = record(tmp_path, rows, "--model", model, "--tags", tmp_path / "tags.toml")
    assert any("only recorded" in each["message"] and "'oil'" in each["message"] for each in of_type(events, "status"))
    history = read(tmp_path)
    assert list(history.sensors) == ["temperature", "pressure", "setpoint", "mode", "oil"]
    expected = [np.nan if i == 5 else (2000 + i * i % 23) / 100 for i in range(40)]
    np.testing.assert_allclose(history.sensors["temperature"], expected)
    assert list(np.flatnonzero(history.faults["Leak"] == 1)) == [20]


def test_a_stray_device_with_a_wrong_clock_costs_the_recording_nothing(model, records, history, tmp_path):
    lines = []
    for i, each in enumerate(records[:40]):
        lines.append(f"hall/plc {json.dumps(each)}")
        for minutes in (120, 135, 150):
            lines.append("hall/plug " + json.dumps({"time": moved(each, minutes=minutes)["time"], "watts": i + 0.5}))
    record(tmp_path, "\n".join(lines) + "\n", "--model", model)
    found = read(tmp_path).sensors
    assert list(found["temperature"]) == [each["values"]["temperature"] for each in records[:40]]
    assert list(found["hall/plug/watts"]) == [i + 0.5 for i in range(40)]


def test_a_fault_between_two_steady_records_is_kept(tmp_path):
    rows = rows_of(time=local, code=lambda _: 0)
    rows.insert(21, moved(rows[20], minutes=4) | {"code": "E17"})
    record(tmp_path, rows, "--step", "15min")
    history = read(tmp_path, fault_columns="code")
    assert list(np.flatnonzero(history.faults["E17"])) == [20]
    assert not any("twice" in note for note in history.notes)


def log_at(rows, folder):
    (folder / "log.csv").write_text(f"start,end,fault\n{rows[20]['time']},{rows[22]['time']},Jam\n")
    return folder / "log.csv"


@pytest.mark.parametrize("has_model", [False, True])
def test_epoch_times_meet_a_local_log_where_they_should(has_model, model, tmp_path):
    columns = {"temperature": lambda i: 90.5 if i == 20 else 20 + i % 3}
    record(tmp_path, rows_of(time=epoch, **columns), *(["--model", model] if has_model else ["--step", "15min"]))
    log = log_at(rows_of(time=local), tmp_path)
    history = read(tmp_path, None, log, timezone=BERLIN)
    assert history.sensors["temperature"].idxmax() == history.faults["Jam"].idxmax()
    assert history.sensors["temperature"].idxmax() == pd.Timestamp("2024-06-03 05:00", tz=BERLIN)
    with pytest.raises(mpn_edge.MpnError, match=r"has UTC times, but log\.csv has times with no zone.*`timezone`"):
        read(tmp_path, None, log)


@pytest.mark.parametrize("has_model", [False, True])
def test_the_hour_that_autumn_repeats_is_kept(has_model, model, tmp_path):
    rows = rows_of(first="2024-10-26 22:00", time=pd.Timestamp.isoformat, temperature=lambda i: i * i % 19 + 0.5)
    record(tmp_path, rows, *(["--model", model] if has_model else ["--step", "15min"]))
    sensors = read(tmp_path).sensors
    assert [each.isoformat() for each in sensors.index] == [row["time"] for row in rows]
    assert list(sensors["temperature"]) == [row["temperature"] for row in rows]
    if has_model:  # it has no zone, so what is read for it has none
        assert read(tmp_path, like=model).sensors.index[0] == pd.Timestamp("2024-10-26 22:00")


@pytest.fixture
def in_kolkata(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "Asia/Kolkata")
        time.tzset()
        yield
    time.tzset()


def test_the_gateways_own_clock_gives_instants(clocks, in_kolkata, tmp_path):
    plant, began = open_plant(clocks, step="100ms", state=tmp_path, record=True), clocks.wall()
    for i in range(6):
        send(plant, [{"temp": i + 0.5}])
        clocks.advance(0.1)
    end(plant)
    first = read(tmp_path).sensors.index[0]
    assert (first.timestamp(), first.utcoffset()) == (began, pd.Timedelta("5.5h"))


def test_a_file_without_a_zone_takes_the_recordings_and_its_names_are_joined(tmp_path):
    rows = rows_of(80, time=local, flow=lambda i: i % 9 + 0.5)
    pd.DataFrame(rows[:40]).to_csv(tmp_path / "old.csv", index=False)
    lines = [
        f"hall/{name} " + json.dumps({"time": row["time"], "value": row[name]})
        for row in rows[40:]
        for name in ("temp", "flow")
    ]
    record(tmp_path, "\n".join(lines) + "\n", "--step", "15min", "--timezone", BERLIN)
    history = read(tmp_path, tmp_path / "old.csv")
    assert str(history.sensors.index.tz) == BERLIN
    assert history.sensors.to_dict("list") == {name: [row[name] for row in rows] for name in ("temp", "flow")}
    assert any("hall/temp" in note for note in history.notes)


def test_two_names_that_both_match_a_files_channel_are_not_mixed(tmp_path):
    rows = rows_of(80, time=local)
    pd.DataFrame(rows[:40]).to_csv(tmp_path / "old.csv", index=False)
    record(
        tmp_path, [{"time": row["time"], "a": {"temp": row["temp"]}, "b": {"temp": -row["temp"]}} for row in rows[40:]]
    )
    history = read(tmp_path, tmp_path / "old.csv")
    assert history.sensors.notna().sum().to_dict() == {"temp": 40, "a/temp": 40, "b/temp": 40}
    assert any("all match temp" in note for note in history.notes)


def test_a_torn_end_costs_few_steps_and_is_said(tmp_path):
    record(tmp_path, rows_of(1000, time=local), "--step", "15min")
    (last := segments(tmp_path)[-1]).write_bytes(last.read_bytes()[:-20])
    history = recorded(tmp_path)
    assert 900 <= len(history) < 1000
    assert "1 damaged part" in history.findings.warnings[0]


def test_an_earlier_releases_times_may_be_utc_and_the_flag_is_named(tmp_path):
    state = shutil.copytree(Path(__file__).parents[2] / "released/3a3dfdb/state", tmp_path / "state")
    flags = "check", "--recorded", state, "--timezone", BERLIN, "--json"
    as_local = json.loads(cli(*flags).stdout)
    assert any("add --recorded-timezone UTC" in note for note in as_local["warnings"])
    as_utc = json.loads(cli(*flags, "--recorded-timezone", "UTC").stdout)
    assert (as_local["start"], as_utc["start"]) == ("2012-06-25T00:00:00+02:00", "2012-06-25T02:00:00+02:00")
    assert as_utc["steps"] == as_local["steps"] == 541
    assert not any("--recorded-timezone" in note for note in as_utc["warnings"])


def test_recording_may_begin_at_any_restart(model, tmp_path):
    """The header came long before."""
    trend = plant.frames()[0][:20].to_csv(index=False).splitlines(keepends=True)
    flags = "--model", model, "--stream", "stdin", "--state", tmp_path
    cli("run", *flags, input="".join(trend[:10]).replace("time,temperature,pressure", "time,pressure,temperature"))
    assert "bad_line" not in codes(record(tmp_path, "".join(trend[10:]), "--model", model))
    assert list(read(tmp_path).sensors["pressure"]) == list(plant.frames()[0].temperature[9:20])


def test_the_machines_of_a_family_share_their_names(tmp_path):
    (tmp_path / "tags.toml").write_text('["site/{machine}/trip"]\nfault = "Trip"\n')
    lines = [
        f"site/{name} {json.dumps(row)}" for row in rows_of(time=local, trip=lambda i: i == 7) for name in ("p1", "p2")
    ]
    record(tmp_path, "\n".join(lines) + "\n", "--step", "15min", "--tags", tmp_path / "tags.toml")
    history = read(tmp_path)
    assert (history.machines, history.faults["Trip"].sum()) == (["p1", "p2"], 2)


def test_too_many_names_are_reported_and_the_models_still_recorded(model, records, tmp_path):
    crowd = {"time": records[0]["time"], "values": {f"x{i}": 0.5 for i in range(2100)}}
    events = record(tmp_path, as_lines([crowd, *records[:5]]), "--model", model)
    assert codes(events).count("recording_full") == 1
    assert read(tmp_path, ignore="x*").sensors.notna().sum().tolist() == [5] * 4
