"""One odd record changes nothing after it, and a source faster than the step is nothing odd."""

import json
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from mpn_edge.data.load import load_history
from mpn_edge.data.request import DataRequest
from mpn_edge.data.stored_options import like_model
from mpn_runtime import Monitor
from mpn_runtime.gateway.state.migrations import upgraded
from mpn_runtime.stream.fields import FieldReader
from mpn_runtime.stream.record import Record
from support import plant
from support.monitors import assert_same_as_offline, moved, predictions, watch
from support.processes import codes, of_type

QUIET = {"warming_up", "predicting", "score"}


def row(record):
    return ",".join([record["time"], *map(str, record["values"].values()), "|".join(record["faults"])])


def across_restarts(model, stream, every):
    events, saved = [], None
    for first in range(0, len(stream), every):
        monitor = Monitor.load(model)
        events += monitor.router.restore(json.loads(saved)) if saved else []
        events += [event for line in stream[first : first + every] for event in monitor.push(line)]
        saved = json.dumps(monitor.router.saved())
    return [event.to_dict() for event in [*events, *monitor.flush()]]


@pytest.mark.parametrize("hours_behind", [2, -2, 0.5])
@pytest.mark.parametrize("at", [0, 50])
def test_an_untimed_line_goes_by_the_devices_clock(hours_behind, at, model, records, clocks):
    monitor, events = clocks.monitor(model, timezone="UTC"), []
    for i, record in enumerate(records[:80]):
        clocks.set(datetime.fromisoformat(record["time"] + "Z").timestamp() + 3600 * hours_behind, 900.0 * i)
        if i == at == 50:  # and the gateway is restarted just before it
            saved, monitor = monitor.router.saved(), clocks.monitor(model, timezone="UTC")
            monitor.router.restore(saved)
        if i == at:
            events += monitor.push({"temperature": record["values"]["temperature"]})
        events += monitor.push(record)
    events = [event.to_dict() for event in events]
    assert of_type(events, "prediction") == predictions(model, records[:80])
    assert set(codes(events)) <= QUIET


def test_a_device_that_stops_telling_the_time_goes_by_the_gateways_clock_until_it_does_again(model, records, clocks):
    monitor, times = clocks.monitor(model, timezone="UTC"), []
    for i, record in enumerate(records[:100]):
        clocks.set(datetime.fromisoformat(record["time"] + "Z").timestamp() + 86400, 900.0 * i)
        line = {key: value for key, value in record.items() if key != "time" or not 40 <= i < 60}
        times += [event.time for event in monitor.push(line) if event.type == "prediction"]
    assert times[:15] == [record["time"] for record in records[29:44]]
    assert times[-40:] == [record["time"] for record in records[60:100]]


CHATTER = [
    ["temperature,timeout"],
    ["temperature,timeout", "retry,1"],
    ["temperature,pressure,NaN"],
    ["temperature,pressure,setpoint,mode,read,failed"],
    ["time,temperature"],
    ["temperature", "timeout"],
    [f"pressure,error{'!' * i}" for i in range(9)],
]


@pytest.mark.parametrize("chatter", CHATTER, ids=range(len(CHATTER)))
@pytest.mark.parametrize("header", [[], ["time,temperature,pressure,setpoint,mode,faults"]])
@pytest.mark.parametrize("at", [0, 40])
def test_chatter_that_looks_like_a_header_spoils_no_row(chatter, header, at, model, records):
    rows = list(map(row, records[:60]))
    stream = [*header, *rows[:at], *chatter, *rows[at:]]
    assert of_type(across_restarts(model, stream, 7), "prediction") == predictions(model, records[:60])


def test_a_new_header_still_takes_over_and_a_cut_row_is_then_refused(model, records):
    def turned(record):
        return ",".join([record["time"], "|".join(record["faults"]), "7", *map(str, record["values"].values())])

    header = "time,faults,uptime,temperature,pressure,setpoint,mode"
    cut = turned(records[50]).rpartition(",")[0]
    events = watch(
        model, [*map(row, records[:40]), header, *map(turned, records[40:50]), cut, *map(turned, records[50:60])]
    )
    assert of_type(events, "prediction") == predictions(model, records[:60])
    assert "bad_line" in codes(events)


def test_chatter_that_a_state_of_format_1_holds_as_its_header_is_got_over(model, records):
    monitor = Monitor.load(model)
    saved = {key: value for key, value in monitor.router.saved().items() if key != "forms"}
    monitor.router.restore(upgraded(saved | {"header": [",", ["temperature", "timeout"]]}))
    events = [event.to_dict() for record in records[:40] for event in monitor.push(row(record))]
    assert of_type(events, "prediction") == predictions(model, records[:40])


@pytest.mark.parametrize("restart_every", [10_000, 50])
def test_a_source_faster_than_the_step_gives_the_inputs_of_training(restart_every, model, tmp_path):
    trend = plant.frames(200)[0].set_index("time").resample("5min").ffill().iloc[2:].reset_index()
    random = np.random.default_rng(0)
    trend["temperature"] += random.normal(0, 1, len(trend)).round(2)
    for fault in ("Jam", "Overheat"):
        trend[fault] = (random.random(len(trend)) < 0.05).astype(int)
    trend.loc[1, "Jam"] = 1  # in the very first step too
    trend.to_csv(tmp_path / "fast.csv", index=False)
    request = DataRequest(sensors=(tmp_path / "fast.csv",), fault_columns=("Jam,Overheat",))
    history = load_history(like_model(request, Monitor.load(model).card))
    events = across_restarts(model, (tmp_path / "fast.csv").read_text().splitlines(), restart_every)
    assert_same_as_offline(of_type(events, "prediction"), model, history)
    assert set(codes(events)) <= QUIET


def test_a_short_fault_after_its_step_has_closed_counts_for_the_next(model, records):
    calm = [record | {"faults": []} for record in records[:200]]
    blips = [moved(calm[i], seconds=200) | {"faults": ["Jam"]} for i in (40, 50)]
    stream = [*calm[:41], blips[0], *calm[41:51], blips[1], *calm[51:]]
    events = across_restarts(model, stream, 42)
    active = [p["time"] for p in of_type(events, "prediction") if p["faults"]["Jam"]["active"]]
    assert active == [calm[41]["time"], calm[50]["time"]]
    assert set(codes(events)) <= QUIET


def test_a_fast_sources_step_closes_when_its_time_is_over_and_a_slow_ones_at_once_again(model, records, clocks):
    monitor = clocks.monitor(model)
    for record in records[:40]:
        monitor.push(record)
        monitor.push(moved(record, seconds=300))
    clocks.steady += 140
    assert monitor.tick() == []
    clocks.steady += 20
    assert monitor.tick()[0].time == records[39]["time"]
    for record in records[40:300]:
        events = monitor.push(record)
    assert events[0].time == records[299]["time"]


def test_a_repeat_does_not_cost_the_record_after_a_gap(model, records):
    stream = [*records[:40], *records[50:60]]
    assert predictions(model, [*stream[:41], records[39], *stream[41:]]) == predictions(model, stream)


def test_an_unknown_fault_that_falls_to_the_catch_all_is_named(model):
    card = Monitor.load(model).card
    reader = FieldReader(replace(card, faults=(card.faults[0], replace(card.faults[1], catch_all=True))))
    reader.read_faults(["Jamm"], record := Record())
    assert record.states == {0: 0.0, 1: 1.0}
    assert reader.errors == [("unknown_fault", "the model has no fault 'Jamm'; it counts as Overheat, the catch-all")]
