"""Lines from a serial port. It reopens after an unplug, but never on silence: opening resets many boards."""

from contextlib import closing

from mpn_runtime.errors import MpnError
from mpn_runtime.gateway.settings.source_settings import Framing
from mpn_runtime.gateway.sources.base import Notice, Source
from mpn_runtime.gateway.sources.serial.ports import stable_name
from mpn_runtime.gateway.sources.serial.streams import ByteStream, open_stream
from mpn_runtime.stream.lines import LineSplitter

_BYTES_TO_JUDGE = 256
_RETRY_SECONDS = 0.5
_SEVEN_BITS = bytes(range(128)) * 2


class SerialSource(Source):
    """A source that reads lines from a serial port.

    With `must_exist`, a local port that cannot be opened at the start is an error; else it is waited for.
    """

    def __init__(self, port: str, framing: Framing, must_exist: bool) -> None:
        super().__init__()
        self._port = port
        self._framing = framing
        self._has_seven_bits = framing.data_bits == 7
        self._opened = open_stream(port, framing) if must_exist and "://" not in port else None

    def read(self) -> None:
        while not self.stopping.is_set():
            try:
                wire, self._opened = self._opened or open_stream(self._port, self._framing), None
            except MpnError as error:
                self.lost(str(error))
            else:
                try:
                    with closing(wire):
                        pace = "" if self._port.startswith("socket://") else f" at {self._framing}"
                        self.connected(f"reading {self._port}{pace}")
                        self._port = stable_name(self._port)
                        self._read_lines(wire)
                except OSError:
                    self.lost(f"{self._port} was unplugged or closed")
            self.stopping.wait(_RETRY_SECONDS)

    def _read_lines(self, wire: ByteStream) -> None:
        # A fresh splitter: half a line from before an unplug must not be glued to what follows.
        splitter = LineSplitter()
        sample: bytes | None = b""
        while not self.stopping.is_set():
            chunk = wire.read(0.5)
            if sample is not None and len(sample := sample + self._as_read(chunk)) >= _BYTES_TO_JUDGE:
                self._judge_framing(sample)
                sample = None
            if lines := splitter.feed(self._as_read(chunk)):
                self.deliver(lines)

    def _as_read(self, chunk: bytes) -> bytes:
        return chunk.translate(_SEVEN_BITS) if self._has_seven_bits else chunk

    def _judge_framing(self, sample: bytes) -> None:
        """With wrong settings a line end may never come, so this cannot be left to the line parser."""
        if _share_of_noise(sample) <= 0.1:
            return
        odd = sum(byte.bit_count() % 2 for byte in sample) / len(sample)
        if _share_of_noise(sample.translate(_SEVEN_BITS)) < 0.05 and not 0.05 < odd < 0.95:
            self._has_seven_bits, parity = True, "O" if odd > 0.5 else "E"
            message = f"{self._port} sends 7{parity}1, and is read so from here on. Set --data-bits 7 --parity {parity}"
            self.deliver(Notice("wrong_framing", message))
        elif _share_of_noise(sample) > 0.25:
            message = (
                f"{self._port} sends bytes that are not text: does it really send at {self._framing}? Try --baud, then "
                "--parity and --data-bits"
            )
            self.deliver(Notice("wrong_baud", message))


def _share_of_noise(sample: bytes) -> float:
    text = sample.decode(errors="replace")
    return sum(c == "\ufffd" or not (c.isprintable() or c.isspace()) for c in text) / len(text)
