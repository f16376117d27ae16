"""The real histories that accuracy is measured on. Steps and faults were chosen before any score was seen."""

from pathlib import Path

from mpn_edge.data.request import DataRequest

PLANTS = ("1", "2", "3", "7", "13", "22", "31", "54")
# The last fifth of these short histories has too few onsets.
INDUSTRY_HOLDOUT = 0.5


def ur3(path: Path) -> DataRequest:
    return DataRequest(sensors=(path,), fault_columns=("Robot_ProtectiveStop", "grip_lost"))


def industries(folder: Path) -> dict[str, DataRequest]:
    return {
        # PW_0.5h is the authors' look-ahead label, and must never be an input.
        "nitrogen": DataRequest(
            sensors=(folder / "nitrogen/sensors",),
            faults=(folder / "nitrogen/failures.csv",),
            ignore=("PW_0.5h",),
            step="3min",
        ),
        "workshop": DataRequest(
            sensors=(folder / "workshop/company_A_labelled_subset.csv",),
            fault_columns=("2.alarm",),
            ignore=("0.*,1.*",),
        ),
        "lifts": DataRequest(
            faults=(folder / "lifts/elevators_outage-05-21.csv",),
            timezone="America/New_York",
            predict=("EL244,EL107,EL221",),
        ),
        "turbines": DataRequest(
            faults=(folder / "turbines/event_data.csv",),
            where=("turbine_num=21",),
            end="2016-01-01",
            step="10min",
            predict=("138,601,112,100,164,170,29,501,600,113",),
        ),
    }
