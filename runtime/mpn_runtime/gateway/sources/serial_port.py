"""Lines from a serial port. It reopens after an unplug, but never on silence: opening resets many boards."""

import serial

from mpn_runtime.errors import MpnError
from mpn_runtime.gateway.sources.base import RETRY_SECONDS, Notice, Source
from mpn_runtime.gateway.sources.ports import open_port, stable_name
from mpn_runtime.stream.lines import LineSplitter

_BYTES_TO_JUDGE = 256


class SerialSource(Source):
    """With `must_exist`, a port that cannot be opened at the start is an error; else it is waited for."""

    def __init__(self, port: str, baud: int, must_exist: bool) -> None:
        super().__init__()
        self._port = port
        self._baud = baud
        self._opened = open_port(port, baud, timeout=0.5) if must_exist else None

    def read(self) -> None:
        while not self.stopping.is_set():
            try:
                port, self._opened = self._opened or open_port(self._port, self._baud, timeout=0.5), None
            except MpnError as error:
                self.lost(str(error))
            else:
                self.connected(f"reading {self._port} at {self._baud} baud")
                self._port = stable_name(self._port)
                try:
                    with port:
                        self._read_lines(port)
                except OSError:
                    self.lost(f"{self._port} was unplugged or closed")
            self.stopping.wait(RETRY_SECONDS / 2)

    def _read_lines(self, port: serial.Serial) -> None:
        # A fresh splitter: half a line from before an unplug must not be glued to what follows.
        splitter = LineSplitter()
        sample: bytes | None = b""
        while not self.stopping.is_set():
            chunk = port.read(port.in_waiting or 1)
            if lines := splitter.feed(chunk):
                self.deliver(lines)
            if sample is not None and len(sample := sample + chunk) >= _BYTES_TO_JUDGE:
                self._judge_baud(sample)
                sample = None

    def _judge_baud(self, sample: bytes) -> None:
        """At a wrong rate a line end may never come, so this cannot be left to the line parser."""
        text = sample.decode(errors="replace")
        if sum(c == "\ufffd" or not (c.isprintable() or c.isspace()) for c in text) > len(text) / 4:
            message = f"{self._port} sends bytes that are not text: is the baud rate really {self._baud}? Try --baud"
            self.deliver(Notice("wrong_baud", message))
