"""Public sets of many machines, read as they are published. The splits were chosen before any score was seen."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from mpn_edge.data.request import DataRequest
from mpn_edge.model.options import TrainingOptions

Fold = tuple[DataRequest, TrainingOptions]


def engines(folder: Path, name: str) -> DataRequest:
    sensors, faults = (folder / "engines" / f"{name}_{part}" for part in ("train.csv.gz", "faults.csv"))
    return DataRequest(sensors=(sensors,), faults=(faults,), machine_column="unit", time_format="count")


def _files_in(folder: Path, machine_column: str) -> DataRequest:
    return DataRequest(
        sensors=(folder / "sensors.csv",), faults=(folder / "faults.csv",), machine_column=machine_column
    )


def _scored_on_the_last_40(request: DataRequest, learned: int, horizon: int) -> list[Fold]:
    kept = ",".join(map(str, [*range(1, learned + 1), *range(61, 101)]))
    options = TrainingOptions(horizon=horizon, test_machines=("61-100",))
    return [(replace(request, where=(f"{request.machine_column}={kept}",)), options)]


def _bearings(folder: Path) -> list[Fold]:
    """Each fold scores every fourth bearing, in the order of the file."""
    request = replace(_files_in(folder / "bearings", "bearing"), time_format="count")
    names = pd.read_csv(folder / "bearings/sensors.csv").bearing.unique().tolist()
    return [(request, TrainingOptions(horizon=90, test_machines=tuple(names[first::4]))) for first in range(4)]


def machine_sets(folder: Path) -> dict[str, list[Fold]]:
    return {
        "FD001": _scored_on_the_last_40(engines(folder, "FD001"), 60, 30),
        "FD001, 8 engines": _scored_on_the_last_40(engines(folder, "FD001"), 8, 30),
        "FD004": _scored_on_the_last_40(engines(folder, "FD004"), 60, 30),
        "bearings": _bearings(folder),
        "azure": _scored_on_the_last_40(_files_in(folder / "azure", "machineID"), 30, 2),
    }
