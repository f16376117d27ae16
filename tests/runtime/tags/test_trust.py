"""Payloads in which a bad value looks like a good one, or one device's like another's."""

import json
from dataclasses import replace

import pytest

from mpn_runtime.model.card import HOLD_FOREVER
from mpn_runtime.model.model_file import read_model
from mpn_runtime.stream.tag_map import Tag
from mpn_runtime.tags.envelope import Envelope
from mpn_runtime.tags.reading import Batch
from support.processes import as_lines, cli, codes, of_type
from support.tagged import Plant
from support.wire_forms import seconds_of

BAD = 0x808C0000  # BadSensorFailure
GOOD_CLAMPED, GOOD_LATER = 0x00300000, 0x002F0000


def telegraf(quality):
    return f'opcua,id=ns\\=2;s\\=x pressure=900,Quality="{quality}"'


def neuron(values, errors):
    return {"node": "plc", "group": "g", "values": values, "errors": errors}


# The topic, a good message with the value 900, and a bad one.
FORMS = {
    "neuron": ("up", neuron({"pressure": 900}, {}), neuron({}, {"pressure": 3002})),
    "neuron tags": ("up", *({"tags": [{"name": "pressure"} | each]} for each in ({"value": 900}, {"error": 2014}))),
    "listed errors": ("up", neuron({"pressure": 900}, []), neuron({}, [{"name": "pressure", "code": 7}])),
    "telegraf": (
        "up",
        telegraf("The operation succeeded. StatusGood (0x0)"),
        telegraf("Communication with the data source is not established. StatusBadNoCommunication (0x80310000)"),
    ),
    "status": ("a/pressure", {"Value": 900, "Status": 0}, {"Value": 900, "Status": BAD}),
    "signed status": ("a/pressure", {"Value": 900, "StatusCode": GOOD_LATER}, {"Value": 9, "StatusCode": BAD - 2**32}),
    "status alone": ("a/pressure", {"Value": 900, "StatusCode": GOOD_CLAMPED}, {"StatusCode": BAD}),
    "status object": (
        "a/pressure",
        {"Value": 900, "Status": {"Code": GOOD_CLAMPED, "Symbol": "GoodClamped"}},
        {"Value": 900, "Status": {"Code": BAD, "Symbol": "BadSensorFailure"}},
    ),
    "nested": ("a/pressure", *({"value": {"value": 900}, "statusCode": {"value": each}} for each in (0, BAD))),
    "variant": ("a/pressure", *({"Value": {"Type": 11, "Body": 900}, "StatusCode": each} for each in (0, BAD))),
    "node ids": (
        "up",
        *(
            [
                {"NodeId": "ns=2;s=pressure", "Value": {"Value": 900, "StatusCode": each}},
                {"NodeId": "ns=2;s=flow", "Value": {"Value": 5}},
            ]
            for each in (0, BAD)
        ),
    ),
    "siemens": ("up", *({"seq": 1, "vals": [{"id": "pressure", "qc": each, "val": 900}]} for each in (3, 1))),
    "yes or no": ("a/pressure", {"value": 900, "status": True, "error": 0.5}, {"value": 900, "status": False}),
    "siemens qx": ("a/pressure", {"val": 900, "qx": 0x1080}, {"val": 900, "qx": 0x1018}),
    "beside a record": ("up", {"pressure": 900, "quality": "Good"}, {"pressure": 900, "quality": "Bad"}),
    "beside values": ("up", *({"values": {"pressure": 900}, "StatusCode": each} for each in (0, BAD))),
}


def steps_with(watched, records, messages_at):
    """The values and states that each step had. All but the pressure comes on another topic."""
    steps = []
    watched.machine.observers.append(lambda step, _: steps.append(step))
    for i, record in enumerate(records):
        watched.send("rest", {"ts": record["time"], "all": {"temperature": 20, "setpoint": 22, "mode": "Day"}})
        for message in messages_at(i):
            watched.send(*message)
    watched.predictions()
    return [None if (value := step.readings[1]) != value else value for step in steps], [s.states[0] for s in steps]


def messages(watched, code):
    return [each["message"] for each in of_type(watched.events, "status") if each["code"] == code]


@pytest.mark.parametrize("form", FORMS)
def test_a_good_value_is_used_and_a_bad_one_is_missing_and_reported(form, model, records):
    (topic, good, bad), watched = FORMS[form], Plant(model)
    pressures, _ = steps_with(watched, records[:4], lambda i: [(topic, bad if i == 2 else good)])
    assert pressures == [900, 900, None, 900]
    assert "pressure" in messages(watched, "bad_quality")[0]


def test_an_error_code_turns_no_fault_on(model, records):
    sent = [neuron({"Jam": 0}, {}), neuron({}, {"Jam": 3002}), neuron({}, {"Jam": 3002})]
    _, states = steps_with(Plant(model), records[:3], lambda i: [("up", sent[i])])
    assert [str(state) for state in states] == ["0.0", "nan", "nan"]


@pytest.mark.parametrize("is_mapped", [False, True])
def test_an_unknown_quality_is_reported_and_the_map_can_call_it_good(is_mapped, model, records):
    watched = Plant(model, {"a/pressure": Tag("pressure", good=("fine",))} if is_mapped else None)
    pressures, _ = steps_with(watched, records[:2], lambda _: [("a/pressure", {"value": 900, "q": "Fine"})])
    assert pressures == [900 if is_mapped else None] * 2
    assert ["good = ['Fine']" in each for each in messages(watched, "unknown_quality")] == [True] * (not is_mapped)


@pytest.mark.parametrize("beside", [{"quality": 57}, {"status": "ok"}, {"status": 0x80000021}, {"errors": {"crc": 3}}])
def test_a_measurement_that_is_named_like_a_quality_spoils_nothing(beside, model, records):
    assert steps_with(Plant(model), records[:2], lambda _: [("up", {"pressure": 900} | beside)])[0] == [900] * 2


@pytest.mark.parametrize("in_a_table", [False, True])
def test_the_map_names_the_states_in_which_a_fault_is_on(in_a_table, model, records, tmp_path):
    (tmp_path / "tags.toml").write_text('drive = { fault = "Jam", on = [3, "Blocked"] }')
    rows = [
        (r["time"], 20, state)
        for r, state in zip(records, [1] * 30 + ["3.0", "blocked", "Running", "n/a"], strict=False)
    ]
    lines = as_lines({"ts": time, "plc": {"temperature": value, "drive": state}} for time, value, state in rows)
    table = "time,temperature,drive\n" + "".join("{},{},{}\n".format(*row) for row in rows)
    done = cli("run", "--model", model, "--tags", tmp_path / "tags.toml", input=table if in_a_table else lines)
    found = of_type(list(map(json.loads, done.stdout.splitlines())), "prediction")
    assert [each["faults"]["Jam"]["active"] for each in found] == [False, True, True, False, None]


RIVALS = {
    "topics": lambda device, time: (f"site/{device}", {"time": time, "pressure": 900}),
    "envelopes": lambda device, time: (f"site/{device}", {"time": time, "values": {"pressure": 900}}),
    "one topic": lambda device, time: ("site", {"time": time, "device": device, "pressure": 900}),
    "nested": lambda device, time: ("site", {"time": time, "node": device, "data": {"pressure": 900}}),
    "unlike": lambda d, time: ("a", {"time": time, "pressure": 900}) if d == "a" else ("b/pressure", "900"),
}


@pytest.mark.parametrize("form", [*RIVALS, "mapped"])
def test_two_devices_never_feed_one_channel_unnoticed(form, model, records):
    watched = Plant(model, {"pressure": Tag("pressure")} if form == "mapped" else None)
    for record in records[:35]:
        for device in "ab":
            watched.send(*RIVALS.get(form, RIVALS["topics"])(device, record["time"]))
        watched.send("other", {"time": record["time"], "temperature": 20})
    assert any("missing: pressure" in note for note in watched.predictions()[-1]["warnings"])
    assert "both match 'pressure'" in messages(watched, "ambiguous_tag")[0]


def test_listen_sees_the_same_rivals(model, records):
    lines = as_lines(RIVALS["one topic"](device, records[0]["time"])[1] for device in "ab")
    assert "of 'b' matches pressure too" in cli("listen", "--model", model, input=lines).stdout


def test_devices_that_each_feed_their_own_channels_are_no_rivals(model, records):
    watched = Plant(model)
    for record in records[:32]:
        for name, value in record["values"].items():
            watched.send(
                f"site/{len(name)}", {"time": record["time"], "values": {name: value, "mode": None} | {name: value}}
            )
    assert watched.predictions()[-1]["warnings"] == ["fault state not reported"]


def test_a_worse_match_does_not_take_the_place_of_a_dead_sensor(model, records):
    def sent(i):
        return [("a/pressure", "900")] * (i < 2) + [("a/max_pressure", "2000")]

    assert steps_with(Plant(model), records[:40], sent)[0] == [900] * 2 + [None] * 38


@pytest.mark.parametrize("how", ["map", "history"])
@pytest.mark.parametrize("notice", ["zigbee2mqtt/valve/availability", "zigbee2mqtt/bridge/state"])
def test_an_offline_notice_ends_what_was_sent_on_change(notice, how, model, records):
    channels = read_model(model).card.channels
    logged = tuple(replace(each, hold=HOLD_FOREVER) if each.name == "setpoint" else each for each in channels)
    watched = (
        Plant(model, channels=logged)
        if how == "history"
        else Plant(model, {"setpoint": Tag("setpoint", on_change=True)})
    )
    for i, record in enumerate(records[:38]):
        if i in (0, 36):
            watched.send("zigbee2mqtt/valve", {"time": record["time"], "setpoint": 22})
        watched.send(
            "sensors", {"time": record["time"], "values": {"temperature": 20 + i / 9, "pressure": i, "mode": "Day"}}
        )
        if word := {31: "offline", 33: "online"}.get(i):
            watched.send(notice, {"state": word})
    missing = ["missing: setpoint" in p["warnings"] for p in watched.predictions()]
    assert missing == [False, False, how == "history", *[True] * 4, False, False]  # a tag counts for the open step
    assert "device_lost" in codes(watched.events)


@pytest.mark.parametrize("clock", ["back", "ahead", "stands", "set right"])
def test_changes_count_as_they_arrive_and_every_step_comes_whatever_the_clock_does(clock, model, records, clocks):
    watched, start = Plant(model, {"pressure": Tag("pressure", on_change=True)}, clock=clocks), seconds_of(records[0])
    steps = []
    watched.machine.observers.append(lambda step, _: steps.append((clocks.wall_time - start) // 900 - step.readings[1]))
    for second in range(0, 20 * 900, 100):
        clocks.set((now := start + second), 1000 + second)
        early, late = {"set right": (now - 1e8, now), "stands": (now, start + 4400)}.get(clock, (now, now))
        told = early if second < 4500 else late + {"back": -86400, "ahead": 86400}.get(clock, 0)
        if second % 200 == 0:
            watched.send("plc/pressure", {"value": second // 900, "ts": told})
        watched.tick()
    assert len(steps) in (19, 20, 21)
    assert set(steps) <= {0, 1}  # how many steps old each value was when its step closed
    assert ("clock_stands" if clock == "stands" else "clock_jump") in codes(watched.events)
    assert watched.machine.now[:13] == records[20]["time"][:13]


def test_what_a_device_sends_when_it_is_back_does_not_fill_the_steps_of_its_absence(model, records, clocks):
    watched, steps = Plant(model, {"pressure": Tag("pressure", on_change=True)}, clock=clocks), []
    watched.machine.observers.append(lambda step, _: steps.append(str(step.readings[1])))
    sent = {0: [("900", "live")], 2: [(Batch([], forgets="plc/"), "live")], 6: [("800", "retained")]}
    for i in range(9):
        clocks.set(seconds_of(records[i]), 900 * i)
        for line, age in sent.get(i, ()):
            watched.monitor.router.take(Envelope(line, "plc/pressure", "mqtt:", age))
        watched.tick()
    assert steps == ["900.0"] * 2 + ["nan"] * 4 + ["800.0"] * 2


def test_a_device_that_moves_to_another_topic_is_read_again_after_a_window(model, records):
    watched = Plant(model)
    for i, record in enumerate(records[:70]):
        watched.send("old" if i < 35 else "new", record)
    assert watched.predictions()[-1]["warnings"] == []
    assert watched.machine.stream.assembler.last_values.missing == (set(), set())
