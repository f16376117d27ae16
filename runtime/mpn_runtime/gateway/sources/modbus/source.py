"""Polls a Modbus device over TCP or RTU. It only ever reads."""

import math
import struct
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from mpn_runtime.errors import MpnError, reason_of
from mpn_runtime.gateway.settings.addresses import address_text
from mpn_runtime.gateway.settings.source_settings import ModbusSettings, Register
from mpn_runtime.gateway.sources.base import Notice, Source
from mpn_runtime.gateway.sources.modbus.connections import ExceptionResponse, ReadRequest, line_to
from mpn_runtime.tags.reading import Batch

_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_FORMATS = {"int16": "h", "int32": "i", "int64": "q", "float32": "f", "float64": "d"}
_FORMATS |= {"uint16": "H", "uint32": "I", "uint64": "Q"}
_BAD_ADDRESS, _BAD_COUNT = 2, 3
_FROM_A_BRIDGE = (10, 11)  # it speaks for a unit that it cannot reach

Block = tuple[Register, ...]


class ModbusSource(Source):
    """A source that polls a Modbus device."""

    def __init__(self, settings: ModbusSettings, step: float) -> None:
        super().__init__()
        self._settings = settings
        self._interval = settings.interval or step
        self._blocks = _blocks(settings.registers, settings.max_read)
        self._refused: set[ReadRequest] = set()
        self._line = line_to(settings)
        self._unit = f"Modbus unit {settings.unit} at {settings.port or address_text(settings.host, settings.tcp_port)}"

    def read(self) -> None:
        try:
            self._keep_polling()
        finally:
            with self._line.turn:
                self._line.close()

    def _keep_polling(self) -> None:
        was_answering, unread = False, set[str]()
        while True:
            with self._line.turn:
                readings, trouble = self._poll()
            if trouble:
                self.lost(trouble)
            elif not was_answering:
                self.connected(f"polling {self._unit}")
            was_answering = not trouble
            record, were_unread = _record(self._settings.registers, readings), unread
            unread = {name for name, value in record["values"].items() if value is None}
            # Or a channel that the history logged on change would keep its last value.
            self.deliver([record, *(Batch([], forgets=name) for name in unread - were_unread)])
            # On the clock's own multiples, so that polls fall on the steps and not between them.
            if self.stopping.wait(self._interval - time.time() % self._interval):
                return

    def _poll(self) -> tuple[list[tuple[Register, float]], str | None]:
        readings: list[tuple[Register, float]] = []
        try:
            for block in list(self._blocks):
                readings.extend(self._read_block(block))
        except ExceptionResponse as refusal:
            return readings, f"{self._unit} does not answer its Modbus gateway (exception {refusal.code})"
        except TimeoutError:
            return readings, f"{self._unit} does not answer"
        except OSError as error:
            return readings, f"lost {self._unit}: {reason_of(error)}"
        except MpnError as error:
            return readings, str(error)
        return readings, None if readings else f"{self._unit} refuses every register"

    def _read_block(self, block: Block) -> Iterator[tuple[Register, float]]:
        start = block[0].address
        question = ReadRequest(_FUNCTIONS[block[0].table], start, max(register.end for register in block) - start)
        try:
            data = self._line.ask(self._settings, question)
        except ExceptionResponse as refusal:
            if refusal.code in _FROM_A_BRIDGE:
                raise
            if refusal.code in (_BAD_ADDRESS, _BAD_COUNT) and block[-1].address > start:
                for half in self._split(block):
                    yield from self._read_block(half)
            elif question not in self._refused:
                self._refused.add(question)
                where = f"{block[0].table} {start} to {start + question.length - 1} (exception {refusal.code})"
                hint = ". Addresses count from 0" if refusal.code == _BAD_ADDRESS else ""
                self.deliver(Notice("modbus_refused", f"the device refused {where}{hint}"))
            return
        self._refused.discard(question)
        for register in block:
            yield register, _decoded(register, data, register.address - start)

    def _split(self, block: Block) -> list[Block]:
        """For good: the device limits its reads, or one address is bad, and the others must not go with it."""
        addresses = sorted({register.address for register in block})
        middle = addresses[len(addresses) // 2]
        halves = [tuple(r for r in block if r.address < middle), tuple(r for r in block if r.address >= middle)]
        place = self._blocks.index(block)
        self._blocks[place : place + 1] = halves
        return halves


def _decoded(register: Register, data: bytes, offset: int) -> float:
    if register.is_bit_table:
        return float(data[offset // 8] >> offset % 8 & 1)
    words = [data[i : i + 2] for i in range(2 * offset, 2 * (offset + register.end - register.address), 2)]
    if register.byte_order == "little":
        words = [word[::-1] for word in words]
    if register.word_order == "little":
        words.reverse()
    (value,) = struct.unpack(f">{_FORMATS[register.type]}", b"".join(words))
    return float(value if register.bit is None else value >> register.bit & 1)


def _record(registers: tuple[Register, ...], readings: list[tuple[Register, float]]) -> dict[str, Any]:
    """What was not read, or is no number, has no value. A fault is off only if all its registers say so."""
    read = {id(register): value for register, value in readings if math.isfinite(value)}
    values: dict[str, Any] = {}
    states: dict[str, list[float | None]] = defaultdict(list)
    for register in registers:
        value = read.get(id(register))
        if register.fault:
            states[register.fault].append(value)
        elif value is None:
            values.setdefault(register.channel, None)
        elif register.categories:
            values[register.channel] = register.categories.get(str(int(value)), str(value))
        else:
            values[register.channel] = value * register.scale + register.offset
    faults = {name: True if any(each) else None if None in each else False for name, each in states.items()}
    return {"values": values, "faults": faults}


def _blocks(registers: tuple[Register, ...], longest: int) -> list[Block]:
    """Neighbouring registers are read together. Gaps are not bridged: many devices refuse unmapped addresses."""
    by_table: dict[str, list[Block]] = defaultdict(list)
    for register in sorted(registers, key=lambda r: r.address):
        blocks = by_table[register.table]
        if blocks and register.address <= blocks[-1][-1].end and register.end - blocks[-1][0].address <= longest:
            blocks[-1] += (register,)
        else:
            blocks.append((register,))
    return [block for blocks in by_table.values() for block in blocks]
