"""Latency and memory of one model on this machine."""

import json
import os
import platform
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime

from mpn_runtime.card import ModelCard
from mpn_runtime.example import example_record
from mpn_runtime.monitor import Monitor
from mpn_runtime.predictor import Predictor


def example_lines(card: ModelCard, count: int) -> list[bytes]:
    start = card.grid.index(1.7e9)
    levels = np.random.default_rng(0).uniform(0.4, 0.6, count)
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


def measure(path: Path, steps: int) -> dict[str, Any]:
    started = time.perf_counter()
    monitor = Monitor.load(path)
    load_seconds = time.perf_counter() - started
    card = monitor.card
    predictor = Predictor(monitor.model.content, card)
    predictor.probe(7)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    warm_up = card.window + 100
    step_times = [timed(line_to_lines, monitor, line) for line in example_lines(card, warm_up + steps)][warm_up:]
    graph_times = [timed(predictor.run) for _ in range(warm_up + steps)][warm_up:]
    return {
        "model": card.name,
        "precision": card.precision,
        "file_kb": round(path.stat().st_size / 1000, 1),
        "load_ms": round(load_seconds * 1000, 1),
        "graph_us": percentiles(graph_times),
        "step_us": percentiles(step_times),
        "steps_per_second": round(1e6 / float(np.mean(step_times))),
        "memory_mb": round(peak, 1),
        "machine": machine(),
    }
