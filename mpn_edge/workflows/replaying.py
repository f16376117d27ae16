"""Plays a history to standard output, a serial port or a new pseudo-terminal."""

import json
import os
import select
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from mpn_edge.data.history import History
from mpn_edge.data.period import moment_of
from mpn_edge.data.records import records_of
from mpn_edge.display.progress import say
from mpn_runtime.errors import MpnError, reason_of
from mpn_runtime.gateway.settings.source_settings import Framing
from mpn_runtime.gateway.sources.serial.streams import open_stream

Write = Callable[[bytes], object]


def first_step(history: History, text: str | None) -> int:
    """Counted from the earliest one."""
    grid, steps = history.grid, history.indices
    first = grid.index(moment_of(text, "--from", grid.dial)) if text else 0
    if text and first > steps.max():
        raise MpnError(f"--from {text} is after the end of the history, {history.period()[1]}")
    return max(first - int(steps.min()), 0) if text else 0


def play(history: History, first: int, speed: float, plan_ahead: int, write: Write) -> None:
    """With a speed, the records of each step take one step of time: outages are not waited through."""
    due, last_time = time.monotonic(), None
    for record in records_of(history, first, plan_ahead):
        if speed and "plan" not in record and record["time"] != last_time:
            time.sleep(max(0.0, due - time.monotonic()))
            due, last_time = max(due, time.monotonic() - 1) + history.grid.step / speed, record["time"]
        write(json.dumps(record).encode() + b"\n")


@contextmanager
def opened_output(port: str | None, baud: int) -> Iterator[Write]:
    if port is None:
        yield lambda line: _write_all(1, line)
    elif port == "pty":
        with pseudo_terminal(waits_for_reader=True) as (name, write):
            say(f"Playing on {name}. In another terminal: mpn-edge run --model FILE --stream serial --port {name}")
            yield write
    else:
        try:
            with closing(open_stream(port, Framing(baud))) as wire:
                yield wire.write
                wire.drain()
        except OSError as error:
            raise MpnError(f"{port} was unplugged or closed during the replay: {reason_of(error)}") from error


@contextmanager
def pseudo_terminal(waits_for_reader: bool) -> Iterator[tuple[str, Write]]:
    """The port's name, and a function that sends to whoever opens it. Closing throws away what has not been read."""
    import tty

    device, port = os.openpty()
    try:
        tty.setraw(port)
        yield os.ttyname(port), lambda line: _write_all(device, line)
        quiet_looks = 0
        while waits_for_reader and quiet_looks < 3:
            time.sleep(0.05)
            quiet_looks = 0 if select.select([port], [], [], 0)[0] else quiet_looks + 1
    finally:
        os.close(device)
        os.close(port)


def _write_all(descriptor: int, data: bytes) -> None:
    while data:
        data = data[os.write(descriptor, data) :]
