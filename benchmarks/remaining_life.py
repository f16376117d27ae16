"""The remaining life that `begun_by` implies, on the published test of the simulated turbofans of FD001."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.machine_sets import engines
from benchmarks.results import write_results
from mpn_edge.data.load import load_history
from mpn_edge.data.records import records_of
from mpn_edge.display.text_table import text_table
from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.training import train
from mpn_edge.workflows.shipping import ship
from mpn_runtime import Monitor
from mpn_runtime.machines.options import MonitorOptions
from mpn_runtime.model.model_file import ModelFile

HORIZON = 125
PUBLISHED = {"an LSTM (Zheng et al., 2017)": 16.14, "a convolutional network (Li et al., 2018)": 12.61}


def remaining_life(begun_by: list[float]) -> float:
    """The expected number of steps until the fault, or the horizon if that is sooner."""
    return 1 + sum(1 - chance for chance in begun_by[:-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--machines", type=Path, required=True, help="the folder with engines")
    folder = parser.parse_args().machines
    request = engines(folder, "FD001")
    shipped = ship(train(load_history(request), TrainingOptions(horizon=HORIZON, holdout=0)), "int8")

    # Through a monitor, as on a gateway. None of these engines has failed yet.
    monitor = Monitor(ModelFile(shipped.card, "shared", shipped.content), MonitorOptions(shipped.card.name))
    for record in records_of(
        load_history(replace(request, sensors=(folder / "engines/FD001_test.csv.gz",), faults=()))
    ):
        monitor.push(record | {"faults": []})
    monitor.flush()
    truth = pd.read_csv(folder / "engines/FD001_test_rul.csv", index_col="unit").rul.clip(upper=HORIZON)
    said = [remaining_life(monitor.router.machines[str(unit)].forecaster.chances_ahead()[0]) for unit in truth.index]
    rmse = float(np.sqrt(((said - truth) ** 2).mean()))
    rows = [[name, f"{value:.2f}"] for name, value in ({"mpn-edge": rmse} | PUBLISHED).items()]
    print(*text_table([f"{len(truth)} simulated engines", "RMSE in cycles"], rows), sep="\n")
    write_results("remaining_life", {"rmse": rmse, "engines": len(truth)})


if __name__ == "__main__":
    main()
