"""Unusual behaviour on public data: each model file through a Monitor, beside a limit on each channel."""

import argparse
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import mpn_edge
from benchmarks.results import write_results
from mpn_edge.api.reading import steps_of
from mpn_edge.data.history import History, runs_of
from mpn_edge.data.load import load_history
from mpn_edge.data.records import records_of
from mpn_edge.data.request import DataRequest
from mpn_edge.display.progress import set_quiet
from mpn_edge.display.text_table import text_table
from mpn_edge.model.inputs.windows import Windows
from mpn_edge.model.normal.learning import RULE
from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.training import train
from mpn_edge.model.without_faults import train_without_faults
from mpn_edge.workflows.shipping import ExportedModel, ship
from mpn_runtime import Monitor, Unusual
from mpn_runtime.arrays import Array
from mpn_runtime.forecast.episodes import EpisodeState
from mpn_runtime.machines.options import MonitorOptions
from mpn_runtime.model.grid import wall_seconds
from mpn_runtime.model.model_file import ModelFile

METHODS = ("mpn-edge", "channel limits")
_SKAB_LEARNS, _TEP_FAULT_BEGINS, _IMS_STOPPED = 400, 160, 2
_DAYS_OF_A_MONTH = 30


class Line(NamedTuple):
    what: str
    figures: list[float]  # for each method
    target: str = ""


def open_by_gateway(shipped: ExportedModel, records: Iterable[dict[str, Any]], steps: Array) -> Array:
    """Whether an episode is open at each of these steps of the grid."""
    grid, is_open = shipped.card.grid, np.zeros(len(steps), bool)
    monitor = Monitor(ModelFile(shipped.card, "", shipped.content), MonitorOptions(shipped.card.name))
    events = [event for record in records for event in monitor.push(record) if isinstance(event, Unusual)]
    for event in events + [event for event in monitor.flush() if isinstance(event, Unusual)]:
        seconds = float(event.time) if grid.unit else wall_seconds(pd.Timestamp(event.time))
        is_open[steps >= grid.index(seconds)] = event.state == "began"
    return is_open


def open_by_limits(normal: Array, readings: Array) -> Array:
    """Each channel has the range that holds 99.5% of its normal readings. Episodes follow the same rule."""
    low, high = np.nanquantile(normal, [0.0025, 0.9975], axis=0)
    ratios = (abs(readings - (low + high) / 2) / np.where(high > low, (high - low) / 2, np.nan)).T
    state, is_open = EpisodeState(), []
    for score, worst in zip(np.fmax.reduce(ratios).tolist(), np.nan_to_num(ratios).argmax(axis=0), strict=True):
        state.advance(RULE, None if np.isnan(score) else score, [str(worst)].copy)
        is_open.append(state.is_open)
    return np.array(is_open)


def episodes_in(normal: pd.DataFrame, runs: list[pd.DataFrame]) -> list[Array]:
    """For each run, methods x rows. The first column is the time; the model sees nothing but `normal`."""
    set_quiet(True)
    is_count, found = normal.dtypes.iloc[0].kind != "M", []
    with warnings.catch_warnings(action="ignore", category=mpn_edge.ReadingWarning):
        history = mpn_edge.read_history(
            normal, time_column=normal.columns[0], time_format="count" if is_count else None
        )
    shipped = ship(train_without_faults(steps_of(history), TrainingOptions(holdout=0)), "int8")
    for run in runs:
        times, values = run.iloc[:, 0], run.iloc[:, 1:]
        seconds = times.to_numpy(float) if is_count else times.to_numpy("datetime64[s]").astype(float)
        records = (
            {"time": str(time), "values": row} for time, row in zip(times, values.to_dict("records"), strict=True)
        )
        own = open_by_gateway(shipped, records, shipped.card.grid.indices(seconds))
        found.append(np.array([own, open_by_limits(normal.iloc[:, 1:].to_numpy(), values.to_numpy())]))
    return found


def each_from_its_start(runs: list[pd.DataFrame], rows: list[int]) -> list[Array]:
    work = (delayed(episodes_in)(run.iloc[:count], [run]) for run, count in zip(runs, rows, strict=True))
    return [found for (found,) in Parallel(-1)(work)]


def runs_in(path: Path, time: str | None = None) -> dict[str, pd.DataFrame]:
    table = pd.read_csv(path, parse_dates=[time] if time else None)
    return {str(name): run.iloc[:, 1:] for name, run in table.groupby(table.columns[0], sort=False)}


def skab(folder: Path) -> list[Line]:
    runs = list(runs_in(folder / "skab/sensors.csv", "datetime").values())
    found = each_from_its_start(
        [run.drop(columns=["anomaly", "changepoint"]) for run in runs], [_SKAB_LEARNS] * len(runs)
    )
    said = np.hstack([each[:, _SKAB_LEARNS:] for each in found])
    truth = np.concatenate([run.anomaly.to_numpy(bool)[_SKAB_LEARNS:] for run in runs])
    return [
        Line("SKAB: F1", 2 * (said & truth).sum(axis=1) / (said.sum(axis=1) + truth.sum()), ">= 0.8"),
        Line("SKAB: % of normal rows in an episode", 100 * said[:, ~truth].mean(axis=1), "<= 14"),
    ]


def tennessee_eastman(folder: Path) -> list[Line]:
    runs = {name: run.drop(columns="fault") for name, run in runs_in(folder / "tep/sensors.csv.gz").items()}
    normal, *faulty = episodes_in(runs.pop("d00"), [runs.pop("d00_te"), *runs.values()])
    begins = np.diff(np.array(faulty, int))[..., _TEP_FAULT_BEGINS - 1 :] > 0
    what = "Tennessee Eastman, simulated:"
    return [
        Line(f"{what} of {len(faulty)} faults, an episode began in", begins.any(axis=2).sum(axis=0), ">= 17"),
        Line(f"{what} % of faulty rows in an episode", 100 * np.mean(faulty, 0)[:, _TEP_FAULT_BEGINS:].mean(axis=1)),
        Line(f"{what} % of the normal run", 100 * normal.mean(axis=1), "<= 1"),
    ]


def worn_out(name: str, runs: list[pd.DataFrame], least: int) -> list[Line]:
    """Each is learned from its first quarter, and ends in its failure."""
    found = each_from_its_start(runs, [len(run) // 4 for run in runs])
    second = [each[:, each.shape[1] // 4 : each.shape[1] // 2] for each in found]
    leads = [[np.diff(runs_of(each[i]))[-1, 0] for each in found if each[i, -1]] for i in range(len(METHODS))]
    return [
        Line(f"{name}: of {len(runs)} failures, an episode was open at", list(map(len, leads)), f">= {least}"),
        Line(f"{name}: median rows for which it had been open", [np.median(each or np.nan) for each in leads]),
        Line(f"{name}: % of all second quarters' rows", 100 * np.hstack(second).mean(axis=1), "<= 12"),
        Line(f"{name}: % of a second quarter, mean", 100 * np.mean([each.mean(axis=1) for each in second], 0), "<= 12"),
    ]


def plant(number: str, data: Path, with_faults: bool) -> Line:
    set_quiet(True)
    history: History = load_history(DataRequest(plant=number, data=data))
    if not with_faults:
        history = replace(history, faults=(), states=history.states[:, :0])
    read = np.flatnonzero(~np.isnan(history.readings).all(axis=1))
    half, later = int(read[len(read) // 2]), read[len(read) // 2 :]
    # The faults' part has no bearing on the episodes, so it is barely trained.
    learn, options = (train if with_faults else train_without_faults), TrainingOptions(holdout=0, batches=1)
    shipped = ship(learn(history.up_to(half), options), "int8")
    windows = Windows.of(history, shipped.card)
    columns = windows.past[:, windows.layout.channels]
    found = (
        open_by_gateway(shipped, records_of(history, half), history.start + later),
        open_by_limits(columns[:half], columns[later]),
    )
    months = history.grid.days(len(later)) / _DAYS_OF_A_MONTH
    what = f"PHM plant {number}, {'with' if with_faults else 'without'} its fault log: episodes a month"
    return Line(f"{what}, in {months:.0f} months", [len(runs_of(each)) / months for each in found], "<= 1")


def is_missed(line: Line) -> bool:
    sign, _, limit = line.target.partition(" ")
    return bool(sign) and not (line.figures[0] >= float(limit) if sign == ">=" else line.figures[0] <= float(limit))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--machines", type=Path, help="the folder with skab, tep, ims and bearings")
    parser.add_argument("--data", type=Path, help="the folder with the PHM files")
    arguments, lines = parser.parse_args(), []
    if not (arguments.machines or arguments.data):
        parser.error("give --machines, --data or both")
    if folder := arguments.machines:
        ims = [run.iloc[:-_IMS_STOPPED] for run in runs_in(folder / "ims/sensors.csv.gz", "time").values()]
        lines += skab(folder) + tennessee_eastman(folder) + worn_out("IMS", ims, 3)
        lines += worn_out("bearings", list(runs_in(folder / "bearings/sensors.csv").values()), 15)
    if arguments.data:
        lines += Parallel(-1)(delayed(plant)(n, arguments.data, has) for has in (False, True) for n in ("31", "54"))
    rows = [[each.what, *(f"{x:.3g}" for x in each.figures), each.target, "MISSED" * is_missed(each)] for each in lines]
    print(*text_table(["", *METHODS, "target", ""], rows), sep="\n")
    write_results("unusual", {each.what: dict(zip(METHODS, map(float, each.figures), strict=True)) for each in lines})


if __name__ == "__main__":
    main()
