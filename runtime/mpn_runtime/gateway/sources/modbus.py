"""Polls a Modbus device over TCP or RTU. It only ever reads."""

import logging
import threading
import time
from collections import defaultdict
from typing import Any

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException

from mpn_runtime.gateway.settings import ModbusSettings, Register
from mpn_runtime.gateway.sources.base import Notice, Source

_READERS = {
    "holding": "read_holding_registers",
    "input": "read_input_registers",
    "coil": "read_coils",
    "discrete": "read_discrete_inputs",
}
_LONGEST_READ = 120

# Plants on one RS-485 line share its port and take turns.
_lines: dict[str, tuple[ModbusSerialClient, threading.Lock]] = {}

# The library would log every time-out; they become status events here.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class ModbusSource(Source):
    def __init__(self, settings: ModbusSettings, step: float) -> None:
        super().__init__()
        self._settings = settings
        self._interval = settings.interval or step
        self._blocks = _blocks(settings.registers)
        self._refused: set[int] = set()
        self._client: Any
        if settings.host:
            self._where = f"{settings.host}:{settings.tcp_port}"
            self._client = ModbusTcpClient(settings.host, port=settings.tcp_port, timeout=settings.timeout, retries=0)
            self._turn = threading.Lock()
        else:
            self._where = settings.port
            if settings.port not in _lines:
                framing: dict[str, Any] = {"parity": settings.parity, "stopbits": settings.stop_bits}
                client = ModbusSerialClient(
                    settings.port, baudrate=settings.baud, timeout=settings.timeout, retries=0, **framing
                )
                _lines[settings.port] = client, threading.Lock()
            self._client, self._turn = _lines[settings.port]

    def read(self) -> None:
        was_answering = False
        while True:
            with self._turn:
                record, is_answering = self._poll()
            if not is_answering:
                self.lost(f"Modbus unit {self._settings.unit} at {self._where} does not answer")
            elif not was_answering:
                self.connected(f"polling Modbus unit {self._settings.unit} at {self._where}")
            was_answering = is_answering
            self.deliver([record])
            # On the clock's own multiples, so that polls fall on the steps and not between them.
            if self.stopping.wait(self._interval - time.time() % self._interval):
                return

    def _poll(self) -> tuple[dict[str, Any], bool]:
        values: dict[str, Any] = {r.channel: None for r in self._settings.registers if r.channel}
        faults: dict[str, Any] = {r.fault: None for r in self._settings.registers if r.fault}
        is_answering = True
        try:
            for number, block in enumerate(self._blocks):
                for register, value in self._read_block(number, block):
                    if register.fault:
                        faults[register.fault] = bool(value) or bool(faults[register.fault])
                    elif register.categories:
                        values[register.channel] = register.categories.get(str(int(value)), str(value))
                    else:
                        values[register.channel] = value * register.scale + register.offset
        except (ModbusException, OSError, ValueError, IndexError):
            is_answering = False
            self._client.close()  # a late answer must not be taken for the next question's
        return {"values": values, "faults": faults}, is_answering

    def _read_block(self, number: int, block: list[Register]) -> list[tuple[Register, float]]:
        table, start = block[0].table, block[0].address
        count = max(register.end for register in block) - start
        answer = getattr(self._client, _READERS[table])(start, count=count, device_id=self._settings.unit)
        if answer.isError():
            if number not in self._refused:
                self._refused.add(number)
                where = f"{table} {start} to {start + count - 1} (exception {answer.exception_code})"
                self.deliver(Notice("modbus_refused", f"the device refused {where}. Addresses count from 0"))
            return []
        self._refused.discard(number)
        if block[0].is_bit_table:
            return [(register, float(answer.bits[register.address - start])) for register in block]
        return [(r, self._decoded(r, answer.registers[r.address - start : r.end - start])) for r in block]

    def _decoded(self, register: Register, words: list[int]) -> float:
        kind = self._client.DATATYPE[register.type.upper()]
        value = self._client.convert_from_registers(words, kind, word_order=register.word_order or "big")
        return float(value if register.bit is None else value >> register.bit & 1)


def _blocks(registers: tuple[Register, ...]) -> list[list[Register]]:
    """Neighbouring registers are read together. Gaps are not bridged: many devices refuse unmapped addresses."""
    by_table: dict[str, list[list[Register]]] = defaultdict(list)
    for register in sorted(registers, key=lambda r: r.address):
        blocks = by_table[register.table]
        if blocks and register.address <= blocks[-1][-1].end and register.end - blocks[-1][0].address <= _LONGEST_READ:
            blocks[-1].append(register)
        else:
            blocks.append([register])
    return [block for blocks in by_table.values() for block in blocks]
