"""The default model's int8 file on real test periods, beside persistence and boosted trees."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from benchmarks.boosted_trees import boosted_trees
from benchmarks.results import write_results
from mpn_edge.data.load import load_history
from mpn_edge.data.request import DataRequest
from mpn_edge.display.text_table import figure, text_table
from mpn_edge.evaluation.evaluate import score_file
from mpn_edge.evaluation.scorecard import Scorecard
from mpn_edge.evaluation.simple_baselines import persistence
from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.training import train
from mpn_edge.workflows.shipping import ship

PLANTS = ("1", "2", "3", "7", "13", "22", "31", "54")
METHODS = ("model", "persistence", "boosted trees")
FIGURES = ("macro_f1", "micro_f1", "average_precision", "onset_ap")

Run = dict[str, Any]


def measure(name: str, request: DataRequest, options: TrainingOptions) -> Run:
    trained = train(load_history(request), options)
    shipped = ship(trained, "int8")
    windows, rows = trained.windows.with_card(shipped.card), trained.parts.test
    scorecards = (
        score_file(shipped.content, windows, rows),
        Scorecard(windows, rows, persistence(windows, rows), None),
        Scorecard(windows, rows, boosted_trees(windows, trained.parts, options.seed), None),
    )
    summaries = {method: scorecard.summary() for method, scorecard in zip(METHODS, scorecards, strict=True)}
    return {"name": name, "precision": shipped.card.precision} | summaries


def print_tables(title: str, runs: list[Run]) -> None:
    columns = [(key, method) for key in ("macro_f1", "onset_ap") for method in METHODS]
    rows = [[run["name"], run["precision"], *(figure(run[m][key]) for key, m in columns)] for run in runs]
    heads = ["macro F1", "persistence", "trees", "onset AP", "persistence", "trees"]
    print("", *text_table([title, "file", *heads], rows), sep="\n")
    means = [[m, *(figure(np.nanmean([run[m][key] for run in runs])) for key in FIGURES)] for m in METHODS]
    print("", *text_table(["mean", "macro F1", "micro F1", "mean AP", "onset AP"], means), sep="\n")
    gains = {run["name"]: run["model"]["macro_f1"] - run["persistence"]["macro_f1"] for run in runs}
    worst = min((name for name, gain in gains.items() if gain == gain), key=gains.__getitem__)
    print(f"Smallest gain over persistence in macro F1: {gains[worst]:+.3f} ({worst})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--phm", type=Path, required=True, help="the folder with the PHM files")
    parser.add_argument("--ur3", type=Path, help="ur3_cobotops.csv")
    parser.add_argument("--plants", default=",".join(PLANTS))
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    plants = arguments.plants.split(",")
    work = [(f"plant {n}", DataRequest(plant=n, data=arguments.phm), TrainingOptions()) for n in plants]
    if arguments.ur3:
        ur3 = DataRequest(sensors=(arguments.ur3,), fault_columns=("Robot_ProtectiveStop", "grip_lost"))
        work += [(f"seed {seed}", ur3, TrainingOptions(seed=seed)) for seed in range(3)]
    runs = Parallel(arguments.jobs, verbose=10)(delayed(measure)(*each) for each in work)
    groups = {"PHM": runs[: len(plants)], "UR3": runs[len(plants) :]}
    for title, group in groups.items():
        if group:
            print_tables(title, group)
    write_results("accuracy", groups)


if __name__ == "__main__":
    main()
