"""`check` and `export` against `pandas.read_csv`, on a simulated plant of 300,000 rows and on ten times that."""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks.processes import COMMAND

_ROWS = 300_000
_PANDAS = "pandas.read_csv"
_ONE_BATCH = "export --batches 1"


def write_files(folder: Path, repeats: int) -> None:
    """A wide table of 54 channels and its log. Each repeat follows the one before it in time."""
    import pandas as pd

    from mpn_edge.api.reading import History
    from mpn_edge.data.history import runs_of
    from mpn_edge.data.load import simulated_history
    from mpn_edge.data.request import DataRequest

    history = History(simulated_history(1, DataRequest(), _ROWS))
    sensors, faults = history.sensors, history.faults
    header, *rows = sensors.to_csv().splitlines()
    values, events = [row[row.index(",") :] for row in rows], []
    with (folder / "trend.csv").open("w") as file:
        print(header, file=file)
        for repeat in range(repeats):
            times = sensors.index + repeat * _ROWS * (sensors.index[1] - sensors.index[0])
            file.writelines(f"{time}{rest}\n" for time, rest in zip(times.astype(str), values, strict=True))
            spans = ((label, *span) for label in faults for span in runs_of(faults[label].to_numpy() == 1))
            events += [(times[first], times[end - 1], label) for label, first, end in spans]
    pd.DataFrame(sorted(events), columns=["start", "end", "fault"]).to_csv(folder / "alarms.csv", index=False)


def cost(command: list[object], folder: Path) -> tuple[float, float]:
    """Seconds and peak MB of a whole process."""
    began = time.perf_counter()
    process = subprocess.Popen(
        list(map(str, command)), cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def measure(repeats: int) -> dict[str, dict[str, float]]:
    files = "--sensors", "trend.csv", "--faults", "alarms.csv"
    commands: dict[str, list[object]] = {_PANDAS: [sys.executable, "-c", "import pandas; pandas.read_csv('trend.csv')"]}
    commands |= {name: [COMMAND, *name.split(), *files] for name in ("check", _ONE_BATCH)}
    with tempfile.TemporaryDirectory() as name:
        # A child's peak memory counts from its parent's, so this process must stay small.
        (writer := multiprocessing.Process(target=write_files, args=(Path(name), repeats))).start()
        writer.join()
        rounds = [[cost(each, Path(name)) for each in commands.values()] for _ in range(3 if repeats == 1 else 1)]
        costs = dict(zip(commands, zip(*rounds, strict=True), strict=True))
        if repeats == 1:
            costs["export"] = (cost([COMMAND, "export", *files], Path(name)),)
    return {
        name: dict(zip(("seconds", "peak_mb"), map(median, zip(*each, strict=True)), strict=True))
        for name, each in costs.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", type=int, action="append", help="the sizes; default: 1 and 10")
    results = {f"{times * _ROWS:,} rows": measure(times) for times in parser.parse_args().times or (1, 10)}
    from benchmarks.results import held_against, print_targets, write_results

    targets = []
    for size, costs in results.items():
        for name, found in costs.items():
            print(f"{size}, {name}: {found['seconds']:.1f} s, {found['peak_mb']:,.0f} MB")
        for name, key, limit in (("check", "seconds", 2), (_ONE_BATCH, "seconds", 7), ("check", "peak_mb", 1.5)):
            ratio = costs[name][key] / costs[_PANDAS][key]
            targets.append(held_against(f"{name} / {_PANDAS}, {key}, {size}", ratio, "<=", limit))
    print_targets(targets)
    write_results("scaling", {"costs": results, "targets": targets})


if __name__ == "__main__":
    main()
