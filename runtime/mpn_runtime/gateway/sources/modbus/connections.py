"""Asks a Modbus device one question at a time, and makes sure that the answer belongs to it.

pymodbus frames the messages. Its clients are not used: they time out by the wall clock, and take a late RTU answer for
the next question's.
"""

import os
import struct
import threading
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import NamedTuple

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from mpn_runtime.errors import MpnError, reason_of
from mpn_runtime.gateway.settings.addresses import address_text
from mpn_runtime.gateway.settings.source_settings import Framing, ModbusSettings
from mpn_runtime.gateway.sources.serial.streams import ByteStream, SocketStream, open_stream

_WARY_SECONDS = 60.0
_MOST_BUFFERED = 4096


class ReadRequest(NamedTuple):
    """A Modbus request for a range of registers or bits."""

    function: int
    start: int
    length: int

    @property
    def encoded(self) -> bytes:
        return struct.pack(">BHH", *self)

    @property
    def answer_head(self) -> bytes:
        """The function and the number of data bytes: all that an answer tells of its question."""
        return bytes([self.function, (self.length + 7) // 8 if self.function <= 2 else 2 * self.length])


class ExceptionResponse(Exception):
    """A Modbus device's refusal of a request."""

    def __init__(self, code: int) -> None:
        self.code = code


def _data_of(answer: bytes, question: ReadRequest) -> bytes:
    if len(answer) >= 2 and answer[0] == question.function | 0x80:
        raise ExceptionResponse(answer[1])
    if not answer.startswith(question.answer_head) or len(answer) != 2 + answer[1]:
        raise ConnectionError("its answer does not fit the question")
    return answer[2:]


class ModbusConnection(ABC):
    """A connection to a Modbus device.

    `ask` returns the data bytes. It raises RefusalError, TimeoutError, another OSError, or MpnError in words.
    """

    def __init__(self) -> None:
        self.turn = threading.Lock()
        self._wire: ByteStream | None = None

    @abstractmethod
    def ask(self, device: ModbusSettings, question: ReadRequest) -> bytes: ...

    def close(self) -> None:
        if wire := self._wire:
            self._wire = None
            with suppress(OSError):
                wire.close()


class _TcpConnection(ModbusConnection):
    """A connection by Modbus TCP."""

    def __init__(self) -> None:
        super().__init__()
        self._framer = FramerSocket(DecodePDU(False))
        self._number = 0

    def ask(self, device: ModbusSettings, question: ReadRequest) -> bytes:
        if self._wire:
            with suppress(OSError):  # many devices and firewalls drop an idle connection
                return self._exchange(self._wire, device, question)
        try:
            self._wire = SocketStream((device.host, device.tcp_port), device.timeout)
        except (OSError, UnicodeError) as error:
            raise MpnError(
                f"cannot connect to {address_text(device.host, device.tcp_port)}: {reason_of(error)}"
            ) from error
        return self._exchange(self._wire, device, question)

    def _exchange(self, wire: ByteStream, device: ModbusSettings, question: ReadRequest) -> bytes:
        self._number = self._number % 65535 + 1
        received, deadline = b"", time.monotonic() + device.timeout
        try:
            wire.write(self._framer.encode(question.encoded, device.unit, self._number))
            while (left := deadline - time.monotonic()) > 0 and len(received) < _MOST_BUFFERED:
                received += wire.read(left)
                while received[2:4] == b"\0\0" and (frame := self._framer.decode(received))[0]:
                    if frame[2] == self._number:
                        return _data_of(frame[3], question)
                    received = received[frame[0] :]
            raise TimeoutError
        except OSError:
            self.close()
            raise


class _RtuConnection(ModbusConnection):
    """A connection by Modbus RTU.

    An RTU answer does not name its question. After a time-out, the late one must be out of the way first.
    """

    def __init__(self) -> None:
        super().__init__()
        self._framer = FramerRTU(DecodePDU(False))
        self._framing: Framing | None = None
        self._unanswered: dict[int, ReadRequest] = {}  # by unit
        self._wary_until: dict[tuple[int, ReadRequest], float] = {}
        self._slowest_answer = 0.0

    def ask(self, device: ModbusSettings, question: ReadRequest) -> bytes:
        if device.framing != self._framing:  # plants on one port may differ
            self.close()
        self._wire = wire = self._wire or open_stream(device.port, device.framing)
        self._framing = device.framing
        try:
            if owed := self._unanswered.get(device.unit):
                # The same question again, so that it does not matter which of them is answered.
                self._exchange(wire, device, owed)
                self._listen(wire, device.timeout, 20 * device.timeout)
                del self._unanswered[device.unit]
            return _data_of(self._sure_answer(wire, device, question), question)
        except TimeoutError:
            raise
        except OSError:
            self.close()
            raise

    def _sure_answer(self, wire: ByteStream, device: ModbusSettings, question: ReadRequest) -> bytes:
        """While an answer of the same shape may still be on its way, a second one shows that the first may be that."""
        now = time.monotonic()
        self._wary_until = {key: until for key, until in self._wary_until.items() if until > now}
        rivals = [q for unit, q in self._wary_until if unit == device.unit and q != question]
        is_wary = any(rival.answer_head == question.answer_head for rival in rivals)
        for _ in range(3):
            answer, rest = self._exchange(wire, device, question)
            quiet = min(device.timeout, 0.05 + 3 * self._slowest_answer)
            if not (is_wary and (rest or self._listen(wire, quiet, device.timeout))):
                return answer
        raise TimeoutError

    def _exchange(self, wire: ByteStream, device: ModbusSettings, question: ReadRequest) -> tuple[bytes, bytes]:
        """The answer, and what came after it."""
        self._listen(wire, max(0.002, 3.5 * 11 / device.baud), device.timeout)  # the pause that parts two frames
        wire.write(self._framer.encode(question.encoded, device.unit, 0))
        received, asked_at = b"", time.monotonic()
        while (left := asked_at + device.timeout - time.monotonic()) > 0:
            received = received[-_MOST_BUFFERED:] + wire.read(left)
            if found := _find_answer(received, device.unit, question):
                self._slowest_answer = max(0.99 * self._slowest_answer, time.monotonic() - asked_at)
                return found
        self._unanswered[device.unit] = question
        self._wary_until[device.unit, question] = time.monotonic() + _WARY_SECONDS
        raise TimeoutError

    @staticmethod
    def _listen(wire: ByteStream, quiet: float, longest: float) -> bool:
        """Discard input until the line is quiet; say whether there was any."""
        has_heard, deadline = False, time.monotonic() + longest
        while time.monotonic() < deadline and wire.read(quiet):
            has_heard = True
        return has_heard


def _find_answer(received: bytes, unit: int, question: ReadRequest) -> tuple[bytes, bytes] | None:
    """Passes over noise, other units' frames, and the echo of the question that some adapters give."""
    sizes = {question.answer_head: 5 + question.answer_head[1], bytes([question.function | 0x80]): 5}
    for start in (i for i, byte in enumerate(received) if byte == unit):
        for head, size in sizes.items():
            frame = received[start : start + size]
            is_whole = len(frame) == size and frame.startswith(head, 1)
            if is_whole and FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
                return frame[1:-2], received[start + size :]
    return None


_rtu_lines: dict[str, ModbusConnection] = {}


def line_to(device: ModbusSettings) -> ModbusConnection:
    """Plants on one RS-485 line share its port and take turns."""
    if device.host:
        return _TcpConnection()
    return _rtu_lines.setdefault(
        device.port if "://" in device.port else os.path.realpath(device.port), _RtuConnection()
    )
