import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpn_edge.data.limits import DataError
from mpn_runtime.errors import MpnError
from support.tables import ALARMS, TREND, assert_twins, column, notes, read

CSV = TREND.to_csv(index=False)
HEADER, BODY = CSV.split("\n", 1)
LONG = TREND.melt("time", var_name="tag")

SPELLINGS = {
    "bom": CSV.encode("utf-8-sig"),
    "utf16": CSV.encode("utf-16"),
    "utf16 without a mark": CSV.encode("utf-16-le"),
    "utf32": CSV.encode("utf-32"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "doubled cr": CSV.replace("\n", "\r\r\n"),
    "gzip": gzip.compress(CSV.encode()),
    "tabs": TREND.to_csv(index=False, sep="\t"),
    "bars": TREND.to_csv(index=False, sep="|"),
    "spaces": TREND.to_csv(index=False, sep=" ", date_format="%Y-%m-%dT%H:%M"),
    "semicolons and decimal commas": TREND.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": TREND.to_csv(index=False, decimal=","),
    "exponents with commas": TREND.to_csv(index=False, sep=";", decimal=",", float_format="%.6E"),
    "thousands": TREND.assign(pressure=TREND.pressure.map("{:,.1f}".format)).to_csv(index=False),
    "thousands with points": TREND.assign(
        pressure=TREND.pressure.map(lambda v: f"{v:,.1f}".translate(str.maketrans(",.", ".,")))
    ).to_csv(index=False, sep=";", decimal=","),
    "all quoted": TREND.to_csv(index=False, quoting=1),
    "padded": CSV.replace(",", " , "),
    "sep line": "sep=;\n" + TREND.to_csv(index=False, sep=";"),
    "title rows": "Plant North, trend report\nExported:,2024-03-01 10:00\n\n" + CSV,
    "dated banner": "2024-03-01 10:00:00\n2024-03-01 10:00:05,logger 7\n" + CSV,
    "terminal banner": "=~=~=~=~= PuTTY log 2024.03.01 10:00:00 =~=~=~=~=\n" + CSV,
    "comment rows": "# site: north\n# units: SI, mostly\n" + CSV,
    "unit row": f"{HEADER}\n,°C,hPa,°C,\n{BODY}",
    "several header rows": f",AHU 1,AHU 1,AHU 1,AHU 1\n{HEADER}\n,[°C],[hPa],[°C],\n,Avg,Avg,Smp,Smp\n{BODY}",
    "empty rows": CSV.replace("\n", "\n\n,,,,\n"),
    "empty columns": "".join(f",{line.replace(',', ',,', 1)}\n" for line in CSV.splitlines()),
    "trailing separators": CSV.replace("\n", ",\n"),
    "trailing separators in rows only": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "footer": CSV + "Average,21.3,1200,20,\nEnd of report\n",
    "repeated header": TREND[:200].to_csv(index=False) + TREND[200:].to_csv(index=False),
    "row counter": TREND.to_csv(),
    "time last": TREND[[*TREND.columns[1:], "time"]].to_csv(index=False),
    "newest first": TREND[::-1].to_csv(index=False),
    "shuffled": TREND.sample(frac=1, random_state=0).to_csv(index=False),
    "every row twice": pd.concat([TREND, TREND]).sort_values("time").to_csv(index=False),
    "long": LONG.to_csv(index=False),
    "long, by time": LONG.sort_values("time", kind="stable")[["tag", "value", "time"]].to_csv(index=False),
    "long, no header": LONG[["tag", "time", "value"]].to_csv(index=False, header=False),
    "long, other headings": LONG.set_axis(["Zeit", "Messstelle", "PV"], axis=1).to_csv(index=False),
    "long, with the query's period": pd.concat(
        [
            LONG[[]].assign(result="mean", _start="2024-01-30T00:00:00"),
            LONG.set_axis(["_time", "_field", "_value"], axis=1),
        ],
        axis=1,
    ).to_csv(index=False),
    "long, each value twice": LONG.assign(vValue=LONG["value"]).to_csv(index=False),
    "long, a column for each type": LONG[["time", "tag"]]
    .assign(
        floatvalue=LONG["value"].where(LONG["tag"] != "mode"), stringvalue=LONG["value"].where(LONG["tag"] == "mode")
    )
    .to_csv(index=False),
    "year, month, day and hour columns": pd.DataFrame(
        {part: getattr(TREND["time"].dt, part) for part in ("year", "month", "day", "hour", "minute")}
    )
    .join(TREND.drop(columns="time"))
    .to_csv(index=False),
    "long, with quality": pd.concat([LONG.assign(value=0, quality="Bad")[:50], LONG.assign(quality="Good")]).to_csv(
        index=False
    ),
    "long, with OPC quality": pd.concat([LONG.assign(value=0, q=0)[:50], LONG.assign(q=192)]).to_csv(index=False),
    "a time for each tag": pd.concat([TREND[["time", name]] for name in TREND.columns[1:]], axis=1).to_csv(index=False),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SPELLINGS)
def test_spelling_reads_like_its_clean_twin(name, tmp_path, clean):
    assert_twins(read(tmp_path, SPELLINGS[name], ALARMS), clean)


def test_the_clean_twin_holds_what_was_written(clean):
    assert (clean.time_text(0), clean.grid.step, len(clean)) == ("2024-01-30T00:00:00", 900, 480)
    assert np.array_equal(clean.readings[:, :3], TREND[["temperature", "pressure", "setpoint"]])
    assert np.array_equal(np.array(clean.channels[3].categories)[clean.readings[:, 3].astype(int)], TREND["mode"])
    for fault, states in zip(clean.faults, clean.states.T, strict=True):
        events = ALARMS[ALARMS.fault == fault.label]
        assert states.tolist() == [((events.start <= time) & (time <= events.end)).any() for time in TREND.time]


def test_no_header(tmp_path, clean):
    history = read(tmp_path, BODY, ALARMS)
    assert_twins(history, clean, names=False)
    assert history.channels[0].name == "column2"


def test_workbook_with_a_cover_sheet(tmp_path, clean):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Report": ["North"]}).to_excel(book, sheet_name="Cover")
        TREND.to_excel(book, sheet_name="Trend", index=False, startrow=2, startcol=1)
        ALARMS.to_excel(book, sheet_name="Alarms", index=False)
    assert_twins(read(tmp_path, tmp_path / "book.xlsx", tmp_path / "book.xlsx"), clean)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_parquet(zone, tmp_path, clean):
    TREND.set_index("time").tz_localize(zone).to_parquet(tmp_path / "trend.parquet")
    history = read(tmp_path, tmp_path / "trend.parquet", ALARMS)
    assert_twins(history, clean)
    assert history.grid.timezone == zone


def test_folder_of_overlapping_days_with_names_spelled_differently(tmp_path, clean):
    (tmp_path / "days").mkdir()
    for day in range(5):
        part = TREND[day * 96 : day * 96 + 100].rename(
            columns=lambda name, day=day: f" {name.upper()}" if day else name
        )
        part.to_csv(tmp_path / "days" / f"{day}.csv", index=False, date_format="%d/%m/%Y %H:%M")
    assert_twins(read(tmp_path, tmp_path / "days", ALARMS), clean)


def test_one_file_for_each_point_under_the_same_heading(tmp_path):
    (tmp_path / "points").mkdir()
    for name in ("pressure", "temperature"):
        TREND[["time", name]].set_axis(["time", "Value"], axis=1).to_csv(tmp_path / f"points/{name}.csv", index=False)
    history = read(tmp_path, tmp_path / "points")
    assert np.array_equal(column(history, "temperature.Value"), TREND.temperature)
    assert np.array_equal(column(history, "pressure.Value"), TREND.pressure)


def test_one_row_for_each_machine(tmp_path):
    both = pd.concat([TREND.assign(machine="A"), TREND.assign(machine="B", temperature=5.5)])
    history = read(tmp_path, both.sort_values("time"))
    assert np.array_equal(column(history, "A.temperature"), TREND.temperature)
    assert (column(history, "B.temperature") == 5.5).all()


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "Température °C"), ("cp1251", "Температура подачи воды"), ("cp932", "給気温度の測定値")],
)
def test_legacy_code_pages(encoding, name, tmp_path):
    history = read(tmp_path, CSV.replace("temperature", name).encode(encoding))
    assert history.channels[0].name == name
    assert "--encoding" in notes(history)


def test_twins_are_told_apart_by_the_row_above(tmp_path):
    text = ",Pump 1,,Pump 2,\ntime,flow,head,flow,head\n2024-01-01 00:00,1.5,2,3,4\n2024-01-01 00:15,5,6,7,8\n"
    assert [c.name for c in read(tmp_path, text).channels] == [
        "Pump 1 flow",
        "Pump 1 head",
        "Pump 2 flow",
        "Pump 2 head",
    ]


def test_a_stray_quote_swallows_no_rows(tmp_path):
    history = read(tmp_path, CSV.replace(",Day\n", ',"Day\n', 1))
    assert np.array_equal(column(history, "temperature"), TREND.temperature)


def test_a_row_cut_off_in_a_number_is_left_out(tmp_path):
    history = read(tmp_path, CSV + "2024-02-04 00:00:00,2")
    assert len(history) == len(TREND)
    assert "line 482" in notes(history)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (HEADER, "no data rows"),
        (bytes(range(256)) * 20, "not a text table"),
        (gzip.compress(CSV.encode())[:300], "cut-off"),
        (b"PK\x03\x04" + bytes(100), "workbook"),
        (b"PAR1" + bytes(100), "Parquet"),
        ('{"time": 1}', "JSON"),
        ("a,b\n1,2\n3,4\n", "--time-column"),
        (HEADER + "\n" + BODY.replace(".", ","), "line 2: 8 fields"),
        ("x" * 3_000_000, "longer than"),
        (CSV + TREND[["time", "pressure", "temperature"]].to_csv(index=False), "second header"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_refusals_name_the_file_and_the_cause(content, words, tmp_path):
    with pytest.raises(DataError, match=words) as refusal:
        read(tmp_path, content)
    assert "trend.csv" in str(refusal.value)


@settings(max_examples=60)
@given(
    values=st.lists(
        st.tuples(*[st.floats(-900, 900).map(lambda v: round(v, 4) + 0.00005)] * 2), min_size=3, max_size=30
    ),
    style=st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    stamp=st.sampled_from(["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d-%b-%y %H:%M"]),
    title=st.sampled_from(["", "Report\n", "Site;North, hall 2\n\n"]),
    is_reversed=st.booleans(),
)
def test_any_mix_of_spellings_gives_the_values_back(
    tmp_path, values, style, encoding, line_end, stamp, title, is_reversed
):
    frame = pd.DataFrame(values, pd.date_range("2024-03-20", periods=len(values), freq="h", name="time"), ["°a", "b"])
    text = frame[:: -1 if is_reversed else 1].to_csv(sep=style[0], decimal=style[1], date_format=stamp)
    history = read(tmp_path, (title + text).replace("\n", line_end).encode(encoding))
    assert history.time_text(0) == "2024-03-20T00:00:00"
    assert [channel.name for channel in history.channels] == ["°a", "b"]
    assert np.allclose(history.readings, values, rtol=1e-12)


@settings(max_examples=400)
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 500), st.integers(0, 40), st.text('0129,;.:-"\n\r\t TZe/é\0', max_size=6)), max_size=5
    ),
    is_log=st.booleans(),
)
def test_damage_gives_a_history_or_a_message(tmp_path, edits, is_log):
    text = (ALARMS.to_csv(index=False) if is_log else CSV)[:500]
    for position, length, inserted in edits:
        text = text[:position] + inserted + text[position + length :]
    try:
        history = read(tmp_path, faults=text) if is_log else read(tmp_path, text)
    except MpnError as error:
        assert len(str(error)) > 20
    else:
        assert len(history) and not np.isinf(history.readings).any()
