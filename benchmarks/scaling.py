"""`check` and `export` of a simulated plant: against `pandas.read_csv`, an earlier release, and ten times the data."""

import argparse
import multiprocessing
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.earlier_release import RELEASE, python_of_release
from benchmarks.processes import COMMAND, cost

_ROWS, _MACHINES, _ROWS_OF_A_MACHINE = 300_000, 100, 1000
_PANDAS, _ONE_BATCH, _EARLIER = "pandas.read_csv", "export --batches 1", f"export of {RELEASE}"
_SIZES = _SMALL, _LARGE, _FEW, _MANY = "300,000 rows", "3,000,000 rows", "100 machines", "1,000 machines"
_FILES = "--sensors", "trend.csv", "--faults", "alarms.csv"

Costs = dict[str, dict[str, float]]


def write_files(folder: Path, rows: int, machines: int = 0) -> None:
    """A wide table of 54 channels and its log. The plant's rows repeat, one after another or cut into machines."""
    import pandas as pd

    from mpn_edge.api.reading import History
    from mpn_edge.data.history import runs_of
    from mpn_edge.data.load import simulated_history
    from mpn_edge.data.request import DataRequest

    history = History(simulated_history(1, DataRequest(), _ROWS))
    sensors, faults = history.sensors, history.faults
    header, *lines = sensors.to_csv().splitlines()
    values, events = [line[line.index(",") :] for line in lines], []
    length = rows // machines if machines else _ROWS
    with (folder / "trend.csv").open("w") as file:
        print(header + ",machine" * bool(machines), file=file)
        for first in range(0, rows, length):
            own, name = slice(first % _ROWS, first % _ROWS + length), f"M{first // length}"
            times = sensors.index[:length] + (0 if machines else first) * (sensors.index[1] - sensors.index[0])
            end = f",{name}" * bool(machines)
            file.writelines(f"{time}{rest}{end}\n" for time, rest in zip(times.astype(str), values[own], strict=True))
            spans = ((label, *span) for label in faults for span in runs_of(faults[label].to_numpy()[own] == 1))
            events += [(times[start], times[stop - 1], label, name) for label, start, stop in spans]
    log = pd.DataFrame(sorted(events), columns=["start", "end", "fault", "machine"])
    log.drop(columns=[] if machines else "machine").to_csv(folder / "alarms.csv", index=False)


def in_own_process(write: Callable[..., None], *arguments: object) -> None:
    """A child's peak memory counts from its parent's, so this process must stay small."""
    (writer := multiprocessing.Process(target=write, args=arguments)).start()
    writer.join()


def measure(size: str, folder: Path) -> Costs:
    machines = {_FEW: _MACHINES, _MANY: 10 * _MACHINES}.get(size, 0)
    in_own_process(
        write_files, folder, machines * _ROWS_OF_A_MACHINE or _ROWS * (10 if size == _LARGE else 1), machines
    )
    files = [*_FILES, *("--machine-column", "machine") * bool(machines)]
    commands: dict[str, list[object]] = {_PANDAS: [sys.executable, "-c", "import pandas; pandas.read_csv('trend.csv')"]}
    commands |= {name: [COMMAND, name, *files] for name in ("check", "export")}
    if size == _SMALL:
        commands[_EARLIER] = [*python_of_release(folder), "-m", "mpn_edge", "export", *files, "-o", "earlier.onnx"]
        commands[_ONE_BATCH] = [COMMAND, *_ONE_BATCH.split(), *files]
    rounds = [[cost(each, folder) for each in commands.values()] for _ in range(3 if size == _SMALL else 1)]
    return {
        name: dict(zip(("seconds", "peak_mb"), map(median, zip(*each, strict=True)), strict=True))
        for name, each in zip(commands, zip(*rounds, strict=True), strict=True)
    }


def targets(results: dict[str, Costs]) -> list[dict[str, Any]]:
    from benchmarks.results import held_against

    # Each is the key, the limit, and the size and command of both sides.
    ratios = [
        *(("seconds", 2, size, "check", size, _PANDAS) for size in (_SMALL, _LARGE)),
        *(("peak_mb", 1.5, size, "check", size, _PANDAS) for size in (_SMALL, _LARGE)),
        ("seconds", 9, _SMALL, _ONE_BATCH, _SMALL, _PANDAS),
        ("seconds", 1.25, _SMALL, "export", _SMALL, _EARLIER),
        ("peak_mb", 2, _LARGE, "export", _LARGE, _PANDAS),
        *((key, 10, _LARGE, "export", _SMALL, "export") for key in ("seconds", "peak_mb")),
        *((key, 10, _MANY, "export", _FEW, "export") for key in ("seconds", "peak_mb")),
    ]
    return [
        held_against(
            f"{name}, {size} / {other if other != name else its_size}, {key}",
            results[size][name][key] / results[its_size][other][key],
            "<=",
            limit,
        )
        for key, limit, size, name, its_size, other in ratios
        if size in results and its_size in results
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", action="append", choices=_SIZES, help="default: all")
    results = {}
    for size in parser.parse_args().size or _SIZES:
        with tempfile.TemporaryDirectory() as folder:
            results[size] = measure(size, Path(folder))
        for name, found in results[size].items():
            print(f"{size}, {name}: {found['seconds']:.1f} s, {found['peak_mb']:,.0f} MB", flush=True)
    from benchmarks.results import print_targets, write_results

    print_targets(held_to := targets(results))
    write_results("scaling", {"costs": results, "targets": held_to})


if __name__ == "__main__":
    main()
