"""What `mpn-edge run` costs as a process: start, memory, idle CPU, the whole path, and many plants."""

import compileall
import json
import os
import subprocess
import sys
import time
import tty
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import distribution
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from packaging.requirements import Requirement

import mpn_edge
import mpn_export
import mpn_runtime
from benchmarks.processes import COMMAND, Process, cpu_seconds, read_until, resident_mb, started
from mpn_runtime.gateway.bench import percentiles

_PACKAGE_FOLDERS = [Path(package.__path__[0]) for package in (mpn_edge, mpn_export, mpn_runtime)]
_STARTS = 15
_IDLE_SECONDS = 20
_PLANT_COUNTS = (1, 10, 100)
_STEPS_FOR_EACH_PLANT = 200
_TURN = 100


class Stream(NamedTuple):
    model: Path
    lines: list[bytes]
    window: int


def measure_footprint(model: Path, lines: list[bytes], folder: Path) -> dict[str, Any]:
    return {
        "start": _starts(model),
        "idle_cpu_percent": _idle_cpu(model),
        "plants": {count: _many_plants(model, lines, count, folder) for count in _PLANT_COUNTS},
        "installed_mb": _installed_mb(),
    }


@contextmanager
def _port() -> Iterator[tuple[int, str]]:
    device, port = os.openpty()
    tty.setraw(port)
    try:
        yield device, os.ttyname(port)
    finally:
        os.close(device)
        os.close(port)


@contextmanager
def _serial_gateway(model: Path) -> Iterator[tuple[Process, int]]:
    with _port() as (device, name), started(COMMAND, "run", "-m", model, "--stream", "serial", "--port", name) as run:
        read_until(run, b"source_connected")
        yield run, device


@contextmanager
def _bare_import() -> Iterator[tuple[Process, None]]:
    with started(sys.executable, "-c", "import onnxruntime; print('ready', flush=True); input()") as process:
        read_until(process, b"ready")
        yield process, None


def _starts(model: Path) -> dict[str, dict[str, float]]:
    for folder in _PACKAGE_FOLDERS:  # as pip does when it installs
        compileall.compile_dir(folder, quiet=1)
    found: dict[str, list[tuple[float, float]]] = {"import onnxruntime": [], "mpn-edge run": []}
    for _ in range(_STARTS):
        for samples, start in zip(found.values(), (_bare_import(), _serial_gateway(model)), strict=True):
            began = time.perf_counter()
            with start as (process, _):
                samples.append(((time.perf_counter() - began) * 1000, resident_mb(process)))
    return {
        name: dict(zip(("ms", "mb"), map(median, zip(*each, strict=True)), strict=True)) for name, each in found.items()
    }


def _idle_cpu(model: Path) -> float:
    with _serial_gateway(model) as (run, _):
        before = cpu_seconds(run)
        time.sleep(_IDLE_SECONDS)
        return (cpu_seconds(run) - before) / _IDLE_SECONDS * 100


def time_of(line: bytes) -> bytes:
    return f'"time": "{json.loads(line)["time"]}"'.encode()


def _send(device: int, data: bytes) -> None:
    while data:
        data = data[os.write(device, data) :]


def whole_paths(streams: dict[str, Stream]) -> dict[str, dict[str, float]]:
    """Microseconds from writing a line's last byte to a pseudo-terminal until its prediction has been read."""
    times: dict[str, list[float]] = {case: [] for case in streams}
    with ExitStack() as stack:
        gateways = {case: stack.enter_context(_serial_gateway(stream.model)) for case, stream in streams.items()}
        for case, (_, device) in gateways.items():
            _send(device, b"".join(streams[case].lines[: streams[case].window]))
        for first in range(0, 11 * _TURN, _TURN):
            for case, (run, device) in gateways.items():
                lines = streams[case].lines[streams[case].window + first :][:_TURN]
                turn = [_through_the_port(run, device, line) for line in lines]
                times[case] += turn if first else []
    return {case: percentiles(each) for case, each in times.items()}


def _through_the_port(run: Process, device: int, line: bytes) -> float:
    _send(device, line[:-1])
    wanted = time_of(line)
    time.sleep(0.002)
    began = time.perf_counter_ns()
    os.write(device, b"\n")
    read_until(run, b'"prediction"', wanted)
    return (time.perf_counter_ns() - began) / 1000


def records_a_second(streams: dict[str, Stream], folder: Path) -> dict[str, float]:
    """Through `run --stream stdin`, less the time that it takes with only the first line."""

    def seconds(model: Path, lines: list[bytes]) -> float:
        (folder / "input.jsonl").write_bytes(b"".join(lines))
        with (folder / "input.jsonl").open("rb") as source:
            began = time.perf_counter()
            command = [COMMAND, "run", "-m", model, "--stream", "stdin"]
            subprocess.run(command, stdin=source, stdout=subprocess.DEVNULL, check=True)
            return time.perf_counter() - began

    rounds = [
        [len(lines) / (seconds(model, lines) - seconds(model, lines[:1])) for model, lines, _ in streams.values()]
        for _ in range(3)
    ]
    return dict(zip(streams, map(median, zip(*rounds, strict=True)), strict=True))


def _many_plants(model: Path, lines: list[bytes], count: int, folder: Path) -> dict[str, float]:
    """Each plant has its own port and its own state on disk."""
    with ExitStack() as stack:
        ports = [stack.enter_context(_port()) for _ in range(count)]
        tables = (
            f'[[plants]]\nname = "p{i}"\nmodel = "{model}"\nstream = "serial"\nport = "{name}"\n'
            for i, (_, name) in enumerate(ports)
        )
        (folder / "gateway.toml").write_text("".join(tables))
        state = folder / f"state-{count}"
        run = stack.enter_context(started(COMMAND, "run", "--config", folder / "gateway.toml", "--state", state))
        for _ in ports:
            read_until(run, b"source_connected")
        before = cpu_seconds(run)
        for step, line in enumerate(lines[:_STEPS_FOR_EACH_PLANT]):
            for device, _ in ports:
                _send(device, line)
            for _ in ports if step >= 30 else ():
                read_until(run, b'"prediction"', time_of(line))
        microseconds = (cpu_seconds(run) - before) / (count * _STEPS_FOR_EACH_PLANT) * 1e6
        return {"mb": resident_mb(run), "cpu_us_per_record": microseconds}


def _installed_mb() -> float:
    """The files of the gateway install: this package's three folders, and all that it needs without extras."""
    files = {path for folder in _PACKAGE_FOLDERS for path in folder.rglob("*")}
    waiting, seen = ["mpn-edge"], set()
    while waiting:
        package = distribution(waiting.pop())
        if package.name not in seen:
            seen.add(package.name)
            files |= {Path(str(file.locate())) for file in package.files or ()}
            needs = map(Requirement, package.requires or ())
            waiting += [need.name for need in needs if not need.marker or need.marker.evaluate({"extra": ""})]
    return sum(path.stat().st_size for path in files if path.is_file()) / 2**20
