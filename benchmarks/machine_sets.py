"""Public sets of many machines, laid end to end as one history: first those to learn from, then those to score.

`python -m benchmarks.machine_sets FOLDER azure FILE` writes one as a trend table with a column for each fault.
"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from mpn_edge.data.request import DataRequest
from mpn_edge.model.options import TrainingOptions


class MachineSet(NamedTuple):
    sensors: str
    faults: str
    step: str  # a cycle counts as a second, so that it has no time of day
    horizon: int
    learned: Sequence[int]  # by their place in the file, from 1
    scored: Sequence[int]


def _engines(name: str, learned: int) -> MachineSet:
    files = f"engines/{name}_train.csv.gz", f"engines/{name}_faults.csv"
    return MachineSet(*files, "1s", 30, range(1, learned + 1), range(61, 101))


def _bearings(fold: int) -> MachineSet:
    scored = range(fold, 18, 4)
    learned = [number for number in range(1, 18) if number not in scored]
    return MachineSet("bearings/sensors.csv", "bearings/faults.csv", "10s", 90, learned, scored)


# The splits were chosen before any score was seen.
SETS = {
    "FD001": [_engines("FD001", 60)],
    "FD001, 8 engines": [_engines("FD001", 8)],
    "FD004": [_engines("FD004", 60)],
    "bearings": [_bearings(fold) for fold in (1, 2, 3, 4)],
    "azure": [MachineSet("azure/sensors.csv", "azure/faults.csv", "1D", 2, range(1, 31), range(61, 101))],
}


def laid_end_to_end(folder: Path, chosen: MachineSet, path: Path) -> tuple[DataRequest, TrainingOptions]:
    """Writes the table, and says how to read it and to hold out the machines to score."""
    table, log = (pd.read_csv(folder / name) for name in (chosen.sensors, chosen.faults))
    keys = list(table.columns[:2])
    machine = "machineID" if "machineID" in keys else keys[0]
    log = log.assign(failure=log.get("failure", "failure"))
    flags = (pd.crosstab([log[key] for key in keys], log.failure) > 0).astype(int)
    table = table.join(flags, on=keys).fillna(dict.fromkeys(flags, 0)).astype(dict.fromkeys(flags, int))
    runs = [run for _, run in table.groupby(machine, sort=False)]
    learned, scored = (pd.concat(runs[number - 1] for number in part) for part in (chosen.learned, chosen.scored))
    whole = pd.concat([learned, scored]).drop(columns=keys)
    whole.index = pd.date_range("2001-01-01", periods=len(whole), freq=chosen.step, name="time")
    whole.to_csv(path)
    request = DataRequest(sensors=(path,), fault_columns=tuple(flags))
    return request, TrainingOptions(horizon=chosen.horizon, holdout=len(scored) / len(whole))


if __name__ == "__main__":
    laid_end_to_end(Path(sys.argv[1]), SETS[sys.argv[2]][0], Path(sys.argv[3]))
