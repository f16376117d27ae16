"""A Modbus device that misbehaves on demand, over TCP or on a pseudo-terminal."""

import contextlib
import os
import socket
import struct
import termios
import threading
import tty

from pymodbus.framer import FramerRTU

from support.processes import free_port


def holding(words, start, count):
    return struct.pack(f">BB{count}H", 3, 2 * count, *(words.get(start + i, 0) for i in range(count)))


def refusal(code):
    return bytes([0x83, code])


class TcpDevice:
    """`answer(start, count)` gives the answer to a read of holding registers."""

    def __init__(self, answer, hangs_up=False):
        self._answer, self._hangs_up, port = answer, hangs_up, free_port()
        self.where = f'host = "127.0.0.1"\ntcp_port = {port}\n'
        self._listener = socket.create_server(("127.0.0.1", port))
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        while True:
            with self._listener.accept()[0] as connection, contextlib.suppress(OSError):
                while request := connection.recv(12):
                    answer = self._answer(*struct.unpack(">HH", request[8:]))
                    connection.sendall(request[:4] + struct.pack(">HB", len(answer) + 1, request[6]) + answer)
                    if self._hangs_up:
                        break


class RtuDevice:
    """`answer(unit, start, count)` may give None, and `send` the answer later."""

    def __init__(self, answer, echoes=False):
        self._answer, self._echoes = answer, echoes
        self._device, self._port = os.openpty()
        tty.setraw(self._port)
        self.where = f'port = "{os.ttyname(self._port)}"\n'
        threading.Thread(target=self._serve, daemon=True).start()

    @property
    def speed(self):
        return termios.tcgetattr(self._port)[4]

    def send(self, unit, answer):
        frame = bytes([unit]) + answer
        os.write(self._device, frame + FramerRTU.compute_CRC(frame).to_bytes(2))

    def _serve(self):
        with open(self._device, "rb", closefd=False) as requests:
            while request := requests.read(8):
                if self._echoes:
                    os.write(self._device, request)
                if answer := self._answer(request[0], *struct.unpack(">HH", request[2:6])):
                    self.send(request[0], answer)
