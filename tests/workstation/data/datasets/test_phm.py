import numpy as np
import pandas as pd
import pytest

from mpn_edge.data.datasets.simulator import write_plant
from mpn_edge.data.limits import DataError
from mpn_edge.data.load import load_history
from mpn_edge.data.request import DataRequest
from mpn_edge.data.splits import segment_labels
from mpn_edge.model.fitting.describe import draft_card
from mpn_edge.model.inputs.windows import Windows
from mpn_edge.model.options import TrainingOptions
from support.tables import column, notes

A = """HVAC10,2012-05-01 10:14:50,710,600,5,500,700,40,40,Setback
HVAC2,2012-05-01 09:58:10,720,601,5,500,700,40,40,Occupied
HVAC2,2012-05-01 10:02:00,999,601,5,500,700,40,40,Occupied
HVAC10,2
HVAC2,2012-05-01 10:31:00,722,603,5,500,700,40,40,OFF
HVAC2,2012-05-01 11:00:00,723,603,5,500,700,40,40,OFF
"""
B = "".join(
    f"METER,2012-05-01 {time}:00,{energy},2.5\n"
    for time, energy in (("10:00", 10), ("10:15", 12), ("10:30", 12), ("10:45", 1), ("11:00", 4))
)
C = """2012-05-01 10:44:00,\\N,DeltaT2CoolingZoneInSpec
2012-05-01 10:15:00,2012-05-01 10:15:00,PowerFactor
2012-05-01 10:15:00,2012-05-01 10:15:00,PowerFactor
2011-08-01 10:15:00,2012-05-01 10:14:00,SupplyTempTooCold
"""


def read_plant(folder, pattern="site7{}.csv", **parts):
    for part, text in parts.items():
        (folder / pattern.format(part)).write_text(text)
    return load_history(DataRequest(plant="7", data=folder))


@pytest.mark.parametrize("pattern", ["site7{}.csv", "plant_7{}.csv", "plant-7{}.csv"])
def test_every_irregularity(pattern, tmp_path):
    history = read_plant(tmp_path, pattern, a=A, b=B, c=C)
    assert history.time_text(0) == "2012-05-01T10:00:00"
    assert np.array_equal(column(history, "HVAC2.S1"), [720, np.nan, 722, np.nan, 723], equal_nan=True)
    mode = history.channels[7]
    assert (mode.name, mode.categories, mode.context) == ("HVAC2.R4", ("Occupied", "OFF"), True)
    assert history.channels[8].name == "HVAC10.S1"
    assert history.states.T.tolist() == [[0] * 5, [0, 0, 0, 1, 1], [0] * 5, [0] * 5, [1, 1, 0, 0, 0], [0, 1, 0, 0, 0]]
    assert "line 4" in notes(history)


def test_energy_counts_by_increments_and_not_when_it_stalls_or_resets(tmp_path):
    history = read_plant(tmp_path, b=B, c=C)
    windows = Windows.of(history, draft_card(history, TrainingOptions(), slice(5))[0])
    # The two invalid intervals are missing, so the last valid increment stands in for them.
    assert np.array_equal(windows.past[:5, 0], [np.nan, 2, 2, 2, 3], equal_nan=True)


def test_the_contests_own_release(tmp_path):
    a = "1,5/1/2012 10:00,720,601,5,500,700,40,40,1\n1,5/1/2012 10:15,721,601,5,500,700,40,40,2\n"
    history = read_plant(tmp_path, "plant_7{}.csv", a=a, c="5/1/2012 10:15,5/1/2012 10:30,3\n")
    assert history.time_text(0) == "2012-05-01T10:00:00"
    assert column(history, "1.S1").tolist() == [720, 721]
    assert history.states[:, 2].tolist() == [0, 1]


def test_a_log_alone_runs_from_the_day_of_its_earliest_end(tmp_path):
    history = read_plant(tmp_path, b="", c=C)
    assert (history.time_text(0), history.time_text(len(history) - 1)) == ("2012-05-01T00:00:00", "2012-05-01T10:45:00")
    assert "no site7a.csv" in notes(history)
    assert "site7b.csv is empty" in notes(history)


def test_data_never_falls_back_on_the_simulator(tmp_path):
    with pytest.raises(DataError, match=r"no site7c\.csv"):
        read_plant(tmp_path)


def test_the_simulator_is_seeded_and_says_what_it_is(tmp_path):
    for name in "xy":
        write_plant(tmp_path / name, 1, 500)
    assert all((tmp_path / "x" / file.name).read_bytes() == file.read_bytes() for file in (tmp_path / "y").iterdir())
    history = load_history(DataRequest(plant="1"))
    assert (history.simulated, history.source, len(history.channels)) == (True, "simulated plant 1", 54)
    shares = history.states.mean(axis=0)
    assert 0 < shares.min() < shares.max() / 5
    assert (history.states.sum(axis=1) > 1).any()


@pytest.mark.realdata
def test_real_plant_1_has_the_expected_label_counts(real_data):
    history = load_history(DataRequest(plant="1", data=real_data / "phm15"))
    assert history.time_text(len(history) - 1)[:10] == "2012-11-09"
    per_600 = segment_labels(history.states, 10).mean(axis=0) * 600
    # The published counts begin on 2009-08-18, with an F6 event that is on until this history starts.
    earlier = history.start - history.grid.index(pd.Timestamp("2009-08-18").timestamp())
    per_600 = (per_600 * len(history) + [0, 0, 0, 0, 0, 600 * earlier]) / (len(history) + earlier)
    assert per_600 == pytest.approx([72, 48, 32, 7, 19, 143], abs=1)
