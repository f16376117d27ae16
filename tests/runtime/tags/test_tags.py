"""Tags on their way into steps: the map, rivals, and values that stand."""

import json
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models import FOLDER
from mpn_runtime.model.model_file import read_model
from mpn_runtime.stream.tag_map import Tag
from support import wire_forms
from support.monitors import moved, predictions, watch
from support.processes import cli, codes, of_type, run_on
from support.tagged import Plant, sensors
from support.wire_forms import messages, seconds_of, tags_of

LABELS = ("Jam", "Overheat")


@pytest.mark.slow
@pytest.mark.parametrize("form", wire_forms.TIMED)
def test_every_form_outlives_restarts(form, model, records):
    watched = Plant(model)
    for i, pair in enumerate(pair for step in messages(form, records[:150], LABELS) for pair in step):
        watched.send(*pair)
        if i % 37 == 5:
            watched.restart()
    assert watched.predictions() == predictions(model, records[:150])


@pytest.mark.parametrize("form", wire_forms.TIMED)
def test_every_form_on_standard_input(form, model, records):
    """With their topics where they need them, as `mosquitto_sub -v` prints them."""
    pairs = [pair for step in messages(form, records[:100], LABELS) for pair in step]
    text = "".join(f"{topic} " * (form is wire_forms.value_objects) + f"{payload}\n" for topic, payload in pairs)
    assert of_type(run_on(model, text), "prediction") == predictions(model, records[:100])


MAP = """
"ahu/sat" = { channel = "temperature", scale = 0.5, offset = -1 }
"ahu/p" = "pressure"
"ahu/sp" = { channel = "setpoint", on_change = true }
"ahu/occ" = { channel = "mode", categories = { 0 = "Night", 1 = "Day" }, on_change = true }
"ahu/healthy" = { fault = "Jam", invert = true }
"ahu/hot" = "Overheat"
"ahu/rssi" = { ignore = true }
"""


@pytest.mark.parametrize("as_table", [False, True])
def test_a_map_renames_scales_and_holds(as_table, model, records, tmp_path):
    (tmp_path / "tags.toml").write_text(MAP)
    lines, last = [], {}
    for record in records[:150]:
        temperature, pressure, setpoint, mode = record["values"].values()
        held = {"sp": setpoint, "occ": int(mode == "Day"), "healthy": "Jam" not in record["faults"]}
        held["hot"] = "Overheat" in record["faults"]
        sent = {"sat": 2 * temperature + 2, "p": pressure, "rssi": -60}
        sent |= {name: value for name, value in held.items() if as_table or last.get(name) != value}
        row = ",".join([record["time"], *map(str, sent.values())])
        lines += [row] if as_table else [json.dumps({"ts": record["time"], "site": {"ahu": sent}})]
        last = held
    header = [",".join(["time", *(f"ahu/{name}" for name in sent)])] * as_table
    events = run_on(model, "\n".join([*header, *lines]), "--tags", tmp_path / "tags.toml")
    assert of_type(events, "prediction") == predictions(model, records[:150])
    assert set(codes(events)) == {"started", "warming_up", "predicting"}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('"a/b" = "temperatur"', "tag 'a/b': the model has no channel 'temperatur'"),
        ('"a/b" = { fault = "pressure" }', "has no fault 'pressure'"),
        ('"a/b" = { channel = "pressure", scael = 2 }', "Did you mean scale"),
        ('"a/b" = { channel = "pressure", fault = "Jam" }', "give one of"),
        ('"a/b" = { fault = "Jam", on = [] }', "could never be on"),
        ('"a/b" = { fault = "Jam", on = "2, 3" }', "as a list"),
        ('"a/b" = { channel = "mode", on = [2] }', "needs fault"),
        ('"a/b" = 5', "'a/b': must be a table"),
        ("version = 2", "Upgrade"),
    ],
)
def test_a_wrong_map_names_its_entry(text, words, model, tmp_path):
    (tmp_path / "tags.toml").write_text(text)
    assert words in cli("run", "--model", model, "--tags", tmp_path / "tags.toml", status=1).stderr


@pytest.mark.parametrize(("rival", "is_used"), [("ahu2/pressure", False), ("ahu1/max_pressure", True)])
def test_of_two_names_for_one_channel_only_a_better_one_is_used(rival, is_used, model, records):
    watched = Plant(model)
    for record in records[:40]:
        watched.send("", {"ts": record["time"], "ahu1": record["values"], "faults": record["faults"]})
        watched.send(rival, {"value": 5, "ts": record["time"]})
    if is_used:
        assert watched.predictions() == predictions(model, records[:40])
    else:
        assert "missing: pressure" in watched.predictions()[-1]["warnings"]
        assert any("'ahu2/pressure' and 'ahu1/pressure'" in event.get("message", "") for event in watched.events)
        assert "ambiguous_tag" in codes(watched.events)


def test_events_are_read_in_the_words_of_the_history(records):
    watched = Plant(FOLDER / "german_log.onnx")
    for i, record in enumerate(records[:36]):
        watched.send("sensors", sensors(record))
        if word := {31: "alpha", 32: "ack", 33: "omega"}.get(i):
            watched.send("log", {"Zeit": record["time"], "Meldung": "Jam", "Vorgang": word})
    assert watched.active() == [None, None, True, True, True, False, False]
    assert watched.active("Overheat") == [None, None, *[False] * 5]


EVENTS = {
    "object": lambda word: ("alarms", {"name": "Jam", "priority": "high", "event": word, "value": 7}),
    "flag": lambda word: ("alarms", {"fault": "Jam", "active": word == "raised"}),
    "row": lambda word: ("alarms", f"Jam,{word}"),
    "words": lambda word: ("alarms", f"Jam {word.upper()}"),
    "topic": lambda word: (f"alarms/{word}", "Jam"),
    "line protocol": lambda word: ("alarms", f'alarm,name=Jam state="{word}"'),
}


@pytest.mark.parametrize("form", EVENTS)
def test_untimed_events_stand_across_a_restart_and_a_short_one_is_not_lost(form, model, records):
    watched = Plant(model, {"alarms": Tag(events=True)})
    watched.machine.stream.assembler.last_values.event_origins["mqtt:"] = "mqtt:alarms/"
    for i, record in enumerate(records[:38]):
        watched.send("sensors", sensors(record))
        for word in {30: ["raised"], 33: ["cleared"], 36: ["raised", "cleared"]}.get(i, ()):
            watched.send(*EVENTS[form](word))
        if i == 31:
            watched.restart()
    assert watched.active() == [False, True, True, True, True, False, False, True, False]


@pytest.mark.parametrize("hours", [-2, 2])
def test_an_alarm_servers_wrong_clock_costs_no_step_and_no_fault(hours, model, records, clocks):
    watched = Plant(model, clock=clocks)
    for i, record in enumerate(records[:40]):
        clocks.steady += 900
        watched.tick()
        watched.send("sensors", sensors(record))
        for fault in LABELS if i == 32 else ():
            watched.send("alarms", {"alarm": fault, "state": "on", "ts": seconds_of(record) + 3600 * hours})
    assert [p["time"] for p in watched.predictions()] == [record["time"] for record in records[29:40]]
    assert watched.active()[-5:] == [True] * 5


def test_a_fault_with_several_names_is_on_while_any_is(model, records):
    jam, overheat = read_model(model).card.faults
    watched = Plant(model, faults=(replace(jam, aliases=("Belt", "Chute")), overheat))
    for i, record in enumerate(records[:35]):
        watched.send("sensors", sensors(record))
        for name, state in {29: [("belt", 1), ("chute", 1)], 31: [("belt", 0)], 33: [("chute", 0)]}.get(i, ()):
            watched.send(f"plc/{name}", {"value": state, "ts": record["time"]})
    assert watched.active() == [True, True, True, True, False, False]


def test_what_is_sent_on_change_goes_missing_with_its_devices_last_will(model, records):
    watched = Plant(model, {"valve/sp": Tag("setpoint", on_change=True)})
    watched.send("tele/valve/sp", "22", "retained")
    watched.send("tele/valve/Jam", "OFF", "retained")
    for i, record in enumerate(records[:45]):
        watched.send("sensors", {"ts": record["time"]} | {k: v for k, v in record["values"].items() if k != "setpoint"})
        if word := {31: "Offline", 40: "Online"}.get(i):
            watched.send("tele/valve/LWT", word)
        if i == 42:  # being back vouches for nothing
            watched.send("tele/valve/sp", "22")
            watched.send("tele/valve/Jam", "OFF")
    assert watched.active() == [False] * 3 + [None] * 10 + [False] * 3
    assert ["missing: setpoint" in p["warnings"] for p in watched.predictions()] == [
        each is None for each in watched.active()
    ]


def test_steps_go_on_by_the_clock_while_nothing_changes_and_stop_when_the_source_is_down(model, records, clocks):
    watched = Plant(model, {f"plc/{name}": Tag(name, on_change=True) for name in records[0]["values"]}, clock=clocks)
    clocks.wall_time = seconds_of(records[0])
    watched.send("plc", records[0]["values"] | {"Jam": 0, "Overheat": 0})
    for second in range(0, 50 * 900, 100):
        clocks.set(seconds_of(records[0]) + second, 1000 + second)
        if second == 40 * 900:
            watched.machine.stream.assembler.keep_standing()
            watched.machine.stream.assembler.last_values.suspend("mqtt:")
        watched.tick()
    steady = [records[0] | {"time": record["time"], "faults": []} for record in records[:41]]
    assert watched.predictions() == predictions(model, steady)


def test_the_tags_of_one_moment_close_their_step_after_a_second(model, records, clocks):
    watched = Plant(model, clock=clocks)
    for step in messages(wire_forms.kepware, records[:31], LABELS):
        watched.send(*step[0])
    clocks.steady += 1.1
    watched.tick()
    assert of_type(watched.events, "prediction") == predictions(model, records[:31])


def test_native_lines_keep_their_meaning_beside_names_that_would_match(model, records):
    flags = {"time": records[0]["time"], "Jam": True}
    flat = [{"time": r["time"], **r["values"], "outdoor/temperature": 1} for r in records[:35]]
    events = watch(model, [flags, *flat])
    assert of_type(events, "prediction") == predictions(model, [flags, *map(sensors, records[:35])])
    assert of_type(events, "prediction")[-1]["faults"]["Jam"]["active"] is None


@pytest.mark.parametrize("is_flat", [False, True])
@pytest.mark.parametrize(
    "stray",
    [{"values": {"flow": 1}, "faults": ["Jam"]}, {"note": "x", "faults": ["Jam"]}, {"plc": {"Jam": 1}}, "Jam raised"],
    ids=range(4),
)
def test_a_stray_tag_among_native_lines_does_not_stand_against_them(stray, is_flat, model, records):
    calm = [
        {"time": r["time"], "faults": []} | (r["values"] if is_flat else {"values": r["values"]}) for r in records[:45]
    ]
    found = predictions(model, [*calm[:35], stray, *calm[35:]])
    assert len(found) == 16
    assert [p["faults"]["Jam"]["active"] for p in found[-8:]] == [False] * 8


def test_a_topic_may_list_the_faults_that_are_on(model, records):
    watched = Plant(model)
    for i, record in enumerate(records[:34]):
        watched.send("site/ahu", {"ts": record["time"], "now": record["values"]})
        if listing := {0: "none", 30: "Jam,Overheat", 32: "Overheat"}.get(i):
            watched.send("site/faults", listing)
    assert (watched.active(), watched.active("Overheat")) == ([False, True, True, False, False], [False, *[True] * 4])


@pytest.mark.parametrize("is_replay", [False, True])
def test_a_plant_with_nothing_but_events_gets_every_step(is_replay, log_model, records, clocks):
    watched, native = (
        Plant(log_model, clock=clocks),
        [{"time": r["time"], "faults": r["faults"]} for r in records[:300]],
    )
    for record, step in zip(records, messages(wire_forms.events, records[:300], LABELS), strict=False):
        for topic, payload in [(topic, json.loads(text)) for topic, text in step if topic == "site/alarms"]:
            if record is records[0]:
                payload["ts"] = seconds_of(record)
            if not is_replay:
                clocks.set(payload["ts"], payload["ts"])
            watched.send(topic, payload)
        if not is_replay:
            clocks.set(seconds_of(record) + 100, seconds_of(record) + 100)
            watched.tick()
    found = watched.predictions()
    assert len(found) == 271 or (is_replay and len(found) > 200)
    assert found == predictions(log_model, native)[: len(found)]


def test_a_model_that_takes_means_takes_them_of_tags_too(model, records):
    thirds = [
        moved(r, seconds=300 * k) | {"values": r["values"] | {"pressure": 1000 + 90 * k * k}}
        for r in records[:40]
        for k in (-1, 0, 1)
    ]
    tags, native = Plant(model, aggregate="mean"), Plant(model, aggregate="mean")
    for record, step in zip(thirds, messages(wire_forms.value_objects, thirds, LABELS), strict=True):
        native.send("", record)
        for pair in step:
            tags.send(*pair)
    assert tags.predictions() == native.predictions() != []
    assert set(codes(tags.events)) == {"warming_up", "predicting"}


def test_a_backlog_in_which_nothing_changes_for_longer_than_the_window_has_every_step(model, records):
    watched = Plant(model, {f"plc/{name}": Tag(name, on_change=True) for name in records[0]["values"]})
    steady = [r if not 5 < i < 80 else records[5] | {"time": r["time"]} for i, r in enumerate(records[:90])]
    for record in (*steady[:6], *steady[80:]):
        watched.send("plc", {"ts": record["time"], **tags_of(record, LABELS)}, "queued")
    assert watched.predictions() == predictions(model, steady)


def test_endless_new_names_are_not_all_remembered(model, monkeypatch):
    monkeypatch.setattr("mpn_runtime.tags.resolver.MOST_NAMES", 50)
    watched = Plant(model)
    for i in range(200):
        watched.send(f"{i}", {"x": {"pressure": 1, "other": 2}})
    resolver = watched.machine.stream.decoder.resolver
    assert max(len(resolver._matches), len(resolver._announced), *map(len, resolver._claims._claims.values())) <= 50


KEYS = st.sampled_from(
    ["value", "ts", "q", "alarm", "state", "faults", "values", "x", "pressure", "mode", "Jam", "LWT"]
)
ATOMS = (
    st.none() | st.floats() | st.integers() | KEYS | st.sampled_from(["on", "cleared", "offline", "2024-02-15T23:00"])
)
ANYTHING = st.recursive(ATOMS, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner, max_size=4))


@settings(max_examples=300)
@given(
    st.lists(st.tuples(KEYS.map("a/{}".format), ANYTHING, st.sampled_from(["live", "queued", "retained"])), max_size=6)
)
def test_no_message_raises_or_spoils_the_output_or_the_state(model, records, sent):
    watched = Plant(model)
    for record in records[:30]:
        watched.send("", record)
    for message in sent:
        watched.send(*message)
    watched.restart()
    watched.tick()
    watched.predictions()
    assert json.dumps(watched.events, allow_nan=False)
