"""A family reads the same, however its files tell the machines apart."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import mpn_edge
from mpn_edge.api.reading import steps_of
from mpn_edge.data.splits import chosen_split, named_machines
from mpn_runtime.text.machine_names import machine_key
from support import pumps
from support.processes import cli


def read(sensors=None, faults=None, **options):
    with warnings.catch_warnings(action="ignore"):
        return mpn_edge.read_history(sensors, faults, **{"machine_column": "pump"} | options)


def saved(folder, name, table):
    (path := folder / name).parent.mkdir(exist_ok=True, parents=True)
    table.to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def tables():
    return pumps.frames(4, steps=140)


@pytest.fixture(scope="module")
def family(tables):
    return read(*tables)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.sensors[expected.sensors.columns], expected.sensors)
    pd.testing.assert_frame_equal(found.faults, expected.faults)


def test_each_machine_has_its_own_period_readings_and_faults(tables, family):
    trend, log = tables
    assert family.machines == ["1", "2", "3", "4"]
    assert len(family) == len(trend)
    for pump, own in trend.groupby("pump"):
        found = family.sensors.loc[str(pump)]
        assert found.index.tolist() == own.time.tolist()
        np.testing.assert_array_equal(found[["vibration", "flow"]], own[["vibration", "flow"]])
        assert found["mode"].tolist() == own["mode"].tolist()
        assert family.faults.loc[str(pump)].query("Trip == 1").index.tolist() == log[log.pump == pump].time.tolist()
    assert [each["lacks"] for each in family.to_dict()["machines"]] == [[], [], ["flow"], []]


def long_table(trend, log, _):
    return trend.melt(["time", "pump"], var_name="tag").dropna(), log, {}


def newest_first(trend, log, _):
    return trend[::-1], log[::-1], {}


def other_spellings(trend, log, _):
    return trend, log.assign(pump=[("{:03}", "{}.0", "'{}")[i % 3].format(n) for i, n in enumerate(log.pump)]), {}


def other_heading(trend, log, _):
    return trend, log.rename(columns={"pump": "tag no"}), {"machine_column": "pump,tag no"}


def heading_of_a_machine(trend, log, _):
    return trend, log.rename(columns={"pump": "Asset"}), {}


def raised_and_cleared(trend, log, _):
    cleared = log.assign(time=log.time + pd.Timedelta("10min"), state="cleared")
    return trend, pd.concat([log.assign(state="raised"), cleared]).sort_values("time"), {}


def flag_column(trend, log, _):
    marked = trend.merge(log, how="left")
    return marked.assign(Trip=marked.fault.notna().astype(int)).drop(columns="fault"), None, {"fault_columns": "Trip"}


def code_column(trend, log, _):
    return trend.merge(log, how="left").fillna({"fault": "OK"}), None, {"fault_columns": "fault"}


def file_for_each(trend, log, folder):
    for pump in trend.pump.unique():
        saved(folder, f"trends/{pump}.csv", trend[trend.pump == pump].drop(columns="pump").dropna(axis=1))
        saved(folder, f"logs/pump_{pump}_trips.csv", log[log.pump == pump].drop(columns="pump"))
    return folder / "trends", folder / "logs", {"machine_column": "file"}


def folder_for_each_and_one_log(trend, log, folder):
    for (pump, half), own in trend.groupby(["pump", trend.time.dt.day < 5]):
        saved(folder, f"trends/{pump}/{half}.csv", own.drop(columns="pump"))
    return folder / "trends", log, {"machine_column": "file"}


@pytest.mark.parametrize(
    "form",
    [
        *(long_table, newest_first, other_spellings, other_heading, heading_of_a_machine, raised_and_cleared),
        *(flag_column, code_column, file_for_each, folder_for_each_and_one_log),
    ],
)
def test_every_form_gives_the_same_family(form, tables, family, tmp_path):
    sensors, faults, options = form(*tables, tmp_path)
    assert_same(read(sensors, faults, **options), family)


def test_ids_that_only_look_alike_stay_apart(tables):
    assert len({machine_key(name) for name in ("Pump 7", "pump_07", "PUMP-7", "pump7")}) == 1
    names = {1: "1_11", 2: "11_1", 3: "1.1", 4: "1.10"}
    found = read(*(each.assign(pump=each.pump.map(names)) for each in tables))
    assert {each["name"]: each["faults"] for each in found.to_dict()["machines"]} == dict.fromkeys(names.values(), 3)


def test_nothing_stands_from_one_machine_into_the_next():
    times = pd.date_range("2024-01-01", periods=60, freq="h")
    trend = pd.DataFrame({"time": [*times, *times], "pump": ["A"] * 60 + ["B"] * 60, "flow": np.arange(120.0) % 7})
    log = pd.DataFrame({"start": times[[5, 50]], "end": [times[6], None], "pump": "A", "fault": "Trip"})
    states = read(trend, log).faults.Trip
    assert (states["A"].sum(), states["B"].sum()) == (12, 0)


def test_a_count_is_the_time_and_a_log_of_machine_and_count_is_one_fault(tmp_path):
    trend, log = pumps.runs_to_failure(4)
    # Some of these look like a spreadsheet's dates.
    trend, log = (each.assign(cycle=each.cycle * 210) for each in (trend, log))
    files = saved(tmp_path, "runs.csv", trend), saved(tmp_path, "ends.csv", log)
    found = read(*files, time_format="count")
    assert found.sensors.index.names == ["machine", "cycle"]
    assert found.faults.query("fault == 1").index.tolist() == [(str(pump), cycle) for pump, cycle in log.to_numpy()]
    assert "210 cycles" in repr(found)
    assert "1970" not in json.dumps(found.to_dict())
    assert read(*files, time_format="count", start=2100, step=420).sensors.index[:2].tolist() == [
        ("1", 2100),
        ("1", 2520),
    ]


@pytest.mark.parametrize(
    ("delimiter", "decimal", "step", "written"),
    [
        (",", ".", 25, "{:,}".format),
        (";", ",", 25, lambda count: f"{count:,}".replace(",", ".")),
        (";", ",", 0.125, lambda count: f"{count:g}".replace(".", ",")),
    ],
)
def test_a_count_is_a_number_like_any_other(tmp_path, delimiter, decimal, step, written):
    counts = np.arange(10, 70) * step
    trend = pd.DataFrame({"pump": 1, "hours": map(written, counts.tolist()), "flow": np.arange(60) % 7 + 0.5})
    trend.to_csv(path := tmp_path / "runs.csv", sep=delimiter, decimal=decimal, index=False)
    assert read(path, time_format="count").sensors.loc["1"].index.tolist() == counts.tolist()


@pytest.mark.parametrize(
    ("log", "words"),
    [("pump,cycle\n1,1.200\n2,1.340\n", "may mark decimals or thousands"), ("pump\n1\n2\n", "ends.csv")],
)
def test_a_logs_count_is_never_guessed(tmp_path, log, words):
    (tmp_path / "ends.csv").write_text(log)
    with pytest.raises(mpn_edge.MpnError, match=words):
        read(pumps.runs_to_failure(2)[0], tmp_path / "ends.csv", time_format="count")


def test_a_failure_just_after_the_last_reading_counts_and_what_is_left_out_is_named(tables):
    trend, log = tables
    last = trend[trend.pump == 2].time.max()
    more = {"time": [last + pd.Timedelta("3h"), last + pd.Timedelta("30D"), last], "pump": [2, 2, 9], "fault": "Trip"}
    found = read(trend, pd.concat([log, pd.DataFrame(more)]))
    assert found.faults.Trip["2"].iloc[-4:].tolist() == [0, 0, 0, 1]
    assert found.to_dict()["machines_without_readings"] == ["9"]
    assert "have faults but no readings: 9" in repr(found)
    assert "1 fault outside the time of the machine's readings (2)" in repr(found)


def test_a_log_alone_gives_every_machine_the_whole_period(tables):
    found = read(None, tables[1], step="1h")
    assert len({(each["start"], each["end"]) for each in found.to_dict()["machines"]}) == 1
    assert found.faults.Trip.groupby("machine").sum().tolist() == [3] * 4


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda trend, log: (trend, log), {"machine_column": "pmup"}, "has no column 'pmup'. Its columns are 'time'"),
        (lambda trend, log: (trend, log.drop(columns="pump")), {}, "faults DataFrame has no column 'pump'"),
        (lambda trend, log: (trend, log.assign(pump=log.pump + 50)), {}, "no machine of the fault log \\(5"),
        (lambda trend, log: (trend.assign(pump=None), log), {}, "rows with no 'pump'"),
        (lambda trend, log: (trend, log.assign(time=log.time + pd.Timedelta("90D"))), {}, "does not overlap"),
        (lambda trend, log: (trend, log), {"time_format": "count", "timezone": "UTC"}, "no calendar"),
    ],
)
def test_mistakes_are_named(tables, change, options, words):
    with pytest.raises(mpn_edge.MpnError, match=words):
        read(*change(*tables), **options)


def test_check_lists_the_machines_and_the_flag_is_suggested_where_it_is_missing(tmp_path):
    trend, log = pumps.frames(16, steps=140)
    files = "--sensors", saved(tmp_path, "pumps.csv", trend), "--faults", saved(tmp_path, "trips.csv", log)
    assert "values of 'pump' are like machines, --machine-column pump" in cli("check", *files).stdout
    printed = cli("check", *files, *pumps.FLAGS).stdout
    assert "Family  16 machines" in printed
    assert "... and 4 more" in printed
    assert "--machine-column" not in printed
    wide = pd.DataFrame(np.arange(400 * 60).reshape(400, 60) % 17).add_prefix("s")
    wide = pd.concat([pd.DataFrame({"unit": np.arange(400) // 10, "cycle": np.arange(400) % 10}), wide], axis=1)
    with pytest.raises(mpn_edge.MpnError, match=r'limit is 2,000 channels.*machine_column="unit"'):
        read(wide, machine_column=None, time_format="count")


def test_machines_are_held_out_by_name_range_or_pattern():
    trend, log = pumps.frames(12, steps=140)
    history = steps_of(read(*(each.assign(pump="P-" + each.pump.astype(str)) for each in (trend, log))))
    for wanted, places in {
        "p3,P-05": [2, 4],
        "P-9-P-11": [8, 9, 10],
        "P9-11": [8, 9, 10],
        "P-1*": [0, 9, 10, 11],
    }.items():
        assert named_machines(history, [wanted]) == places
    for wanted, words in {"P-13": "no machine 'P-13'", "*": "leaves none"}.items():
        with pytest.raises(mpn_edge.MpnError, match=words):
            named_machines(history, [wanted])


def test_few_machines_are_split_at_one_moment_unless_they_run_to_failure(family):
    history = steps_of(family)
    split = chosen_split(history, 0.2, ())
    assert not split.is_by_machine
    assert history.indices[split.learned].max() < history.indices[~split.learned].min()
    runs = steps_of(read(*pumps.runs_to_failure(3), time_format="count"))
    assert chosen_split(runs, 0.2, ()).is_by_machine
