"""The whole path on the simulated plant, with a real gateway process behind a real pseudo-terminal."""

import json
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpn_edge.data.datasets.simulator import simulated_notice
from mpn_edge.data.history import History, runs_of
from mpn_edge.data.load import simulated_history
from mpn_edge.data.request import DataRequest
from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.training import train
from mpn_edge.scoring.onsets import onset_rows
from mpn_edge.workflows.replaying import Write, play, pseudo_terminal
from mpn_edge.workflows.shipping import ship
from mpn_runtime.errors import MpnError, reason_of
from mpn_runtime.events import FaultWarning, Unusual
from mpn_runtime.gateway.settings.addresses import address_text, split_address
from mpn_runtime.text.warning_figures import warnings_sentence

_STEPS_SHOWN = 5 * 96
_STEPS_ON_THE_PAGE, _SECONDS_A_STEP = 14 * 96, 2
_SURPRISING, _SURPRISE = "HVAC6.S1", np.minimum(10 * np.arange(1, 25), 80)
_STOPPED = "the demo's gateway stopped early; its message is above"


def page_address(wanted: str | None) -> str:
    """Tried before the training, so that a port in use costs no wait."""
    host, port = split_address(wanted, None, "--web") if wanted else ("127.0.0.1", 0)
    try:
        with socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            return address_text(host, probe.getsockname()[1])
    except OSError as error:
        raise MpnError(f"cannot serve the page on {wanted}: {reason_of(error)}. Choose another address") from error


def run_demo(web: str | None = None) -> None:
    print(simulated_notice(1), "\n\n1. Simulating 120 days of an HVAC plant, and training on it.", flush=True)
    history = simulated_history(1, DataRequest())
    shipped = ship(train(history, TrainingOptions()), "int8")
    test = shipped.card.test
    print(f"2. Exported {len(shipped.content) // 1000} kB ({shipped.card.precision}). On the last fifth of those days:")
    print(f"   {warnings_sentence(test['warnings'])}\n   {test['verdict']}")
    with tempfile.TemporaryDirectory() as folder, pseudo_terminal(waits_for_reader=False) as (port, write):
        model = Path(folder, "plant1.onnx")
        model.write_bytes(shipped.content)
        command = [sys.executable, "-m", "mpn_edge", "run", "--model", str(model), "--stream", "serial", "--port", port]
        if web:
            _show_page(history, command, web, write)
        else:
            print(
                f"3. Sending the last five days, which it has not seen, through the serial port {port}.\n", flush=True
            )
            _show_warnings(history, command, write)
    print(f"\n{simulated_notice(1)}\nFor your own plant, start with: mpn-edge check --sensors FILE --faults FILE")


def _with_a_surprise(history: History, first: int) -> tuple[History, int]:
    """A zone that has never had a fault warms up, in the longest quiet of the two days from `first`. Also that row."""
    quiet = runs_of(~(history.states[first : first + 2 * 96] == 1).any(axis=1))
    row, readings = first + int(quiet[np.diff(quiet).argmax()].mean()) - len(_SURPRISE) // 2, history.readings.copy()
    readings[row : row + len(_SURPRISE), [each.name for each in history.channels].index(_SURPRISING)] += _SURPRISE
    return replace(history, readings=readings), row


def _in_background(send: Callable[[], None]) -> None:
    def until_closed() -> None:
        with suppress(OSError):  # the demo has ended
            send()

    threading.Thread(target=until_closed, daemon=True).start()


def _show_page(history: History, command: list[str], address: str, write: Write) -> None:
    first, slow_from = len(history) * 4 // 5, len(history) - _STEPS_ON_THE_PAGE

    history = _with_a_surprise(history, slow_from)[0]

    def send() -> None:
        play(history.up_to(slow_from), first, 0, 0, write)
        play(history, slow_from, history.grid.step / _SECONDS_A_STEP, 0, write)

    with subprocess.Popen(
        [*command, "--web", address, "--silence", "10"], stdout=subprocess.PIPE, text=True
    ) as gateway:
        assert gateway.stdout
        _in_background(send)
        # Ending the demo must end its gateway too.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.default_int_handler)
        try:
            for event in map(json.loads, gateway.stdout):
                if event.get("code") == "web_ready":
                    pace = f"a step every {_SECONDS_A_STEP} seconds"
                    print(
                        f"3. Playing days that it has not seen, {pace}. Open http://{address}/ ; Ctrl-C ends it.",
                        flush=True,
                    )
        except KeyboardInterrupt:
            return
        finally:
            gateway.terminate()
            gateway.stdout.read()
    raise MpnError(_STOPPED)


def _show_warnings(history: History, command: list[str], write: Write) -> None:
    first = len(history) - _STEPS_SHOWN
    history, surprise = _with_a_surprise(history, first + _STEPS_SHOWN // 5)
    began = defaultdict[str, list[str]](list)
    for fault, states in zip(history.faults, history.states[first:].T, strict=True):
        for row in onset_rows(states, history.horizon).tolist():
            began[history.time_text(first + row)].append(f"{fault.label} begins")
    began[history.time_text(surprise)].append(f"something new, with no fault code: {_SURPRISING} starts to climb")
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as gateway:
        assert gateway.stdout
        _in_background(lambda: play(history, first, 0, 0, write))
        try:
            for event in map(json.loads, gateway.stdout):
                if event["type"] == "warning":
                    print(FaultWarning(**event))
                elif event["type"] == "unusual":
                    print(Unusual.from_dict(event))
                elif event["type"] == "prediction":
                    for happening in began.get(event["time"], ()):
                        print(f"{event['time'].replace('T', ' ')}  ...... in the plant, {happening}")
                    if event["time"] == history.time_text(len(history) - 1):
                        return
        finally:
            gateway.terminate()
            gateway.stdout.read()
    raise MpnError(_STOPPED)
