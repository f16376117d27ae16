"""The whole path on the simulated plant, with a real gateway process behind a real pseudo-terminal."""

import json
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np

from mpn_edge.data.datasets.simulator import simulated_notice
from mpn_edge.data.history import History
from mpn_edge.data.load import simulated_history
from mpn_edge.data.request import DataRequest
from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.training import train
from mpn_edge.workflows.replaying import Write, play, pseudo_terminal
from mpn_edge.workflows.shipping import ship
from mpn_runtime.errors import MpnError
from mpn_runtime.events import FaultWarning
from mpn_runtime.text.warning_figures import warnings_sentence

_STEPS_SHOWN = 5 * 96


def run_demo() -> None:
    print(simulated_notice(1), "\n\n1. Simulating 120 days of an HVAC plant, and training on it.", flush=True)
    history = simulated_history(1, DataRequest())
    shipped = ship(train(history, TrainingOptions()), "int8")
    test = shipped.card.test
    print(f"2. Exported {len(shipped.content) // 1000} kB ({shipped.card.precision}). On the last fifth of those days:")
    print(f"   {warnings_sentence(test['warnings'])}\n   {test['verdict']}")
    with tempfile.TemporaryDirectory() as folder, pseudo_terminal() as (port, write):
        model = Path(folder, "plant1.onnx")
        model.write_bytes(shipped.content)
        print(f"3. Sending the last five days, which it has not seen, through the serial port {port}.\n", flush=True)
        _show_warnings(history, model, port, write)
    print(f"\n{simulated_notice(1)}\nFor your own plant, start with: mpn-edge check --sensors FILE --faults FILE")


def _show_warnings(history: History, model: Path, port: str, write: Write) -> None:
    first = len(history) - _STEPS_SHOWN
    began = {
        history.time_text(first + 1 + row): [history.faults[i].label for i in np.flatnonzero(rises)]
        for row, rises in enumerate(np.diff(history.states[first:], axis=0) > 0)
    }
    command = [sys.executable, "-m", "mpn_edge", "run", "--model", str(model), "--stream", "serial", "--port", port]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as gateway:
        assert gateway.stdout
        threading.Thread(target=play, args=(history, first, 0, 0, write), daemon=True).start()
        try:
            for event in map(json.loads, gateway.stdout):
                if event["type"] == "warning":
                    print(FaultWarning(**event))
                elif event["type"] == "prediction":
                    for label in began.get(event["time"], ()):
                        print(f"{event['time'].replace('T', ' ')}  ...... {label} begins in the plant")
                    if event["time"] == history.time_text(len(history) - 1):
                        return
        finally:
            gateway.terminate()
            gateway.stdout.read()
    raise MpnError("the demo's gateway stopped early; its message is above")
