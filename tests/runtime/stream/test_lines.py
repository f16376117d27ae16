import json
from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpn_runtime import Monitor
from mpn_runtime.stream.lines import MAX_LINE_BYTES, LineSplitter
from support.monitors import watch
from support.processes import codes, of_type


def row(record, delimiter=",", pattern="%Y-%m-%dT%H:%M:%S", order=slice(None)):
    time = datetime.fromisoformat(record["time"]).strftime(pattern)
    return delimiter.join([time, *list(map(str, record["values"].values()))[order], "|".join(record["faults"])])


def flags(record):
    return {name: name in record["faults"] for name in ("Jam", "Overheat")}


def with_time(record, spell):
    return record | {"time": spell(datetime.fromisoformat(record["time"] + "Z"))}


FORMS = {
    "json": lambda records: map(json.dumps, records),
    "bytes with a mark": lambda records: [json.dumps(r).encode("utf-8-sig") for r in records],
    "top level": lambda records: [{"Timestamp": r["time"], **r["values"], **flags(r)} for r in records],
    "other case": lambda records: [
        r | {"values": {f" {k.upper()}": str(v).upper() for k, v in r["values"].items()}} for r in records
    ],
    "states as an object": lambda records: [r | {"faults": flags(r)} for r in records],
    "epoch seconds": lambda records: [with_time(r, datetime.timestamp) for r in records],
    "epoch milliseconds": lambda records: [with_time(r, lambda t: str(int(t.timestamp() * 1000))) for r in records],
    "month names": lambda records: [with_time(r, lambda t: t.strftime("%d-%b-%y %I:%M:%S %p")) for r in records],
    "csv in model order": lambda records: map(row, records),
    "csv with a header": lambda records: [
        "time,mode,setpoint,pressure,temperature,faults",
        *(row(r, order=slice(None, None, -1)) for r in records),
    ],
    "semicolons and commas": lambda records: [
        "Date;Time;temperature;pressure;setpoint;mode;faults;",
        *(row(r, ";", "%d/%m/%Y;%H:%M").replace(".", ",") + ";" for r in records),
    ],
    "one channel a line, twice": lambda records: [
        part
        for r in records
        for part in [
            *({"time": r["time"], k: v} for k, v in r["values"].items()),
            {"time": r["time"], "faults": r["faults"]},
        ]
        * 2
    ],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_predictions(form, model, records):
    expected = of_type(watch(model, records[:80]), "prediction")
    assert len(expected) == 51
    assert of_type(watch(model, FORMS[form](records[:80])), "prediction") == expected


@pytest.mark.parametrize(
    ("line", "code"),
    [
        (b"\xf8\x80\xfe\x00\x9c\xe6\x86\x80", "noise"),
        ('{"time": "2024-', "bad_line"),
        ("boot: rev 2, ok", "bad_line"),
        ("[" * 5000, "bad_line"),
        ('{"a":' * 5000, "bad_line"),
        ('{"values": [1]}', "bad_line"),
        ('{"time": "yesterday", "temperature": 1}', "bad_time"),
        ('{"time": 1e400, "temperature": 1}', "bad_time"),
        ('{"time": "01/02/2024 10:00", "temperature": 1}', "bad_time"),
        ('{"flow": 1}', "no_match"),
        ("x" * (MAX_LINE_BYTES + 1), "long_line"),
    ],
    ids=range(11),
)
def test_bad_lines_are_counted_reported_sparingly_and_change_nothing(line, code, model, records):
    events = watch(model, [part for record in records[:50] for part in (record, line)])
    assert of_type(events, "prediction") == of_type(watch(model, records[:50]), "prediction")
    assert [e["details"]["count"] for e in of_type(events, "status") if e["code"] == code] == [1, 50]


@pytest.mark.parametrize("value", [float("inf"), "inf", "1,234", "warm", [1]], ids=range(5))
def test_a_bad_value_is_missing_and_the_rest_of_its_record_counts(value, model, records):
    def spoiled(bad):
        return watch(model, [r | {"values": r["values"] | {"pressure": bad, "flow": 1}} for r in records[:40]])

    assert of_type(spoiled(value), "prediction") == of_type(spoiled(None), "prediction")
    assert {"bad_value", "unknown_channel"} <= set(codes(spoiled(value)))
    assert "missing: pressure" in of_type(spoiled(value), "prediction")[0]["warnings"]


@pytest.mark.parametrize("value", [6e30, 10**400], ids=["float", "integer"])
def test_a_wild_number_is_a_placeholder_for_missing(value, model, records):
    events = watch(model, [r | {"values": r["values"] | {"pressure": value}} for r in records[:40]])
    assert "missing: pressure" in of_type(events, "prediction")[0]["warnings"]


def test_text_from_a_device_cannot_drive_the_terminal(model):
    (status,) = Monitor.load(model).push('{"\\u001b[2Jx": 1}')
    assert "\x1b" not in str(status)


@given(st.binary(max_size=300), st.lists(st.integers(0, 300), max_size=6))
def test_lines_do_not_depend_on_how_the_bytes_arrive(data, cuts):
    splitter, edges = LineSplitter(), [0, *sorted(cuts), len(data) + 300]
    lines = [line for i in range(len(edges) - 1) for line in splitter.feed(data[edges[i] : edges[i + 1]])]
    assert lines + splitter.finish() == [line for line in data.replace(b"\r", b"\n").split(b"\n") if line]


def test_an_endless_line_comes_out_once():
    splitter = LineSplitter()
    lines = [line for _ in range(100) for line in splitter.feed(b"x" * 10_000)] + splitter.feed(b"x\nnext\n")
    assert [len(line) for line in lines] == [MAX_LINE_BYTES + 1, 4]


WORDS = st.sampled_from(
    ["time", "values", "faults", "plan", "date", "temperature", "setpoint", "mode", "Jam", "Day", ""]
)
TIMES = st.datetimes().map(datetime.isoformat) | st.sampled_from(["2024-02-20T10:00", "10:15", "31.12.99 24:00 CET"])
ATOMS = st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=12) | WORDS | TIMES
VALUES = st.recursive(
    ATOMS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3), max_leaves=6
)
LINES = (
    st.binary(max_size=40)
    | st.dictionaries(WORDS, VALUES, max_size=4).map(json.dumps)
    | st.lists(ATOMS.map(str), max_size=7).map(",".join)
)


@settings(max_examples=300)
@given(st.lists(LINES, max_size=8))
def test_no_input_raises_or_spoils_the_output(model, records, lines):
    for event in watch(model, [*records[:31], *lines, *records[31:33]]):
        json.dumps(event, allow_nan=False)
