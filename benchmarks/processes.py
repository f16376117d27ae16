"""The installed command as a real process, for the benchmarks that watch it from outside."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

COMMAND = Path(sys.executable).with_name("mpn-edge")

Process = subprocess.Popen[bytes]


@contextmanager
def started(*command: object) -> Iterator[Process]:
    with subprocess.Popen(list(map(str, command)), stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


def read_until(process: Process, *texts: bytes) -> None:
    """Up to the first line that holds all of `texts`."""
    assert process.stdout
    for line in process.stdout:
        if all(text in line for text in texts):
            return
    raise RuntimeError(f"{process.args!r} ended before it wrote {texts}")


def resident_mb(process: Process) -> float:
    return psutil.Process(process.pid).memory_info().rss / 2**20


def own_mb(process: Process) -> float:
    """Without the libraries' pages, which the kernel may drop at any time. That could hide a leak."""
    memory = psutil.Process(process.pid).memory_info()
    return (memory.rss - memory.shared) / 2**20


def cpu_seconds(process: Process) -> float:
    return sum(psutil.Process(process.pid).cpu_times()[:2])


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
