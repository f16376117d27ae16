import numpy as np
import pandas as pd
import pytest

from mpn_edge.data.limits import DataError
from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.training import train
from support.tables import ALARMS, TREND, assert_twins, notes, read

MINUTES = (ALARMS.end - ALARMS.start).dt.total_seconds() / 60
FLAGS = TREND[["time"]].assign(
    **{
        name: [int(((events.start <= time) & (time <= events.end)).any()) for time in TREND.time]
        for name, events in ALARMS.groupby("fault")
    }
)
CODES = FLAGS[["time"]].assign(
    code=FLAGS.apply(lambda r: ";".join(n for n in ("Jam", "Overheat") if r[n]) or "OK", axis=1)
)


def transitions(raised, cleared, heading="state"):
    rows = [
        ALARMS[[edge, "fault"]].set_axis(["time", "alarm"], axis=1).assign(**{heading: word})
        for edge, word in (("start", raised), ("end", cleared))
    ]
    return pd.concat(rows).sort_values("time", kind="stable")


LOGS = {
    "other headings and extra columns": pd.DataFrame(
        {
            "ID": range(len(ALARMS)),
            "Priority": "High",
            "Cleared": ALARMS.end,
            "Acknowledged": ALARMS.start + pd.Timedelta("1min"),
            "Alarm Name": ALARMS.fault,
            "Raised": ALARMS.start,
            "Operator": ["ann", "bo"] * (len(ALARMS) // 2) + ["cy"] * (len(ALARMS) % 2),
            "Comment": "seen, twice",
        }
    ),
    "german": ALARMS.set_axis(["Beginn", "Ende", "Störung"], axis=1),
    "no header": ALARMS.to_csv(index=False, header=False),
    "name first": ALARMS[["fault", "start", "end"]],
    "duplicates and other case": pd.concat([ALARMS, ALARMS.assign(fault=ALARMS.fault.str.upper())]),
    "newest first": ALARMS[::-1],
    "minutes": ALARMS.drop(columns="end").assign(**{"Duration (min)": MINUTES}),
    "hours with a comma": ALARMS.drop(columns="end")
    .assign(duration_h=MINUTES / 60)
    .to_csv(index=False, sep=";", decimal=","),
    "clock durations": ALARMS.drop(columns="end").assign(
        Duration=[f"{m // 60:02.0f}:{m % 60:02.0f}:00" for m in MINUTES]
    ),
    "worded durations": ALARMS.drop(columns="end").assign(Duration=[f"{m // 60:.0f}h {m % 60:.0f}m" for m in MINUTES]),
    "date with two clocks": pd.DataFrame(
        {"Date": ALARMS.start.dt.date, "Start": ALARMS.start.dt.time, "End": ALARMS.end.dt.time, "Fault": ALARMS.fault}
    ),
    "raised and cleared": transitions("Raised", "Cleared"),
    "active and normal, newest first": transitions("ACTIVE", "Normal", "event")[::-1],
    "ones and zeros": transitions(1, 0, "value"),
    "with acknowledgements": pd.concat([transitions("ALARM", "RTN"), transitions("ACK", "ACK")]),
    "flags": FLAGS,
    "worded flags": FLAGS.replace({0: "false", 1: "TRUE"}),
    "flags logged on change": FLAGS[FLAGS[["Jam", "Overheat"]].diff().ne(0).any(axis=1)],
    "codes": CODES,
}


@pytest.mark.parametrize("name", LOGS)
def test_form_reads_like_its_clean_twin(name, tmp_path, clean):
    assert_twins(read(tmp_path, TREND, LOGS[name]), clean)


@pytest.mark.parametrize(
    ("extra", "names"),
    [
        (FLAGS, "jam,overheat"),
        (FLAGS.replace({0: "", 1: "x"}), "Jam,Overheat"),
        (CODES, "code"),
        (CODES.replace("OK", ""), "code"),
    ],
)
def test_fault_columns_in_the_sensor_file(extra, names, tmp_path, clean):
    assert_twins(read(tmp_path, TREND.merge(extra), fault_columns=(names,)), clean)


def test_numeric_codes(tmp_path):
    history = read(tmp_path, TREND[:9].assign(code=[0] * 6 + [12.0, 3, np.nan]), fault_columns=("code",))
    assert [fault.label for fault in history.faults] == ["3", "12"]
    assert np.array_equal(history.states[5:], [[0, 0], [0, 1], [1, 0], [np.nan] * 2], equal_nan=True)


def test_instants_are_on_for_one_step(tmp_path):
    history = read(tmp_path, TREND, ALARMS.drop(columns="end"))
    assert history.states.sum() == len(ALARMS)
    assert "one step" in notes(history)


@pytest.mark.parametrize("end", ["", "\\N", "Active", "1970-01-01 00:00:00"])
def test_an_open_fault_lasts_to_the_end(end, tmp_path):
    history = read(tmp_path, TREND, ALARMS.to_csv(index=False) + f"2024-02-03 23:00:00,{end},Leak\n")
    assert history.states[:, 1].tolist() == [0] * 476 + [1] * 4


def test_an_ambiguous_log_takes_the_order_that_overlaps_the_sensors(tmp_path):
    history = read(tmp_path, TREND, "start,end,name\n02/01/2024 10:00,02/01/2024 10:30,Leak\n")
    assert history.time_text(np.flatnonzero(history.states)[0]) == "2024-02-01T10:00:00"


def test_choosing_and_grouping(tmp_path, clean):
    grouped = read(tmp_path, TREND, ALARMS, group=("Any=jam,Over*",))
    assert [(f.label, f.aliases) for f in grouped.faults] == [("Any", ("Jam", "Overheat"))]
    assert np.array_equal(grouped.states[:, 0], clean.states.max(axis=1))
    assert [f.label for f in read(tmp_path, TREND, ALARMS, predict=("overheat",)).faults] == ["Overheat"]


def test_a_guessed_name_column_is_said_and_can_be_overridden(tmp_path):
    log = ALARMS.assign(machine="Press")
    assert "not by 'machine'" in notes(read(tmp_path, TREND, log))
    assert [f.label for f in read(tmp_path, TREND, log, log_columns=("name=machine",)).faults] == ["Press"]


@pytest.mark.parametrize(
    ("log", "words"),
    [
        (
            ALARMS.to_csv(index=False).replace("2024", "2021"),
            r"2024-01-30T00:00:00 to 2024-02-03T23:45:00, the faults 2021",
        ),
        (ALARMS.drop(columns="end").assign(duration=5), "--duration-unit"),
        (ALARMS.assign(start=ALARMS.end, end=ALARMS.start), "line 2.*before the start"),
        (ALARMS.assign(end="soon"), "line 2: the end 'soon' is no time"),
    ],
    ids=["no overlap", "unitless duration", "swapped", "bad end"],
)
def test_refusals(log, words, tmp_path):
    with pytest.raises(DataError, match=words):
        read(tmp_path, TREND, log)


def test_too_little_history_says_how_much_is_needed(tmp_path):
    with pytest.raises(DataError, match=r"100 steps.*at least 167 \(41.8 h\)"):
        train(read(tmp_path, TREND[:100], ALARMS), TrainingOptions(prior="none"))
    with pytest.raises(DataError, match=r"50 steps.*at least 60 \(15 h\)"):
        train(read(tmp_path, TREND[:50], ALARMS), TrainingOptions())


def test_names_that_differ_by_a_full_stop_get_a_note(tmp_path):
    log = ALARMS.copy()
    log.loc[log["fault"].eq("Jam").idxmax(), "fault"] = "Jam."
    assert "'Jam' and 'Jam.' count as two faults" in notes(read(tmp_path, TREND, log))


@pytest.mark.parametrize(
    ("header", "came", "went", "options"),
    [
        ("Object,From State,To State", "{},normal,offnormal", "{},offnormal,normal", {}),
        ("Tag,State", "{},High Limit", "{},Normal", {}),
        ("Message", "{} ON", "{} - off", {}),
        ("eventid,source,eventtype", "u{n},{},0", "u{n},{},1", {"raised": ("0",), "cleared": ("1",)}),
    ],
)
def test_other_ways_to_say_that_a_fault_came_and_went(header, came, went, options, tmp_path, clean):
    rows = [
        f"{time},{form.format(event.fault, n=event.Index)}\n"
        for event in ALARMS.itertuples()
        for time, form in ((event.start, came), (event.end, went))
    ]
    assert_twins(read(tmp_path, TREND, f"Time,{header}\n" + "".join(rows), **options), clean)
