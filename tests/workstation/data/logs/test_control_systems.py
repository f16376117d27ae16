"""Invented events, in the columns that control systems write."""

import random

import pandas as pd
import pytest

from support.tables import notes, read

POINTS = [("PT101", "Pressure high"), ("TT205", "Oil hot"), ("LS310", "Tank empty")]


def events():
    chance, found = random.Random(1), []
    for point, (tag, text) in enumerate(POINTS):
        time = pd.Timestamp("2024-03-13")
        for _ in range(7):
            start = time + pd.Timedelta(seconds=chance.randint(7000, 50000))
            time = start + pd.Timedelta(seconds=chance.randint(1000, 5000))
            seen = start + pd.Timedelta(seconds=chance.randint(60, 7000))
            times = {"on": start, "off": time, "ack": seen, "secs": (time - start).seconds, "n": len(found) + 1}
            found.append(times | {"tag": tag, "text": text, "point": point + 1, "value": chance.randint(100, 999) / 10})
    return found


# header, then a row for each of an event's times, and the column that names the faults
FORMS = {
    "a row with three times": (
        "Event time,Time acked,Time cleared,Alarm name,Severity,Acked by",
        {"on": "{on},{ack},{off},{text},{point}00,ann"},
        "text",
    ),
    "ends, durations and classes": (
        "Timestamp start,Timestamp end,Duration,Status,Code,Message,Comment,IEC category",
        {"on": "{on},{off},{secs} s,Stop,{point}10,{text},,Forced outage"},
        "text",
    ),
    "numbered event types": (
        "id,eventid,source,displaypath,priority,eventtype,eventflags,eventtime",
        {
            "on": "{n}1,u-{n},prov:default:/tag:{tag}:/alm:Hi,,{point},0,0,{on}",
            "off": "{n}2,u-{n},prov:default:/tag:{tag}:/alm:Hi,,{point},1,0,{off}",
        },
        "tag",
    ),
    "states with their acknowledgement": (
        "DateTime,AlarmState,TagName,Description,Area,Type,Value,Limit,Priority,Operator",
        {
            "on": "{on},UNACK_ALM,{tag},{text},Boiler,HI,{value},50,1,",
            "ack": "{ack},ACK_ALM,{tag},{text},Boiler,HI,{value},50,1,ann",
            "off": "{off},ACK_RTN,{tag},{text},Boiler,HI,12,50,1,",
        },
        "tag",
    ),
    "messages that hold the value": (
        "Time,Source,Message,Active,Acked,Severity",
        {
            "on": "{on},{tag},{text}: value is {value},1,0,500",
            "off": "{off},{tag},Back in range at {secs},0,0,500",
        },
        "tag",
    ),
    "a duration on the row that clears": (
        "Time;State;Text;Duration",
        {"on": "{on};Came in;{text};", "off": "{off};Went out;{text};{secs} s"},
        "text",
    ),
    "problems and their recovery": (
        "Severity,Time,Recovery time,Status,Host,Problem,Duration,Ack,Tags",
        {"on": "High,{on},{off},RESOLVED,plc1,{text},{secs}s,No,"},
        "text",
    ),
    "the state before the message": (
        "Time,Message",
        {"on": "{on},ALARM: {text}", "off": "{off},Cleared: {text}"},
        "text",
    ),
    "the time at which the server heard of it": (
        "Server time,Event time,Alarm,Change",
        {"on": "{ack},{on},{text},In alarm", "off": "{ack},{off},{text},Return to normal"},
        "text",
    ),
    "no header": ("", {"on": "{on}\t{point}\t{text}\tCFN", "off": "{off}\t{point}\t{text}\tOK"}, "text"),
}


def written(header, rows):
    lines = sorted((event[time], row.format(**event)) for event in events() for time, row in rows.items())
    return header + "\n" + "".join(f"{line}\n" for _, line in lines)


@pytest.mark.parametrize("name", FORMS)
def test_the_events_come_back(name, tmp_path):
    header, rows, named_by = FORMS[name]
    history = read(tmp_path, faults=written(header, rows))
    clean = read(tmp_path, faults=written("start,end,fault", {"on": "{on},{off},{" + named_by + "}"}))
    assert [fault["events"] for fault in history.findings.faults] == [7] * 3
    assert sorted(history.states.T.tolist()) == sorted(clean.states.T.tolist())
    assert not history.findings.alerts


def test_the_conditions_of_one_point_are_faults_of_their_own(tmp_path):
    rows = {"on": "{on},TI_1,{tag},,KETTLE", "off": "{off},TI_1,{tag},OK,KETTLE"}
    log = written("Event Time,Source,Condition,Action,Description", rows)
    history = read(tmp_path, faults=log + log.partition("\n")[2].replace("TI_1", "LI_2").replace("KETTLE", "TANK"))
    assert [(f["name"], f["events"]) for f in history.findings.faults][:2] == [("LI_2.LS310", 7), ("LI_2.PT101", 7)]
    assert len(history.faults) == 6


@pytest.mark.parametrize(
    "placeholder",
    [
        "",
        "-",
        "00:00:00",
        "0000-00-00 00:00:00",
        "1899-12-30 00:00:00",
        "1601-01-01 01:00:00",
        "9999-12-31 23:59:59",
        "noch aktiv",
    ],
)
def test_ways_to_say_that_a_fault_has_not_ended(placeholder, tmp_path):
    log = written("Came,Went,Alarm", {"on": "{on},{off},{text}"}) + f"2024-03-15 00:00:00,{placeholder},Leak\n"
    history = read(tmp_path, faults=log)
    assert history.time_text(0) == "2024-03-13T00:00:00"
    assert history.states[:, 0].tolist() == [0] * 192 + [1] * (len(history) - 192)


def test_an_event_with_no_end_is_not_on_for_ever_if_it_comes_again(tmp_path):
    log = written("start,end,fault", {"on": "{on},{off},{text}", "ack": "{ack},-,Login"})
    history = read(tmp_path, faults=log)
    assert history.states[:, 0].sum() <= 21
    assert "21 events with no end that cannot still be on" in notes(history)


def test_a_fault_raised_in_one_file_clears_in_the_next(tmp_path):
    log = written("Time,Alarm,State", {"on": "{on},{text},Raised", "off": "{off},{text},Cleared"})
    header, *lines = log.splitlines()
    (tmp_path / "days").mkdir()
    for first in range(0, len(lines), 3):  # they overlap by a row
        (tmp_path / "days" / f"{first:02}.csv").write_text("\n".join([header, *lines[first : first + 4]]))
    history = read(tmp_path, faults=tmp_path / "days")
    assert history.states.tolist() == read(tmp_path, faults=log).states.tolist()
    assert len(history.findings.files) == 14


@pytest.mark.parametrize(("title", "machine"), [("", "log1"), ("# Turbine: North {}\n", "North 1")])
def test_a_file_for_each_machine_is_not_merged(title, machine, tmp_path):
    (tmp_path / "park").mkdir()
    for number, row in ((1, "{on},{off},{text}"), (2, "{ack},{ack},{text}")):
        (tmp_path / "park" / f"log{number}.csv").write_text(
            title.format(number) + written("start,end,fault", {"on": row})
        )
    labels = [fault.label for fault in read(tmp_path, faults=tmp_path / "park").faults]
    assert (len(labels), labels[0]) == (6, f"{machine}.Oil hot")


def test_a_raise_and_a_clear_in_one_minute_may_be_listed_either_way(tmp_path):
    rows = ["10:00,Cleared", "10:00,Raised", "12:00,Raised", "12:30,Raised", "12:30,Cleared", "13:00,Cleared"]
    log = "Time,State,Alarm\n" + "".join(f"2024-03-13 {row},Jam\n" for row in rows)
    assert read(tmp_path, faults=log).states.nonzero()[0].tolist() == [40, 48, 49, 50, 51, 52]


def test_a_result_that_makes_no_sense_is_said_first(tmp_path):
    log = written("Time,Alarm,State", {"on": "{on},{text},A", "off": "{off},{text},B"})
    assert not read(tmp_path, faults=log).findings.alerts
    long = written("start,end,fault", {"on": "{on},{off},{text}"}) + "2024-03-13 00:00:00,,Leak\n"
    assert "on nearly all the time: Leak" in read(tmp_path, faults=long).findings.alerts[0]
    rarely_named = written("Time,Alarm,Help", {"on": "{on},{text},"}) + "2024-03-15 00:00:00,Leak,see manual\n"
    assert "21 of its 22 rows" in read(tmp_path, faults=rarely_named, log_columns=("name=Help",)).findings.alerts[0]
    late = written("start,end,fault", {"on": "{on},2024-03-20 10:00:00,{text}"})
    assert any("the period begins on 2024-03-20" in alert for alert in read(tmp_path, faults=late).findings.alerts)
