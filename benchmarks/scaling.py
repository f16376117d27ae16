"""Time and peak memory for a simulated plant of 113,000 steps and 54 channels, and for one ten times as long."""

import os
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.processes import COMMAND
from benchmarks.results import write_results
from mpn_edge.data.datasets.simulator import write_plant
from mpn_edge.data.load import load_history
from mpn_edge.data.request import DataRequest

_REAL_PLANT_1_STEPS = 113_000


def write_files(folder: Path, steps: int) -> None:
    """As PHM files, and as one wide table."""
    write_plant(folder, 1, steps)
    history = load_history(DataRequest(plant="1", data=folder))
    table = pd.DataFrame(
        {"time": pd.to_datetime(history.grid.seconds(history.start + np.arange(len(history))), unit="s")}
    )
    for channel, values in zip(history.channels, history.readings.T, strict=True):
        table[channel.name] = (
            pd.Series(values).map(dict(enumerate(channel.categories))) if channel.categories else values
        )
    table.to_csv(folder / "trend.csv", index=False)


def cost(*arguments: object) -> dict[str, float]:
    began = time.perf_counter()
    process = subprocess.Popen([COMMAND, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"mpn-edge {arguments} failed")
    return {"seconds": round(time.perf_counter() - began, 1), "peak_mb": round(usage.ru_maxrss / 1024)}


def main() -> None:
    results = {}
    for times in (1, 10):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            # In a process of its own: a child's peak memory counts from its parent's.
            with ProcessPoolExecutor(1) as pool:
                pool.submit(write_files, folder, times * _REAL_PLANT_1_STEPS).result()
            phm = ("--plant", 1, "--data", folder)
            commands = {
                "check, PHM files": ("check", *phm),
                "check, wide CSV": ("check", "--sensors", folder / "trend.csv", "--faults", folder / "site1c.csv"),
                "export, PHM files": ("export", *phm, "--output", folder / "plant1.onnx"),
            }
            for what, arguments in commands.items():
                results[f"{what}, {times}x"] = found = cost(*arguments)
                print(f"{what}, {times}x: {found}", flush=True)
    write_results("scaling", results)


if __name__ == "__main__":
    main()
