"""A stream of bytes to a device: a serial port, a TCP socket, or a port on an RFC 2217 device server."""

import errno
import os
import socket
import termios
import warnings
from abc import ABC, abstractmethod
from queue import Empty
from typing import Any

import serial

from mpn_runtime.errors import MpnError
from mpn_runtime.gateway.settings.addresses import split_address
from mpn_runtime.gateway.settings.source_settings import Framing
from mpn_runtime.gateway.sources.serial.ports import PSEUDO_TERMINALS, require_same_terminal, why_not_open
from mpn_runtime.gateway.system.descriptors import wait_for

_CONNECT_SECONDS = 5.0


class ByteStream(ABC):
    """A two-way stream of bytes to a device. Raises OSError once the other end is gone."""

    @abstractmethod
    def read(self, seconds: float) -> bytes:
        """What has arrived, or nothing after that long."""

    @abstractmethod
    def write(self, data: bytes) -> None: ...

    def drain(self) -> None:  # noqa: B027
        """Wait until what was written has left."""

    @abstractmethod
    def close(self) -> None: ...


def open_stream(port: str, framing: Framing) -> ByteStream:
    scheme, _, address = port.partition("://")
    try:
        if scheme == "socket":
            return SocketStream(split_address(address.partition("?")[0].rstrip("/"), None, "port"), _CONNECT_SECONDS)
        return _Rfc2217Stream(port, framing) if scheme == "rfc2217" else _SerialStream(port, framing)
    except (OSError, termios.error, ValueError, OverflowError) as error:
        raise MpnError(f"cannot open {port}: {why_not_open(port, error)}") from error


class _DescriptorStream(ByteStream):
    """A stream on a file descriptor."""

    _descriptor: int

    def read(self, seconds: float) -> bytes:
        if not wait_for([self._descriptor], [], seconds):
            return b""
        try:
            data = os.read(self._descriptor, 16384)
        except BlockingIOError:
            return b""
        if not data:
            raise ConnectionError("the other end closed the connection")
        return data

    def write(self, data: bytes) -> None:
        while data:
            wait_for([], [self._descriptor], None)
            data = data[os.write(self._descriptor, data) :]


class SocketStream(_DescriptorStream):
    """A stream on a TCP socket."""

    def __init__(self, address: tuple[str, int], seconds: float) -> None:
        self._socket = socket.create_connection(address, seconds)
        _watch_peer(self._socket)
        self._descriptor = self._socket.fileno()

    def close(self) -> None:
        self._socket.close()


def _watch_peer(connection: socket.socket) -> None:
    """A device server that lost power never says so, and a reader sends nothing that could fail."""
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in (("TCP_KEEPIDLE", 20), ("TCP_KEEPINTVL", 5), ("TCP_KEEPCNT", 4), ("TCP_NODELAY", 1)):
        if hasattr(socket, name):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


def _pyserial_options(framing: Framing) -> dict[str, Any]:
    return dict(zip(("baudrate", "bytesize", "parity", "stopbits"), framing, strict=True))


class _KeepingInput(serial.Serial):
    """A serial port that keeps what has arrived when it is opened."""

    def _reset_input_buffer(self) -> None:
        """pyserial drops waiting input on opening. Those bytes are records too."""


class _SerialStream(_DescriptorStream):
    """A stream on a local serial port."""

    def __init__(self, port: str, framing: Framing) -> None:
        require_same_terminal(port)
        try:
            self._port = _KeepingInput(port, exclusive=True, **_pyserial_options(framing))
        except termios.error as error:
            # A pseudo-terminal has no framing. And seven bits with parity are as long as eight without.
            is_as_long = framing.data_bits == 7 and framing.parity != "N"
            if error.args[0] != errno.EINVAL or not (is_as_long or os.path.realpath(port).startswith(PSEUDO_TERMINALS)):
                raise
            self._port = _KeepingInput(port, framing.baud, stopbits=framing.stop_bits, exclusive=True)
        self._descriptor = self._port.fileno()
        if self._port.parity != "N":  # pyserial leaves it unchecked, and a flipped bit makes another digit
            settings = termios.tcgetattr(self._descriptor)
            if settings[2] & termios.PARENB:
                settings[0] = settings[0] & ~termios.IGNPAR | termios.INPCK
                termios.tcsetattr(self._descriptor, termios.TCSANOW, settings)

    def drain(self) -> None:
        try:
            self._port.flush()
        except termios.error as error:
            raise OSError(*error.args) from error

    def close(self) -> None:
        self._port.close()


class _Rfc2217Stream(ByteStream):
    """A stream on the port of an RFC 2217 server."""

    def __init__(self, url: str, framing: Framing) -> None:
        from serial import rfc2217

        port: Any = rfc2217.Serial(None, **_pyserial_options(framing))
        port.port, self._port = url, port
        port.reset_input_buffer = lambda: None  # what waits there is records too
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            port.open()
        _watch_peer(port._socket)

    def read(self, seconds: float) -> bytes:
        # Through pyserial's queue, since changing its time-out negotiates the port's settings again.
        received, parts = self._port._read_buffer, []
        try:
            parts.append(received.get(timeout=max(seconds, 0)))
            while parts[-1] is not None and len(parts) < 16384:
                parts.append(received.get_nowait())
        except Empty:
            pass
        if parts and parts[-1] is None:
            if len(parts) == 1:
                raise ConnectionError("the other end closed the connection")
            received.put(parts.pop())
        return b"".join(parts)

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def close(self) -> None:
        self._port.close()
