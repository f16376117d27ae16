"""Which machine a record is of, and that no machine's trouble is another's."""

import json
from dataclasses import replace

import numpy as np
import pytest

from mpn_runtime import Monitor
from mpn_runtime.forecast.snapshot import columns_of, load_steps
from mpn_runtime.model.card import Fault
from mpn_runtime.model.grid import TimeGrid
from mpn_runtime.model.model_file import read_model
from support.monitors import changed, moved, watch
from support.processes import as_lines, cli, codes, of_type, run_on
from support.wire_forms import seconds_of


def of_machine(events, name, kind="prediction"):
    return [event for event in of_type(events, kind) if event["machine"] == name]


@pytest.fixture(scope="module")
def turns(family_records):
    """Some steps of three machines, interleaved."""
    return [each for each in family_records if each["machine"] in "124" and each["time"] < "2024-01-07"]


@pytest.fixture(scope="module")
def expected(family_model, turns):
    return watch(family_model, turns)


def flat(record):
    return {"time": record["time"], **record["values"], "Trip": int("Trip" in record["faults"])}


def rows(turns):
    yield "time;Pump;vibration;flow;mode;Trip"
    for each in turns:
        cells = [each["time"], f"00{each['machine']}", *list(flat(each).values())[1:]]
        yield ";".join(str(cell).replace(".", ",") for cell in cells)


def by_column(turns):
    return (flat(each) | {"pump": float(each["machine"])} for each in turns)


def lists(turns):
    return (json.dumps(turns[i : i + 5]) for i in range(0, len(turns), 5))


def influx(turns):
    for each in turns:
        fields = ",".join(f"{key}={json.dumps(value)}" for key, value in list(flat(each).items())[1:])
        yield f"pumps,pump={each['machine']} {fields} {int(seconds_of(each))}"


@pytest.mark.parametrize("form", [rows, by_column, lists, influx])
def test_every_form_names_its_machine(form, family_model, turns, expected):
    events = watch(family_model, form(turns))
    for name in "124":
        found = [event | {"machine": name} for event in events if event.get("machine", "").lstrip("0") == name]
        assert of_type(found, "prediction") == of_machine(expected, name) != []
    assert set(codes(events)) - {"offset_ignored"} == {"machine_added", "warming_up", "predicting"}


def test_the_tag_map_names_the_machine(family_model, turns, expected, tmp_path):
    names = {"vibration": "Vib", "flow": "Q", "mode": "Mode"}
    entries = [f'"P{{machine}}_{wire}" = "{name}"' for name, wire in names.items()]
    (tmp_path / "tags.toml").write_text("\n".join([*entries, '"P{machine}_Tripped" = { fault = "Trip" }']))
    by_time = {}
    for each in turns:
        own = {f"P{each['machine']}_{names.get(key, 'Tripped')}": value for key, value in list(flat(each).items())[1:]}
        by_time[each["time"]] = by_time.get(each["time"], {"time": each["time"]}) | own
    events = run_on(family_model, as_lines(by_time.values()), "--tags", tmp_path / "tags.toml")
    assert all(of_machine(events, name) == of_machine(expected, name) for name in "124")
    heard = cli("listen", "-m", family_model, "--tags", tmp_path / "tags.toml", input=as_lines(by_time.values())).stdout
    assert "P{machine}_Vib" in heard
    assert "Every channel and fault of the model is fed.\n\nHeard 3 machines: 1, 2, 4" in heard


def test_events_name_their_machine_and_their_ids_hold_it(expected):
    warning = of_machine(expected, "1", "warning")[0]
    assert warning["id"] == f"pumps/1/Trip/{warning['time']}/warning/raised"


def test_a_wrong_clock_holds_up_no_other_machine(family_model, turns, expected):
    wrong = [moved(each, days=4000 * (-1) ** i) if each["machine"] == "2" else each for i, each in enumerate(turns)]
    events = watch(family_model, wrong)
    assert of_machine(events, "1") == of_machine(expected, "1")
    assert {event["machine"] for event in of_type(events, "status") if event["code"] in ("late", "wild_time")} == {"2"}


def test_a_record_without_a_machine_is_refused_and_junk_makes_none(family_model, turns):
    nameless = {key: value for key, value in turns[0].items() if key != "machine"}
    junk = [{"machine": name, "values": {"rain": 1}} for name in ("weather", "door")]
    events = watch(family_model, [nameless, *junk, turns[0] | {"machine": "x" * 200}])
    assert set(codes(events)) == {"no_machine", "no_match"}
    assert "--machine NAME" in events[0]["message"]


def test_machines_are_taken_up_to_the_limit_and_a_retired_one_makes_room(family_model, turns, expected):
    raised = of_machine(expected, "1", "warning")[0]
    before = [each for each in turns if each["time"] <= raised["time"]]
    lines = [
        *before,
        {"machine": 1, "retired": True},
        *(each for each in turns[len(before) :] if each["machine"] != "1"),
    ]
    events = run_on(family_model, as_lines(lines), "--max-machines", 2)
    changes = [(e["code"], e.get("machine")) for e in of_type(events, "status") if "machine" in e["code"]]
    assert changes[:5] == [
        *(("machine_added", "1"), ("machine_added", "2"), ("too_many_machines", None)),
        *(("machine_dropped", "1"), ("machine_added", "4")),
    ]
    assert [event["state"] for event in of_machine(events, "1", "warning")] == ["raised", "unverified"]


def test_a_model_of_one_plant_watches_a_family_when_told(model, records):
    both = [each | {"unit": name} for each in records[:40] for name in ("A", "B")]
    events = run_on(model, as_lines(both), "--machine-column", "unit")
    assert len(of_machine(events, "A")) == len(of_machine(events, "B")) == 11
    assert "machine" not in json.dumps(watch(model, records[:40]))


@pytest.fixture(scope="module")
def counting(family_model, tmp_path_factory):
    path = tmp_path_factory.mktemp("counting") / "cycles.onnx"
    path.write_bytes(
        changed(family_model, grid=TimeGrid(1.0, unit="cycle"), time_columns=("cycle",), time_format="count")
    )
    return path


def life(turns, name="1"):
    own = [each for each in turns if each["machine"] == name]
    return [each | {"machine": "1", "cycle": cycle} for cycle, each in enumerate(own, 1)]


def test_events_speak_of_counts(counting, turns):
    monitor = Monitor.load(counting)
    events = [event for each in life(turns) for event in monitor.push(each)]
    warning = next(event for event in events if event.type == "warning")
    assert (int(warning.deadline) - int(warning.time), warning.time_unit) == (10, "cycle")
    assert str(warning).startswith(f"cycle {warning.time}  pumps/1  WARNING Trip")
    assert f"by cycle {warning.deadline} at the latest" in str(warning)
    assert "(29 cycles)" in events[1].message
    assert "send that count as 'cycle'" in monitor.push(turns[0])[0].message


def test_a_count_that_starts_again_is_a_new_run_but_a_history_sent_twice_is_not(counting, turns):
    first, second = life(turns), life(turns, "2")
    alone = [of_type(watch(counting, each), "prediction") for each in (first, second)]
    assert of_type(watch(counting, first + first + second), "prediction") == alone[0] + alone[1]


@pytest.mark.parametrize(
    "lines", [['{"machine": 1, "cycle": "1,200", "flow": 3}'], ["machine;cycle;flow", "1;1.200;3,5"]]
)
def test_a_count_may_mark_its_thousands(counting, lines):
    monitor = Monitor.load(counting)
    events = [event for line in lines for event in monitor.push(line)] + monitor.flush()
    assert [event.time for event in events if event.code == "warming_up"] == ["1200"]


def test_a_count_may_be_a_tag_of_its_own(counting, turns):
    lines = [
        f"site/1/{name} {value}"
        for each in life(turns)[:40]
        for name, value in [("cycle", each["cycle"]), *list(flat(each).items())[1:]]
    ]
    found = of_type(run_on(counting, "\n".join(lines), "--machine", 1), "prediction")
    assert found == of_type(watch(counting, life(turns)[:40]), "prediction")


def test_logged_steps_are_taken_in_by_a_model_with_other_columns(family_model):
    old = read_model(family_model).card
    vibration, _, mode = old.channels
    new = replace(
        old, channels=(replace(mode, categories=("hand", "off")), vibration), faults=(Fault("Leak"), *old.faults)
    )
    [step] = load_steps(new, [[5, [3.5, 50.0, 1.0], [1.0], [2]]], columns_of(old))
    np.testing.assert_equal(tuple(step), (5, [0, 3.5], [np.nan, 1.0], (0,)))
