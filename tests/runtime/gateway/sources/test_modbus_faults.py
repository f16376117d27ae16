"""Devices that answer late, refuse or hang up. No value may come of it that the device did not give."""

import itertools
import struct
import termios
import threading
import time

import pytest

from mpn_runtime.gateway.settings.config_file import read_register_map
from mpn_runtime.gateway.sources.base import Notice
from mpn_runtime.gateway.sources.modbus.source import ModbusSource
from support.modbus import RtuDevice, TcpDevice, holding, refusal
from support.processes import wait_until

TWO_BLOCKS = 'registers = [{channel = "temperature", address = 0}, {fault = "Jam", address = 10}]'
WORDS = {0: 215}
RIGHT = {"values": {"temperature": 215}, "faults": {"Jam": False}}


@pytest.fixture
def poll(tmp_path):
    """poll(map) starts a source, and gives the lists in which its records and notices gather."""
    sources = []

    def start(text):
        (tmp_path / "map.toml").write_text(f"timeout = 0.3\ninterval = 0.05\n{text}")
        source, records, notices = ModbusSource(read_register_map(tmp_path / "map.toml"), 1.0), [], []
        source.deliver = lambda each: notices.append(each) if isinstance(each, Notice) else records.append(each[0])
        sources.append((source, reader := threading.Thread(target=source.read, daemon=True)))
        reader.start()
        wait_until(lambda: records or not reader.is_alive())
        return records, notices

    yield start
    for source, reader in sources:
        assert reader.is_alive()
        source.stopping.set()


def assert_never_wrong(records):
    assert {record["values"]["temperature"] for record in records} <= {215, None}
    assert {record["faults"]["Jam"] for record in records} <= {False, None}


@pytest.mark.parametrize("delay", [0.35, 0.65, 3.1])
def test_an_rtu_device_that_stalls_is_never_misread(delay, poll):
    asked = itertools.count()

    def answer(_unit, start, count):
        time.sleep(delay if next(asked) == 2 else 0.01)
        return holding(WORDS, start, count)

    records, _ = poll(RtuDevice(answer).where + TWO_BLOCKS)
    wait_until(lambda: records.count(RIGHT) > 5)
    assert_never_wrong(records)


def test_an_rtu_answer_that_turns_up_much_later_is_not_taken_for_another(poll):
    asked, late = itertools.count(), []

    def answer(unit, start, count):
        if (number := next(asked)) == 2:
            late.append(holding(WORDS, start, count))
            return None
        if number > 10 and start == 10 and late:
            device.send(unit, late.pop())
            time.sleep(0.01)
        return holding(WORDS, start, count)

    device = RtuDevice(answer)
    records, _ = poll(device.where + TWO_BLOCKS)
    wait_until(lambda: records.count(RIGHT) > 8 and not late)
    assert_never_wrong(records)


def test_an_adapter_that_echoes_the_question_is_read(poll):
    records, _ = poll(RtuDevice(lambda _, *block: holding(WORDS, *block), echoes=True).where + TWO_BLOCKS)
    assert records[0] == RIGHT


def test_a_wall_clock_that_steps_back_does_not_hang_a_request(poll, monkeypatch):
    real = time.time

    def step_back(*_):
        monkeypatch.setattr(time, "time", lambda: real() - 3600)

    records, _ = poll(RtuDevice(step_back).where + TWO_BLOCKS)
    assert records[0]["values"] == {"temperature": None}


def test_plants_on_one_port_each_get_their_baud_rate(poll):
    speeds = set()

    def answer(unit, start, count):
        speeds.add((unit, device.speed))
        return holding(WORDS, start, count)

    device = RtuDevice(answer)
    polled = [poll(f"{device.where}unit = {unit}\nbaud = {9600 * unit}\n{TWO_BLOCKS}")[0] for unit in (1, 2)]
    wait_until(lambda: all(records.count(RIGHT) > 3 for records in polled))
    assert speeds == {(1, termios.B9600), (2, termios.B19200)}


def test_a_missing_port_is_called_that(poll, tmp_path):
    assert "no such port" in poll(f'port = "{tmp_path}/none"\n{TWO_BLOCKS}')[1][0].message


def test_a_device_that_closes_idle_connections_loses_no_poll(poll):
    records, notices = poll(TcpDevice(lambda *block: holding(WORDS, *block), hangs_up=True).where + TWO_BLOCKS)
    wait_until(lambda: len(records) > 5)
    assert records[:5] == [RIGHT] * 5
    assert [notice.code for notice in notices] == ["source_connected"]


@pytest.mark.parametrize("code", [10, 11, 4])
def test_a_unit_that_gives_nothing_but_exceptions_is_not_connected(code, poll):
    _, notices = poll(TcpDevice(lambda *_: refusal(code)).where + TWO_BLOCKS)
    assert notices[-1].code == "source_lost"
    assert f"exception {code}" in notices[0].message


def many(count):
    return f"registers = [{', '.join(f'{{channel = {str(i)!r}, address = {i}}}' for i in range(count))}]"


@pytest.mark.parametrize(("code", "limit"), [(2, ""), (3, ""), (4, "max_read = 16\n")])
def test_a_device_that_limits_its_reads_gives_every_sensor(code, limit, poll):
    words = {i: 100 + i for i in range(40)}
    device = TcpDevice(lambda start, count: refusal(code) if count > 16 else holding(words, start, count))
    records, notices = poll(device.where + limit + many(40))
    assert list(records[0]["values"].values()) == list(words.values())
    assert [notice.code for notice in notices] == ["source_connected"]


def test_one_bad_address_does_not_take_its_neighbours_along(poll):
    device = TcpDevice(lambda start, count: refusal(2) if start <= 5 < start + count else holding({}, start, count))
    records, notices = poll(device.where + many(8))
    assert list(records[0]["values"].values()) == [0, 0, 0, 0, 0, None, 0, 0]
    assert "holding 5 to 5" in notices[0].message


@pytest.mark.parametrize(
    ("order", "word_order", "byte_order"),
    [("ABCD", "big", "big"), ("CDAB", "little", "big"), ("BADC", "big", "little"), ("DCBA", "little", "little")],
)
def test_all_four_byte_orders(order, word_order, byte_order, poll):
    sent = bytes(struct.pack(">f", 1234.567)["ABCD".index(digest)] for digest in order)
    device = TcpDevice(lambda *_: b"\x03\x04" + sent)
    keys = f'type = "float32", word_order = "{word_order}", byte_order = "{byte_order}"'
    records, _ = poll(f'{device.where}registers = [{{channel = "p", address = 0, {keys}}}]')
    assert records[0]["values"]["p"] == pytest.approx(1234.567)


def test_not_a_number_is_neither_a_fault_nor_a_category(poll):
    device = TcpDevice(lambda *_: b"\x03\x04" + struct.pack(">f", float("nan")))
    keys = 'address = 0, type = "float32", word_order = "big"'
    registers = f'{{fault = "Jam", {keys}}}, {{channel = "mode", categories = {{0 = "Day"}}, {keys}}}'
    assert poll(f"{device.where}registers = [{registers}]")[0][0] == {"values": {"mode": None}, "faults": {"Jam": None}}
