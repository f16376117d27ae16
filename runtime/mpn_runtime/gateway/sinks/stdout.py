"""Events as lines on standard output."""

import os
import select
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial

from mpn_runtime.errors import reason_of
from mpn_runtime.events import Event
from mpn_runtime.gateway.sinks.base import Done, Outgoing, Sink
from mpn_runtime.gateway.sinks.buffered import BufferedOutput

MAX_BACKLOG_BYTES = 16 * 2**20
_STALLED = 10.0


class StdoutWriter:
    """Standard output, which all plants share. It writes at once if the reader keeps up, else to a backlog.

    The backlog is bounded. With `lossless` it waits for the reader instead, as is right where the input can wait.
    """

    def __init__(self, as_json: bool, lossless: bool) -> None:
        self._as_json = as_json
        self._lossless = lossless
        self._encoding = sys.stdout.encoding or "utf-8"
        self._backlog: deque[tuple[bytes, Callable[[], None] | None]] = deque()
        self._backlog_bytes = 0
        self._changed = threading.Condition()
        self._writer: threading.Thread | None = None
        self.is_closed = False
        self.error: str | None = None
        self._is_failing = False
        self._moved_at = 0.0

    @property
    def trouble(self) -> str | None:
        if self._is_failing:
            return "standard output fails"
        return "standard output not read" if self._backlog and time.monotonic() - self._moved_at > _STALLED else None

    def line_of(self, event: Event) -> str:
        return event.to_json() if self._as_json else str(event)

    def write(self, line: str, is_essential: bool, on_written: Callable[[], None] | None = None) -> bool:
        """False if the line was dropped. Predictions give way first: essential lines have twice the room."""
        data = line.encode(self._encoding, "backslashreplace") + b"\n"
        if not self._backlog and len(data) <= select.PIPE_BUF and select.select([], [1], [], 0)[1]:
            self._write_all(data, on_written)
            return True
        with self._changed:
            if not self._lossless and self._backlog_bytes > MAX_BACKLOG_BYTES * (1 + is_essential):
                return False
            if not self._backlog:
                self._moved_at = time.monotonic()
            self._backlog.append((data, on_written))
            self._backlog_bytes += len(data)
            self._changed.notify_all()
        if self._writer is None:
            self._writer = threading.Thread(target=self._write_backlog, name="stdout", daemon=True)
            self._writer.start()
        return True

    @property
    def needs_a_pause(self) -> bool:
        return self._lossless and self._backlog_bytes > 2**16

    def drain(self, patience: float) -> bool:
        """Wait for the backlog for as long as the reader takes something every `patience` seconds."""
        with self._changed:
            while self._backlog and self._changed.wait(patience):
                pass
            return not self._backlog

    def _write_backlog(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._backlog)
                data, on_written = self._backlog[0]
            self._write_all(data, on_written)
            with self._changed:
                self._backlog.popleft()
                self._moved_at = time.monotonic()
                self._backlog_bytes -= len(data)
                self._changed.notify_all()

    def _write_all(self, data: bytes, on_written: Callable[[], None] | None) -> None:
        while data and not self.is_closed:
            try:
                data = data[os.write(1, data) :]
            except BlockingIOError:
                select.select([], [1], [])
            except BrokenPipeError:
                self.is_closed = True
            except OSError as error:  # a full disk under a log file; other sinks go on
                self.error, self._is_failing = reason_of(error), True
                return
        self._is_failing = False
        if on_written and not data:
            on_written()


class StdoutSink(Sink):
    """Writes one plant's events to standard output."""

    name, title = "stdout", "standard output"
    _output: BufferedOutput

    def __init__(self, writer: StdoutWriter) -> None:
        self._writer = writer

    def connect(self, output: BufferedOutput) -> None:
        self._output = output
        output.opened()

    def encode(self, event: Event) -> str:
        return self._writer.line_of(event)

    def write(self, message: Outgoing, done: Done) -> bool:
        """A stored line that is dropped stays in the outbox, for the next start."""
        on_written = partial(done, None) if message.number else None
        if not self._writer.write(message.payload, message.kind != "prediction", on_written):
            self._output.report_error("stdout_dropped", "nothing is reading standard output: dropped a line")
        return on_written is None

    @property
    def trouble(self) -> str | None:
        return self._writer.trouble
