"""`check` and `export` of a simulated log of 500 alarms, with few columns and with many that might have a role."""

import os
import subprocess
import sys
import tempfile
import termios
import time
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from statistics import median

from benchmarks.processes import COMMAND, cost
from benchmarks.scaling import in_own_process

# name -> (rows, whether it has the further columns)
_LOGS = {"20,000 rows, 18 columns": (20_000, True), "400,000 rows, 4 columns": (400_000, False)}
_FAULTS, _MOST_SECONDS, _MOST_RATIO = 500, 5, 3
_MOST_TO_EXPORT, _MOST_SILENT = 60, 10


def write_log(path: Path, rows: int, is_wide: bool) -> None:
    import numpy as np
    import pandas as pd

    random, events = np.random.default_rng(0), rows // 2

    def later(times: "pd.Series[pd.Timestamp]") -> "pd.Series[pd.Timestamp]":
        return times + pd.to_timedelta(random.integers(5, 900, len(times)), "s")

    starts = pd.Timestamp("2024-01-01") + pd.to_timedelta(random.integers(0, 365 * 86400, events), "s")
    faults = random.integers(0, _FAULTS, events)
    raised = pd.DataFrame({"Time": starts, "Tag": [f"T{i % 97}" for i in faults], "State": "ALM"})
    raised["Message"] = [f"Alarm text number {i} high" for i in faults]
    log = pd.concat([raised, raised.assign(Time=later(raised.Time), State="RTN")], ignore_index=True).sort_values(
        "Time"
    )
    if is_wide:
        log = log.assign(Logged=log.Time + pd.Timedelta("1s"), AckTime=later(log.Time), Other=later(log.Time))
        log = log.assign(**{f"c{i}": random.choice([f"w{j}x" for j in range(3 + 3 * i)], rows) for i in range(8)})
        log = log.assign(Value=random.normal(size=rows).round(3), Duration=random.integers(0, 500, rows))
        log["Comment"] = [f"free text {i} about it" for i in random.integers(0, rows, rows)]
    log.to_csv(path, index=False, date_format="%d/%m/%Y %I:%M:%S %p")


def watched_export(folder: str) -> tuple[float, float]:
    """With no flags but the file: its seconds, and the longest time for which its terminal shows nothing new."""
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (40, 120))
    times, command = [time.perf_counter()], [COMMAND, "export", "--faults", "log.csv"]
    with subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=terminal, stderr=terminal) as export:
        os.close(terminal)
        with os.fdopen(screen, "rb", buffering=0) as shown, suppress(OSError):  # which is how a terminal ends
            while shown.read(4096):
                times.append(time.perf_counter())
    if export.returncode:
        raise RuntimeError("the export failed")
    times.append(time.perf_counter())
    return times[-1] - times[0], max(later - earlier for earlier, later in pairwise(times))


def main() -> None:
    commands: list[list[object]] = [
        [sys.executable, "-c", "import pandas; pandas.read_csv('log.csv')"],
        [COMMAND, "check", "--faults", "log.csv"],
    ]
    seconds = {}
    for name, shape in _LOGS.items():
        with tempfile.TemporaryDirectory() as folder:
            in_own_process(write_log, Path(folder, "log.csv"), *shape)
            rounds = [[*(cost(each, Path(folder))[0] for each in commands), *watched_export(folder)] for _ in range(3)]
        seconds[name] = dict(
            zip(("pandas", "check", "export", "silence"), map(median, zip(*rounds, strict=True)), strict=True)
        )
    from benchmarks.results import held_against, print_targets, write_results

    targets = []
    for name, own in seconds.items():
        print(
            f"{name}: pandas.read_csv {own['pandas']:.1f} s, check {own['check']:.1f} s, export {own['export']:.0f} s"
        )
        limit = round(max(_MOST_SECONDS, _MOST_RATIO * own["pandas"]), 1)
        targets.append(held_against(f"check, seconds, {name}", own["check"], "<=", limit))
        targets.append(held_against(f"export, seconds, {name}", own["export"], "<=", _MOST_TO_EXPORT))
        targets.append(held_against(f"export, seconds without progress, {name}", own["silence"], "<=", _MOST_SILENT))
    print_targets(targets)
    write_results("logs", {"seconds": seconds, "targets": targets})


if __name__ == "__main__":
    main()
