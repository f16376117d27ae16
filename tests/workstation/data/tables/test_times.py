import numpy as np
import pandas as pd
import pytest

from mpn_edge.data.limits import DataError
from support.tables import ALARMS, TREND, assert_twins, column, notes, read

FORMATS = [
    "%Y-%m-%dT%H:%M:%S",
    "%Y-%m-%d %H:%M:%S.%f",
    "%Y/%m/%d %H:%M",
    "%Y%m%d %H%M%S",
    "%Y%m%dT%H%M%S",
    "%Y%m%d%H%M%S",
    "%d/%m/%Y %H:%M",
    "%m/%d/%Y %H:%M",
    "%-m/%-d/%y %-H:%M",
    "%d.%m.%y %H:%M:%S",
    "%d.%m.%Y %H.%M.%S",
    "%-d.%-m.%Y %-H.%M.%S",
    "%Y年%-m月%-d日 %-H時%-M分",
    "DT#%Y-%m-%d-%H:%M:%S",
    "%y.%m.%d %H:%M",
    "%m/%d/%Y %I:%M:%S %p",
    "%d-%b-%y %I:%M:%S %p",
    "%d%b%Y:%H:%M:%S",
    "%B %d, %Y %H:%M",
    "%A, %d %B %Y %H:%M",
    "%a %b %d %H:%M:%S %Y",
    "%H:%M %d/%m/%Y",
    "%Y-%m-%d %H:%M:%S+01:00",
    "%Y-%m-%d %H:%M:%S GMT+1",
    "%Y-%m-%d %H:%M CET",
    "%Y-%m-%d %H:%M Europe/Berlin",
    "%Y-%m-%dT%H:%M:%S-05:00 New_York",
    "%m/%d/%Y %I:%M %p Central Standard Time",
]


def respelled(spell):
    return TREND.assign(time=spell(TREND.time)), ALARMS.assign(start=spell(ALARMS.start), end=spell(ALARMS.end))


@pytest.mark.parametrize("pattern", FORMATS)
def test_written_times(pattern, tmp_path, clean):
    assert_twins(read(tmp_path, *respelled(lambda times: times.dt.strftime(pattern))), clean)


@pytest.mark.parametrize(
    ("zero", "unit"), [("1970-01-01", "1s"), ("1970-01-01", "1ms"), ("1899-12-30", "1D")], ids=["s", "ms", "serial"]
)
def test_numeric_times(zero, unit, tmp_path, clean):
    files = respelled(lambda times: ((times - pd.Timestamp(zero)) / pd.Timedelta(unit)).round(6))
    assert_twins(read(tmp_path, *files), clean)


def test_midnight_written_as_a_bare_date(tmp_path, clean):
    assert_twins(read(tmp_path, TREND.to_csv(index=False).replace(" 00:00:00", ""), ALARMS), clean)


def test_date_and_time_in_two_columns(tmp_path, clean):
    split = TREND.assign(time=TREND.time.dt.strftime("%I:%M %p"))
    split.insert(0, "date", TREND.time.dt.strftime("%d.%m.%Y"))
    assert_twins(read(tmp_path, split, ALARMS), clean)


def test_time_format_flag(tmp_path, clean):
    pattern = "%Y/%j %H:%M"
    assert_twins(read(tmp_path, *respelled(lambda times: times.dt.strftime(pattern)), time_format=pattern), clean)


def test_one_ambiguous_day_stops_and_names_the_flags(tmp_path):
    text = "time,a\n01/02/2024 10:00,1.5\n01/02/2024 10:15,2.5\n"
    with pytest.raises(DataError, match=r"line 2.*--day-first.*--month-first.*--time-format"):
        read(tmp_path, text)
    assert read(tmp_path, text, date_order="dmy").time_text(0) == "2024-02-01T10:00:00"
    assert read(tmp_path, text, date_order="mdy").time_text(0) == "2024-01-02T10:00:00"


@pytest.mark.parametrize("pattern", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_continuity_settles_days_that_are_all_below_13(pattern, tmp_path):
    times = pd.date_range("2024-03-04", periods=60, freq="h").strftime(pattern)
    history = read(tmp_path, pd.DataFrame({"time": times, "a": 1.5}))
    assert (history.time_text(0), len(history)) == ("2024-03-04T00:00:00", 60)


def test_dates_alone_are_not_guessed(tmp_path):
    with pytest.raises(DataError, match="--day-first"):
        read(tmp_path, "date,a\n01/01/2024,1.5\n01/02/2024,2.5\n01/03/2024,1.5\n")


def test_mixed_orders_stop(tmp_path):
    with pytest.raises(DataError, match="one order"):
        read(tmp_path, "time,a\n13/01/2024 10:00,1.5\n13/01/2024 10:15,1\n01/13/2024 10:30,2\n")


@pytest.mark.parametrize("start", ["2024-10-26", "2024-03-30"])
@pytest.mark.parametrize("step", ["15min", "1h"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("suffix", ["", "%z", " %Z"])
def test_daylight_saving_leaves_no_hole_and_no_repeat(start, step, order, suffix, tmp_path):
    times = pd.date_range(start, periods=200, freq=step, tz="Europe/Berlin")
    values = np.sin(np.arange(200))
    frame = pd.DataFrame({"time": times.strftime("%Y-%m-%d %H:%M" + suffix), "a": values})[::order]
    history = read(tmp_path, frame, timezone=None if suffix else "Europe/Berlin")
    assert history.grid.timezone == "Europe/Berlin"
    assert history.time_text(199) == times[-1].isoformat()
    assert np.array_equal(column(history, "a"), values)


def test_a_repeated_hour_without_a_zone_is_pointed_out(tmp_path):
    times = pd.date_range("2024-10-26", periods=200, freq="15min", tz="Europe/Berlin").tz_localize(None)
    assert "--timezone" in notes(read(tmp_path, pd.DataFrame({"time": times, "a": 1.5})))


def test_utc_sensors_with_a_local_log_need_the_zone(tmp_path, clean):
    in_utc = TREND.assign(time=TREND.time.dt.tz_localize("Asia/Tokyo").dt.tz_convert("UTC"))
    with pytest.raises(DataError, match="--timezone"):
        read(tmp_path, in_utc, ALARMS)
    assert_twins(read(tmp_path, in_utc, ALARMS, timezone="Asia/Tokyo"), clean)


@pytest.mark.parametrize("step", ["1s", "15min"])
def test_a_stray_1970_is_refused_with_its_line_and_a_way_out(step, tmp_path):
    frame = pd.DataFrame({"time": pd.date_range("2024-01-05", periods=100, freq=step), "a": 1.5})
    frame.loc[40, "time"] = pd.Timestamp("1970-01-01 00:00:07")
    with pytest.raises(DataError, match=r"line 42.*1970.*--start 2024-01-04"):
        read(tmp_path, frame)
    assert len(read(tmp_path, frame, start="2024-01-04")) == 100


def test_too_many_steps_are_refused(tmp_path):
    with pytest.raises(DataError, match=r"5,000,000 steps.*--step"):
        read(tmp_path, TREND, step="10ms")


def test_readings_at_half_past_keep_a_step_each(tmp_path):
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-20, 20, 100), unit="s")
    frame = pd.DataFrame({"time": pd.date_range("2024-01-05 00:30", periods=100, freq="h") + jitter, "a": 1.5})
    history = read(tmp_path, frame)
    assert len(history) == 100
    assert not np.isnan(history.readings).any()


def test_a_coarser_step_takes_means(tmp_path):
    history = read(tmp_path, TREND, step="1h")
    assert history.aggregate == "mean"
    assert column(history, "pressure")[1] == pytest.approx(TREND.pressure[2:6].mean())
