"""Framing, device servers, and sources that come back."""

import contextlib
import os
import resource
import socket
import termios
import threading
from pathlib import Path

import pytest
import serial
from serial import rfc2217

from support.processes import Cable, as_lines, codes, free_port, of_type, wait_until


def with_parity(text, is_odd):
    return bytes(byte | 128 * ((byte.bit_count() + is_odd) % 2) for byte in text.encode())


def test_seven_bits_with_parity_and_two_stop_bits(model, records, unbroken, cable, start_gateway):
    gateway = start_gateway(
        "--model", model, "--port", cable.link, "--data-bits", 7, "--parity", "even", "--stop-bits", 2
    )
    assert "7E2" in gateway.wait_for_status("source_connected")["message"]
    assert termios.tcgetattr(cable.port)[2] & termios.CSTOPB
    cable.write(with_parity(as_lines(records[:40]), False))
    gateway.wait_for_step(records[39])
    assert of_type(gateway.stop(), "prediction") == of_type(unbroken, "prediction")[:11]


@pytest.mark.parametrize("parity", "EO")
def test_a_parity_bit_is_not_called_a_wrong_baud_rate(parity, model, records, cable, start_gateway):
    gateway = start_gateway("--model", model, "--port", cable.link)
    cable.write(with_parity(as_lines(records[:40]), parity == "O"))
    wait_until(lambda: {"wrong_baud", "wrong_framing"} & set(codes(gateway.events)))
    assert "wrong_baud" not in codes(gateway.events)
    assert f"--data-bits 7 --parity {parity}" in gateway.wait_for_status("wrong_framing")["message"]
    gateway.wait_for_step(records[39])


@pytest.mark.parametrize("scheme", ["socket", "rfc2217"])
def test_a_device_server_is_waited_for_and_reconnected(scheme, model, records, unbroken, start_gateway):
    port, far_port = free_port(), serial.serial_for_url("loop://")
    gateway = start_gateway("--model", model, "--port", f"{scheme}://127.0.0.1:{port}", "--baud", 4800)
    gateway.wait_for_status("source_lost")

    def negotiate(connection):
        manager = rfc2217.PortManager(far_port, connection.makefile("wb", buffering=0))
        with contextlib.suppress(OSError):
            while data := connection.recv(1024):
                list(manager.filter(data))

    with socket.create_server(("127.0.0.1", port)) as server:
        for round_, part in enumerate((records[:40], records[40:80]), 1):
            with server.accept()[0] as connection:
                if scheme == "rfc2217":
                    threading.Thread(target=negotiate, args=(connection,), daemon=True).start()
                gateway.wait_for_status("source_connected", times=round_)
                connection.sendall(as_lines(part).encode() + b'{"time": "20')
                connection.shutdown(socket.SHUT_RDWR)
            gateway.wait_for_step(part[-1])
    assert of_type(gateway.stop(), "prediction") == of_type(unbroken, "prediction")[:51]
    assert far_port.baudrate == (4800 if scheme == "rfc2217" else 9600)


@pytest.mark.parametrize(
    ("error", "words"), [("termios.error(5, 'EIO')", "Input/output"), ("TypeError('x')", "TypeError")]
)
def test_a_source_that_throws_comes_back(error, words, model, records, cable, start_gateway, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import termios\n"
        "real, failures = termios.tcsetattr, [1, 2]\n"
        "def tcsetattr(*arguments):\n"
        f"    if failures and failures.pop(): raise {error}\n"
        "    real(*arguments)\n"
        "termios.tcsetattr = tcsetattr\n"
    )
    (tmp_path / "gateway.toml").write_text(f'[[plants]]\nmodel = "{model}"\nstream = "serial"\nport = "{cable.link}"')
    path = os.pathsep.join([str(tmp_path), *os.environ.get("PYTHONPATH", "").split()])
    gateway = start_gateway("--config", tmp_path / "gateway.toml", env={"PYTHONPATH": path})
    assert words in gateway.wait_for_status("source_lost")["message"]
    cable.write(as_lines(records[:31]))
    gateway.wait_for_step(records[30])
    gateway.stop()


@pytest.mark.skipif(resource.getrlimit(resource.RLIMIT_NOFILE)[1] < 2048, reason="needs 2,048 file descriptors")
def test_a_hundred_serial_plants_with_state_and_publishing(model, records, broker, start_gateway, tmp_path):
    broker.start()
    listener = broker.client(listens_to="mpn-edge/+/prediction")
    cables = [Cable(tmp_path / f"tty{i}") for i in range(100)]
    (tmp_path / "gateway.toml").write_text(
        f'state = "state"\n[mqtt]\nbroker = "{broker.address}"\n'
        + "".join(
            f'[[plants]]\nname = "{i}"\nmodel = "{model}"\nstream = "serial"\nport = "{cable.link}"\npublish = true\n'
            for i, cable in enumerate(cables)
        )
    )
    usual_limit = ["sh", "-c", 'ulimit -Sn 1024 && exec "$@"', "sh"]
    gateway = start_gateway("--config", tmp_path / "gateway.toml", prefix=usual_limit)
    for cable in cables:
        cable.write(as_lines(records[:30]))
    wait_until(lambda: len(dict(listener.received)) == 100, "a prediction of each plant")
    assert max(int(path.name) for path in Path(f"/proc/{gateway.process.pid}/fd").iterdir()) > 1024
    assert not {"source_lost", "sink_lost", "plant_failed"} & set(codes(gateway.stop()))
    for cable in cables:
        cable.unplug()
