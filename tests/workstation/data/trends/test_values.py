import numpy as np
import pandas as pd
import pytest

from mpn_edge.data.limits import DataError
from mpn_edge.model.networks.network import robust_scaling
from support.tables import TREND, column, notes, read


def with_cells(cells):
    """The trend, with `cells` written over the first temperatures."""
    return TREND.assign(temperature=[*cells, *TREND.temperature[len(cells) :]])


def one_column(tmp_path, cells, **options):
    times = pd.date_range("2024-01-01", periods=len(cells), freq="h")
    return read(tmp_path, pd.DataFrame({"time": times, "x": cells, "other": 7}), **options)


@pytest.mark.parametrize(
    "cell",
    [
        "Bad",
        "I/O Timeout",
        "Calc Failed",
        "#N/A",
        "NaN",
        "inf",
        "Sensor kaputt",
        -9999,
        3276.7,
        6e30,
        3276.699951171875,
    ],
)
def test_error_text_and_placeholders_are_missing(cell, tmp_path):
    values = column(read(tmp_path, with_cells([cell] * 5)), "temperature")
    assert np.isnan(values[:5]).all()
    assert np.array_equal(values[5:], TREND.temperature[5:])


def test_mostly_unknown_error_text_still_leaves_numbers(tmp_path):
    history = read(tmp_path, with_cells(["Fühlerbruch"] * 400))
    assert history.channels[0].kind == "number"
    assert "line 2: 400 cells of temperature" in notes(history)


def test_flags_name_and_keep_values(tmp_path):
    frame = with_cells([-1, -9999])
    values = column(read(tmp_path, frame, missing_value=("-1",), valid_value=("-9999",)), "temperature")
    assert np.isnan(values[0])
    assert values[1] == -9999


def test_a_placeholder_within_the_usual_range_is_a_reading(tmp_path):
    assert column(one_column(tmp_path, [9000, 9999, 12000, 8000, 10500]), "x")[1] == 9999


def test_wild_values_do_not_wreck_scaling():
    values = np.random.default_rng(0).normal(20, 2, (2000, 1))
    values[::500] = 1e12
    center, gain = robust_scaling(values)
    assert center[0] == pytest.approx(20, abs=0.3)
    assert 1 / gain[0] == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize("words", [("On", "OFF"), ("TRUE", "false"), ("Running", "Stopped"), ("ja", "nein")])
def test_on_off_words(words, tmp_path):
    assert np.array_equal(column(one_column(tmp_path, [*words, "Bad"]), "x"), [1, 0, np.nan], equal_nan=True)


@pytest.mark.parametrize(
    "states", [["Fault", "Running", "Stopped"], ["Occupied", "OFF", "Setback"], ["Cool", "Heat", "None"]]
)
def test_three_states_are_categories(states, tmp_path):
    history = one_column(tmp_path, [*states, states[0].upper()])
    assert history.channels[0].categories == tuple(states)
    assert column(history, "x").tolist() == [0, 1, 2, 0]


def test_a_unit_after_each_number(tmp_path):
    assert column(one_column(tmp_path, ["21.5 °C", "-3 °C", "22 °C"]), "x").tolist() == [21.5, -3, 22]


def test_an_ambiguous_comma_stops(tmp_path):
    with pytest.raises(DataError, match=r"'1,234'.*--decimal"):
        one_column(tmp_path, ["1,234", "2,500"])
    assert column(one_column(tmp_path, ["1,234", "2,500"], decimal="comma"), "x").tolist() == [1.234, 2.5]
    assert column(one_column(tmp_path, ["1,234", "2,500"], decimal="point"), "x").tolist() == [1234, 2500]


def test_a_column_logged_on_change_loses_no_change(tmp_path):
    frame = TREND.assign(fan=np.nan)
    frame.loc[[0, 10, 200], "fan"] = [0, 1, 1]
    blip = pd.DataFrame({"time": [TREND.time[10] + pd.Timedelta("2min")], "fan": [0]})
    history = read(tmp_path, pd.concat([frame, blip]))
    assert history.channels[-1].on_change
    assert column(history, "fan")[[0, 10, 11, 200]].tolist() == [0, 1, 0, 1]
    assert not read(tmp_path, frame, sampled=("fan",)).channels[-1].on_change


def test_a_slow_channel_and_a_dead_one_are_not_logged_on_change(tmp_path):
    rows = np.arange(len(TREND))
    frame = TREND.assign(slow=TREND.pressure.where(rows % 4 == 0), dead=TREND.pressure.where(rows < 100))
    assert [channel.hold for channel in read(tmp_path, frame).channels[-2:]] == [6, 3]


def test_counters_go_and_meters_stay(tmp_path):
    rises = np.random.default_rng(0).uniform(1, 5, 600)
    times = pd.date_range("2024-01-01", periods=600, freq="h")
    frame = pd.DataFrame(
        {"time": times, "Record": np.arange(600) + 70, "kWh": rises.cumsum(), "wear": np.arange(600) % 150 / 3}
    )
    history = read(tmp_path, frame)
    assert [(c.name, c.kind) for c in history.channels] == [("kWh", "meter"), ("wear", "number")]
    assert "Record: a row counter" in notes(history)
    assert read(tmp_path, frame, numeric=("record",)).channels[0].name == "Record"


def test_names_match_whatever_their_case_spaces_and_unit(tmp_path):
    frame = TREND.rename(columns={"setpoint": "Eff SAT Sp (°F)", "mode": "Mode, main"})
    history = read(tmp_path, frame, context=("SAT Sp,mode,MAIN",), ignore=("PRESS*",))
    assert [(c.name, c.context) for c in history.channels] == [
        ("temperature", False),
        ("Eff SAT Sp (°F)", True),
        ("Mode, main", True),
    ]
    with pytest.raises(DataError, match="Did you mean 'temperature'"):
        read(tmp_path, frame, context=("temprature",))


@pytest.mark.slow
def test_limits_on_categories_and_channels(tmp_path):
    texts = [f"note {chr(97 + i % 26)}{chr(97 + i // 26)}" for i in range(40)]
    assert "more than 32" in notes(one_column(tmp_path, texts))
    with pytest.raises(DataError, match="limit for categories"):
        one_column(tmp_path, texts, categorical=("x",))
    wide = pd.DataFrame(1.5, TREND.time[:3], [f"tag{i}" for i in range(2500)]).reset_index()
    with pytest.raises(DataError, match="limit is 2,000"):
        read(tmp_path, wide)


def test_full_width_digits(tmp_path):
    typed = TREND.astype({"pressure": str})
    typed.loc[3, "pressure"] = "－１２．５"
    assert column(read(tmp_path, typed), "pressure")[3] == -12.5


def test_a_stray_byte_does_not_garble_a_utf8_file(tmp_path):
    content = (
        TREND.to_csv(index=False).replace("Night", "Arrêté").encode().replace("Arrêté".encode(), b"Arr\xeat\xe9", 1)
    )
    history = read(tmp_path, content)
    assert history.channels[-1].categories == ("Arrêté", "Day")
    assert "stray bytes" in notes(history)


@pytest.mark.parametrize("order", [["Trend Flags", "Status", "Value"], ["Status", "Value"], ["Value", "Status"]])
def test_a_quality_column_rates_its_value_on_either_side(order, tmp_path):
    table = TREND[["time"]].assign(**{"Trend Flags": "{ }", "Status": "{ok}", "Value": TREND["pressure"]})
    table.loc[5, ["Status", "Value"]] = "{fault}", 0.0
    found = column(read(tmp_path, table[["time", *order]]), "Value")
    assert np.array_equal(found, TREND["pressure"].mask(TREND.index == 5), equal_nan=True)


def test_two_values_of_a_tag_are_two_channels(tmp_path):
    table = TREND[["time"]].assign(tagid=7, **{"Min Value": TREND["temperature"], "Max Value": TREND["pressure"]})
    history = read(tmp_path, table)
    assert np.array_equal(column(history, "7.Min Value"), TREND["temperature"])
    assert np.array_equal(column(history, "7.Max Value"), TREND["pressure"])


def test_signals_mixed_in_one_column_get_a_note(tmp_path):
    mixed = pd.concat(
        [TREND[["time", "pressure"]].assign(pressure=TREND[name]) for name in ("temperature", "pressure")]
    )
    assert "--tag-column" in notes(read(tmp_path, mixed))
    assert "--tag-column" not in notes(read(tmp_path, pd.concat([TREND, TREND])))
