"""Expected figures come from the standard library's reading of each file, with its quirks written out by hand."""

import csv
import json

import numpy as np
import pytest

from mpn_edge.data.load import load_history
from mpn_edge.data.request import DataRequest
from mpn_edge.data.summary import summarize
from support.processes import cli

pytestmark = pytest.mark.realdata

# file: (encoding, delimiter, rows above the data, rows, first time, last time, step, channels, columns to compare)
FILES = {
    "exports/alsoenergy_4_header_rows.csv":
        ("latin-1", ",", 4, 1440, "1990-10-09T00:00:00", "1990-10-13T23:55:00", 300, 19, (1, 5, 19)),
    "exports/bms_ahu7.csv":
        ("utf-8", ",", 1, 10213, "2025-01-01T00:00:00", "2025-04-16T09:15:00", 900, 20, (1, 8, 20)),
    "exports/bms_trend_ampm_tz.csv":
        ("utf-8", ",", 1, 8640, "2022-05-07T12:10:00-05:00", "2022-06-06T12:05:00-05:00", 300, 1, (1,)),
    "exports/compressor_gmt_suffix.csv":
        ("utf-8", ",", 1, 60825, "2025-01-01T00:00:00-03:00", "2025-07-31T23:55:00-04:00", 300, 8, (1, 4)),
    "exports/hobo_decimal_comma.txt":
        ("utf-8", ";", 1, 103, "2023-10-09T05:00:00", "2023-10-11T07:16:41", 1800, 2, (1, 2)),
    "exports/hobo_title_row.txt":
        ("utf-8", ";", 2, 51, "2021-04-08T23:00:00+02:00", "2021-04-09T11:07:53+02:00", 900, 2, (2, 3)),
    "exports/toa5_promice.dat":
        ("utf-8", ",", 4, 1151, "2019-05-26T12:00:00", "2019-07-13T10:00:00", 3600, 36, (3, 4, 15)),
    "ur3/ur3_cobotops.csv":
        ("utf-8", ",", 1, 7409, "2022-10-26T08:17:21.847+00:00", "2022-10-26T15:36:06.580+00:00", 1, 21, (2, 14, 20)),
}  # fmt: skip


@pytest.mark.parametrize("name", FILES)
def test_export_is_read_right(name, real_data):
    encoding, delimiter, above, count, first, last, step, channels, columns = FILES[name]
    history = load_history(DataRequest(sensors=(real_data / name,)))
    summary = summarize(history)
    assert [summary["files"][0][key] for key in ("rows", "first_time", "last_time")] == [count, first, last]
    assert (summary["step_seconds"], len(summary["channels"])) == (step, channels)

    with (real_data / name).open(encoding=encoding) as file:
        rows = [row for row in csv.reader(file, delimiter=delimiter) if row][above:]
    assert len(rows) == count
    for column in columns:
        values = [float(row[column].replace(",", ".")) for row in rows if row[column]]
        position = column - columns[0]
        channel = summary["channels"][position]
        assert (channel["count"], channel["min"], channel["max"]) == (len(values), min(values), max(values))
        on_grid = history.readings[:, position]
        assert on_grid[~np.isnan(on_grid)][[0, -1]].tolist() == [values[0], values[-1]]


def test_the_ur3_workbook_and_its_conversion_agree(real_data):
    flags = ("Robot_ProtectiveStop,grip_lost",)
    book, text = (
        load_history(DataRequest(sensors=(real_data / "ur3" / name,), fault_columns=flags))
        for name in ("dataset_02052023.xlsx", "ur3_cobotops.csv")
    )
    assert (book.start, len(book.channels), book.findings.files[0]["rows"]) == (text.start, 19, 7409)
    assert np.allclose(book.readings, text.readings, atol=1e-7, equal_nan=True)
    assert np.array_equal(book.states, text.states, equal_nan=True)
    with (real_data / "ur3/ur3_cobotops.csv").open() as file:
        written = [(row[-2] == "TRUE", row[-1] == "TRUE") for row in csv.reader(file)]
    assert np.nansum(text.states, axis=0).tolist() == np.sum(written, axis=0).tolist()


def test_check_json_on_a_bms_export(real_data):
    found = json.loads(
        cli("check", "--sensors", real_data / "exports/bms_ahu7.csv", "--context", "SAT Sp", "--json").stdout
    )
    assert {"start", "end", "step_seconds", "channels", "faults", "warnings"} <= set(found)
    roles = {channel["name"]: channel["role"] for channel in found["channels"]}
    assert (roles["Eff SAT Sp (°F)"], roles["Occupancy"], roles["OAT (°F)"]) == (
        "context",
        "sensor, on change",
        "sensor",
    )
