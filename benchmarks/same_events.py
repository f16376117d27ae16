"""A simulated model of each kind, and whether another installation gives the events that this one does."""

import json
import shutil
import subprocess
import tempfile
import threading
import warnings
from collections import defaultdict
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import mpn_edge
from benchmarks.debian_roots import PROJECT
from benchmarks.processes import COMMAND
from mpn_edge.api.reading import steps_of
from mpn_edge.data.records import records_of
from mpn_runtime.model.model_file import read_model
from support import plant, pumps, sound_pump
from support.broker import Broker

_STEPS = 400
_PATIENCE = 900
_NOISY_FIELDS = ("probability", "score", "expected", "unusual")

Events = list[dict[str, Any]]


class Case(NamedTuple):
    model: Path
    lines: list[bytes]
    state: Path | None = None  # to start from


def cases(folder: Path) -> dict[str, Case]:
    trend, log = plant.frames()
    # Times and step numbers that do not fit 32 bits, in a zone with daylight saving.
    fast_trend, fast_log = (frame.copy() for frame in (trend, log))
    for frame, column in ((fast_trend, "time"), (fast_log, "start"), (fast_log, "end")):
        frame[column] = pd.Timestamp("2040-07-01") + (frame[column] - trend.time[0]) / 9000
    hot = sound_pump.raised(sound_pump.trend(40), "Bearing temp", 15, 38 * 96 + 30, 38 * 96 + 48)
    both, few = {"sensors": trend, "faults": log, "context": ["setpoint"]}, {"batches": 150}
    family = dict(zip(("sensors", "faults"), pumps.frames(), strict=True)) | {"machine_column": "pump"}
    cycles = dict(zip(("sensors", "faults"), pumps.runs_to_failure(), strict=True)) | {"machine_column": "pump"}
    kinds: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        "sensors and faults": (both, few),
        "a fault log alone": ({"faults": log, "step": "15min"}, few),
        "no faults": ({"sensors": hot}, {"normal": ["2024-03-01/2024-03-31"]}),
        "a family": (family, few),
        "cycles": (cycles | {"time_format": "count"}, few),
        "the paper's network": (both, few | {"preset": "paper"}),
        "0.1 s steps in 2040": ({"sensors": fast_trend, "faults": fast_log, "timezone": "Europe/Berlin"}, few),
    }
    found = {}
    for number, (kind, (reading, training)) in enumerate(kinds.items()):
        with warnings.catch_warnings(action="ignore"):
            history = mpn_edge.read_history(**reading)
            mpn_edge.train(history, **training).export(model := folder / f"model{number}.onnx")
        records = list(records_of(steps_of(history)))[-_STEPS:]
        found[kind] = Case(model, [json.dumps(record).encode() + b"\n" for record in records])
    for release in sorted(path.parent for path in PROJECT.glob("tests/released/*/records.jsonl")):
        lines = (release / "records.jsonl").read_bytes().splitlines(keepends=True)
        found[f"model and state of {release.name}"] = Case(release / "plant1.onnx", lines, release / "state")
    return found


def _flags(case: Case, state: Path) -> list[object]:
    if case.state and not state.exists():
        shutil.copytree(case.state, state)
    return ["run", "--model", case.model, "--state", state]


def _events(output: bytes) -> Events:
    events = [json.loads(line) for line in output.splitlines()]
    if bugs := [each for each in events if each.get("code") in ("internal_error", "store_corrupt")]:
        raise RuntimeError(bugs[0])
    return [each for each in events if each["type"] != "status"]


def by_stdin(case: Case, *commands: Path) -> tuple[Events, bytes]:
    """With the standard error. Each command takes its share of the lines, and goes on from the last one's state."""
    events, errors, share = [], b"", -(-len(case.lines) // len(commands))
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        for turn, command in enumerate(commands):
            lines = b"".join(case.lines[turn * share : (turn + 1) * share])
            words = map(str, [command, *_flags(case, Path(folder, "state")), "--stream", "stdin"])
            done = subprocess.run(list(words), input=lines, capture_output=True, timeout=_PATIENCE)
            events, errors = events + _events(done.stdout), errors + done.stderr
    return events, errors


def by_mqtt(case: Case, command: Path, predictions: int) -> tuple[Events, bytes]:
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, closing(Broker(Path(folder))) as broker:
        broker.start()
        flags = [*_flags(case, Path(folder, "state")), "--stream", "mqtt", "--broker", broker.address, "--topic", "in"]
        pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
        with subprocess.Popen(list(map(str, [command, *flags])), **pipes) as gateway:
            assert gateway.stdout and gateway.stderr
            (timer := threading.Timer(_PATIENCE, gateway.kill)).start()
            output, device = [], broker.client()
            for line in gateway.stdout:
                output.append(line)
                for record in case.lines if b'"source_connected"' in line else ():
                    device.publish("in", record, qos=1)
                if line.startswith(b'{"type": "prediction"') and not (predictions := predictions - 1):
                    gateway.terminate()
            timer.cancel()
            return _events(b"".join(output)), gateway.stderr.read()


def _without_noise(value: Any, numbers: dict[str, list[float]]) -> Any:
    """Moves the numbers whose last digit depends on the processor into `numbers`."""
    if isinstance(value, list):
        return [_without_noise(item, numbers) for item in value]
    if not isinstance(value, dict):
        return value
    noisy = [key for key in _NOISY_FIELDS if isinstance(value.get(key), float)]
    for key in noisy:
        numbers[key].append(value[key])
    return {key: _without_noise(item, numbers) for key, item in value.items() if key not in noisy}


def compared(expected: Events, found: Events, errors: bytes) -> dict[str, Any]:
    numbers: list[dict[str, list[float]]] = [defaultdict(list), defaultdict(list)]
    ours, theirs = (_without_noise(each, own) for each, own in zip((expected, found), numbers, strict=True))

    def off_by(*keys: str) -> float:
        """As a share, for numbers above 1."""
        one, other = (np.array([number for key in keys for number in each[key]]) for each in numbers)
        return float((abs(one - other) / np.maximum(abs(one), 1)).max(initial=0)) if len(one) == len(other) else np.inf

    def differing(is_prediction: bool) -> int:
        one, other = ([e for e in each if (e["type"] == "prediction") == is_prediction] for each in (ours, theirs))
        return sum(a != b for a, b in zip(one, other, strict=False)) + abs(len(one) - len(other))

    predictions = sum(each["type"] == "prediction" for each in expected)
    return {
        "events": len(expected) - predictions,
        "events_that_differ": differing(False),
        "predictions": predictions,
        "predictions_that_differ": differing(True),
        "probability_off_by": off_by("probability"),
        "score_off_by": off_by("score", "expected", "unusual"),
        "standard_error": errors.decode(errors="replace")[:500],
    }


def comparisons(all_cases: dict[str, Case], command: Path) -> list[dict[str, Any]]:
    rows = []
    for kind, case in all_cases.items():
        expected, _ = by_stdin(case, COMMAND)
        predictions = sum(each["type"] == "prediction" for each in expected)
        ways = {
            "stdin": by_stdin(case, command),
            "MQTT": by_mqtt(case, command, predictions),
            "state from x86 and back": by_stdin(case, COMMAND, command, COMMAND),
        }
        rows += [
            {"kind": kind, "precision": read_model(case.model).card.precision, "way": way} | compared(expected, *found)
            for way, found in ways.items()
        ]
    return rows
