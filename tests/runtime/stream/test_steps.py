"""Step assembly, clocks, plans and input health."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from models import FOLDER
from mpn_edge.data.records import records_of
from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.training import train
from mpn_edge.workflows.shipping import ship
from mpn_runtime import Monitor
from support import plant
from support.monitors import assert_same_as_offline, moved, predictions, watch
from support.processes import codes, of_type
from support.tables import read


def exported(history, folder, **options):
    (path := folder / "model.onnx").write_bytes(
        ship(train(history, TrainingOptions(batches=10, **options)), "int8").content
    )
    return path


def test_jitter_repeats_and_late_records_change_nothing(model, records):
    random, stream = np.random.default_rng(0), []
    for i, record in enumerate(records[:100]):
        stream += [moved(record, seconds=int(random.integers(-400, 400))), records[max(0, i - 5)] | {"faults": ["Jam"]}]
    events = watch(model, stream + records[:100] * 5)
    assert of_type(events, "prediction") == predictions(model, records[:100])
    assert events[-1]["code"] == "late"
    assert events[-1]["details"]["count"] == 600


@pytest.mark.slow
def test_gaps_and_missing_channels_score_as_offline(model, history):
    readings, states = history.readings[:900].copy(), history.states[:900].copy()
    readings[np.random.default_rng(0).random(readings.shape) < 0.1] = np.nan
    readings[100:160, 0] = states[150:200, 1] = np.nan
    for first, length in ((250, 1), (270, 5), (300, 29), (350, 30), (400, 31), (450, 45), (550, 200)):
        readings[first : first + length] = states[first : first + length] = np.nan
    holed = replace(history, readings=readings, states=states)
    events = watch(model, records_of(holed))
    assert_same_as_offline(of_type(events, "prediction"), model, holed)
    assert codes(events).count("stale") == 4
    assert codes(events).count("warming_up") == 1


def test_a_complete_step_closes_at_once_and_an_incomplete_one_after_its_grace(model, records, clocks):
    monitor = clocks.monitor(model, grace=20)
    for record in records[:30]:
        events = monitor.push(record)
    assert [event.time for event in events if event.type == "prediction"] == [records[29]["time"]]
    assert monitor.push({"time": records[30]["time"], "temperature": 20}) == []
    clocks.steady += 19
    assert monitor.tick() == []
    clocks.steady += 2
    assert monitor.tick()[0].time == records[30]["time"]


@pytest.mark.parametrize("days", [1, 4000, -15000])
@pytest.mark.parametrize("at", [0, 60])
def test_one_wild_time_costs_nothing(days, at, model, records):
    stream = [*records[:at], moved(records[at], days=days), *records[at:120]]
    found, expected = predictions(model, stream), predictions(model, records[:120])
    assert [p["time"] for p in found[-50:]] == [p["time"] for p in expected[-50:]]
    if at:
        assert found == expected


def test_a_clock_that_runs_ahead_for_a_while_does_not_wedge_the_stream(model, records):
    events = watch(model, [*records[:100], *(moved(r, days=3650) for r in records[100:110]), *records[110:150]])
    assert "clock_jump" in codes(events)
    assert codes(events).count("warming_up") == 1
    assert [p["time"] for p in of_type(events, "prediction")[-40:]] == [r["time"] for r in records[110:150]]


@pytest.mark.parametrize("days", [-7000, 7000])
def test_the_gateways_own_clock_may_jump_either_way(days, model, records, clocks):
    monitor, events = clocks.monitor(model, clock="gateway", timezone="UTC"), []
    for i, record in enumerate(records[:80]):
        clocks.set(clocks.wall_time + 900 + 86400 * days * (i == 50), clocks.steady + 900)
        events += [event.to_dict() for event in monitor.push(record | {"time": "nonsense"})]
    assert len(of_type(events, "prediction")) == 51
    assert codes(events) == ["warming_up", "predicting", "clock_jump"]


@pytest.mark.slow
def test_the_local_hour_is_the_same_whichever_offset_the_stream_uses(tmp_path):
    trend, alarms = plant.frames(500, start="2024-10-24")  # the clocks go back on the 27th
    times = pd.date_range("2024-10-24", periods=500, freq="15min", tz="Europe/Berlin")
    history = read(tmp_path, trend.assign(time=times), alarms)
    model = FOLDER / "berlin.onnx"
    spellings = (times, times.tz_convert("UTC"), times.tz_convert("Asia/Kolkata"), times.tz_localize(None))
    for spelled in spellings:
        stream = [r | {"time": t.isoformat()} for r, t in zip(records_of(history), spelled, strict=True)]
        assert_same_as_offline(predictions(model, stream), model, history)
    noons = [history.start + row for row in np.flatnonzero((times.hour == 12) & (times.minute == 0))]
    assert {history.grid.week_second(step) % 86400 for step in noons} == {12 * 3600}


def test_a_model_without_a_zone_takes_one_from_the_gateway(model, records):
    in_utc = [moved(record, hours=-9) for record in records[:50]]
    in_utc = [record | {"time": record["time"] + "Z"} for record in in_utc]
    assert predictions(model, in_utc, timezone="Asia/Tokyo") == predictions(model, records[:50])
    assert "offset_ignored" in codes(watch(model, in_utc))


@pytest.mark.slow
def test_raw_rows_give_the_means_meters_and_changes_that_training_saw(tmp_path):
    trend, alarms = plant.frames(2400)
    random = np.random.default_rng(0)
    trend["energy"] = 1e7 + random.uniform(1, 3, len(trend)).cumsum()
    trend["fan"] = pd.Series(np.arange(300) % 2, np.sort(random.choice(len(trend), 300, replace=False)))
    for name, events in alarms.groupby("fault"):
        trend[name] = [int(((events.start <= time) & (time <= events.end)).any()) for time in trend.time]
    history = read(tmp_path, trend, fault_columns=("Jam,Overheat",), step="1h")
    assert [(c.kind, c.on_change) for c in history.channels[-2:]] == [("meter", False), ("number", True)]
    model = exported(history, tmp_path)
    lines = (tmp_path / "trend.csv").read_text().splitlines()
    assert_same_as_offline(predictions(model, [line for line in lines for _ in range(2)]), model, history)


def test_plans_replace_the_fallback_only_within_the_horizon(history, records, tmp_path):
    """With the paper's network: the default one gives its LSTM, which reads the plans, no share on this plant."""
    trained = train(history, TrainingOptions("paper", batches=30))
    card = replace(trained.windows.card, planned_context=False)
    (model := tmp_path / "m.onnx").write_bytes(
        ship(replace(trained, windows=trained.windows.with_card(card)), "fp32").content
    )

    def probabilities(*plans):
        found = predictions(model, [*plans, *records[:70]])
        return np.array([[fault["probability"] for fault in p["faults"].values()] for p in found])

    differs = (probabilities({"time": records[50]["time"], "plan": {"setpoint": 30}}) != probabilities()).any(axis=1)
    assert set(29 + np.flatnonzero(differs)) <= set(range(40, 50))
    assert differs.sum() >= 5


def test_a_setpoint_that_keeps_to_the_week_falls_back_on_that(model):
    assert Monitor.load(model).card.channels[2].weekly


def test_stuck_and_out_of_range_channels_are_named(model, records):
    stream = [r | {"values": r["values"] | {"pressure": 1000.0}} for r in records[:60]]
    stream[-1]["values"]["temperature"] = 400
    assert predictions(model, stream)[-1]["warnings"] == ["stuck: pressure", "out of training range: temperature"]
    assert all(not prediction["warnings"] for prediction in predictions(model, records[:60]))


@pytest.mark.slow
def test_the_running_score_tells_when_to_retrain(model, records):
    def last_score(stream):
        return [event for event in watch(model, stream) if event.get("code") == "score"][-1]

    well = last_score(records)
    assert well["details"]["Overheat"]["f1"] > well["details"]["Overheat"]["persistence_f1"] + 0.2
    assert "retrain" not in well["message"]
    changed = [r | {"faults": ["Overheat"] if i % 300 < 30 else []} for i, r in enumerate(records)]
    assert "retrain" in last_score(changed)["message"]


@pytest.mark.slow
def test_alarms_alternate_and_have_ids_of_their_own(model, records):
    alarms = of_type(watch(model, records), "alarm")
    assert len({alarm["id"] for alarm in alarms}) == len(alarms) > 20
    own = [alarm for alarm in alarms if alarm["fault"] == "Overheat"]
    for raised, cleared in zip(own[::2], own[1::2], strict=False):
        assert (raised["state"], cleared["state"], raised["episode"]) == ("raised", "cleared", cleared["episode"])
        assert raised["time"] < raised["expected_start"] <= raised["expected_end"]


@pytest.mark.slow
def test_a_monitor_continues_from_any_saved_moment_as_if_never_stopped(model, records):
    stream = [
        {"time": r["time"], key: r[key]} for r in records[:100] + records[140:200] for key in ("values", "faults")
    ]
    expected, events, saved = watch(model, stream), [], None
    for first in range(0, len(stream), 3):
        monitor = Monitor.load(model)
        events += monitor.router.restore(json.loads(saved)) if saved else []
        events += [event.to_dict() for record in stream[first : first + 3] for event in monitor.push(record)]
        saved = json.dumps(monitor.router.saved())
    assert events == expected


def test_the_python_api(model, records):
    monitor = Monitor.load(str(model))
    first = [event for record in records[:31] for event in monitor.push(record)]
    prediction = next(event for event in first if event.type == "prediction")
    forecast = prediction.faults["Jam"]
    line = prediction.to_dict()["faults"]["Jam"]
    assert (forecast.predicted, forecast.probability, forecast.active, list(forecast.steps)) == tuple(line.values())
    monitor.reset()
    assert [event for record in records[:31] for event in monitor.push(record)] == first
