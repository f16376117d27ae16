"""Latency and memory of one model on this machine."""

import json
import os
import platform
import re
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime

from mpn_runtime.forecast.predictor import Predictor
from mpn_runtime.model.card import ModelCard
from mpn_runtime.model.example import example_record
from mpn_runtime.monitor import Monitor


def example_lines(card: ModelCard, count: int) -> list[bytes]:
    start = card.grid.index(1.7e9)
    # A calm plant. Wider swings would raise an alarm at every step, and its drivers would be what is timed.
    levels = np.random.default_rng(0).uniform(0.495, 0.505, count)
    return [json.dumps(example_record(card, start + i, level)).encode() for i, level in enumerate(levels)]


def percentiles(microseconds: list[float]) -> dict[str, float]:
    return {f"p{p}": round(float(np.percentile(microseconds, p)), 1) for p in (50, 99)}


def timed(action: Callable[..., object], *arguments: object) -> float:
    started = time.perf_counter_ns()
    action(*arguments)
    return (time.perf_counter_ns() - started) / 1000


def line_to_lines(monitor: Monitor, line: bytes) -> list[str]:
    return [event.to_json() for event in monitor.push(line)]


def machine() -> dict[str, Any]:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith(("model name", "Model"))]
    return {
        "processor": names[0] if names else platform.processor(),
        "architecture": platform.machine(),
        "cores": os.cpu_count(),
        "python": platform.python_version(),
        "onnxruntime": onnxruntime.__version__,
    }


def _start_and_memory(command: list[str]) -> tuple[float, float | None]:
    """Seconds until a gateway process says its first line, and its resident MB then, where /proc tells."""
    started = time.perf_counter()
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as gateway:
        assert gateway.stdout
        gateway.stdout.readline()
        seconds, status = time.perf_counter() - started, Path(f"/proc/{gateway.pid}/status")
        resident = re.search(r"VmRSS:\s*(\d+)", status.read_text()) if status.exists() else None
        gateway.communicate()
    return seconds, round(int(resident[1]) / 1024, 1) if resident else None


def measure(path: Path, steps: int, gateway_command: list[str]) -> dict[str, Any]:
    monitor = Monitor.load(path)
    start_seconds, memory = _start_and_memory(gateway_command)
    card = monitor.card
    predictor = Predictor(monitor.model.content, card)
    predictor.probe(7)
    warm_up = card.window + 100
    step_times = [timed(line_to_lines, monitor, line) for line in example_lines(card, warm_up + steps)][warm_up:]
    graph_times = [timed(predictor.run) for _ in range(warm_up + steps)][warm_up:]
    return {
        "model": card.name,
        "precision": card.precision,
        "file_kb": round(path.stat().st_size / 1000, 1),
        "start_ms": round(start_seconds * 1000),
        "graph_us": percentiles(graph_times),
        "step_us": percentiles(step_times),
        "steps_per_second": round(1e6 / float(np.mean(step_times))),
        "memory_mb": memory,
        "machine": machine(),
    }
