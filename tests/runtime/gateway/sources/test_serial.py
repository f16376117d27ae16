import contextlib
import os
import select
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from mpn_runtime import Monitor, MpnError
from mpn_runtime.features.habit_tables import FEATURES
from mpn_runtime.gateway.sources.serial.ports import only_usb_port
from support.processes import COMMAND, as_lines, cli, codes, of_type, wait_until
from support.tagged import machine_of

pytestmark = pytest.mark.afresh


def test_an_unplug_a_bad_swap_and_a_good_swap_lose_no_step(
    model, other_model, records, unbroken, cable, start_gateway, tmp_path
):
    path = shutil.copy(model, tmp_path / "live.onnx")
    gateway = start_gateway("--model", path, "--stream", "serial", "--port", cable.link)
    cable.write(b"\x00\xffboot\r\n" + as_lines(records[:100]).encode() + b'{"time": "2024-')
    gateway.wait_for_step(records[99])
    cable.unplug()
    gateway.wait_for_status("source_lost")
    cable.plug()
    cable.write(as_lines(records[100:200]))

    path.write_bytes(model.read_bytes()[:5000])
    gateway.process.send_signal(signal.SIGHUP)
    cable.write(as_lines(records[200:300]))
    assert "damaged" in gateway.wait_for_status("model_rejected")["message"]
    gateway.wait_for_step(records[299])
    assert of_type(gateway.events, "prediction") == of_type(unbroken, "prediction")[: 300 - 29]

    shutil.copy(other_model, path)
    for sent, record in enumerate(records[300:700], 301):  # the swap happens while records flow
        cable.write(as_lines([record]))
        if sent == 350:
            gateway.wait_for_status("model_replaced")
    gateway.wait_for_step(records[699])
    events = gateway.stop()
    assert [p["time"] for p in of_type(events, "prediction")] == [r["time"] for r in records[29:700]]
    assert list(of_type(events, "prediction")[-1]["faults"]) == ["Overheat"]
    assert codes(events).count("warming_up") == 1
    jam = [alarm["state"] for alarm in of_type(events, "alarm") if alarm["fault"] == "Jam"]
    assert jam[-1] == "cleared"


def test_the_next_terminal_with_the_number_of_a_closed_port_is_left_alone(model, cable, start_gateway):
    name = os.ttyname(cable.port)
    gateway = start_gateway("--model", model, "--port", name)
    gateway.wait_for_status("source_connected")
    cable.unplug()
    gateway.wait_for_status("source_lost")
    cable.plug()
    with contextlib.ExitStack() as opened:

        def is_reused():
            if not Path(name).exists():
                for descriptor in os.openpty():
                    opened.callback(os.close, descriptor)
            said = [each["message"] for each in of_type(gateway.events, "status")]
            return (
                any("another terminal" in each for each in said) or codes(gateway.events).count("source_connected") > 1
            )

        wait_until(is_reused)
        assert codes(gateway.stop()).count("source_connected") == 1


def test_a_new_model_takes_over_the_history_that_fits(model, other_model, records):
    old, new, always_new = Monitor.load(model), Monitor.load(other_model), Monitor.load(other_model)
    for record in records[:500]:
        old.push(record)
        always_new.push(record)
    new.router.restore(old.router.saved())
    assert [monitor.push(records[500])[0].type for monitor in (new, always_new)] == ["prediction"] * 2
    # Which other fault it tends to follow means something else among other faults, and is learned anew.
    fits = [not name.startswith("following") for name in FEATURES]
    for name, expected in machine_of(always_new).forecaster.window.inputs.items():
        kept = fits if name == "history" else slice(None)
        np.testing.assert_array_equal(machine_of(new).forecaster.window.inputs[name][..., kept], expected[..., kept])


def test_bytes_that_are_not_text_point_to_the_baud_rate(model, cable, start_gateway):
    gateway = start_gateway("--model", model, "--stream", "serial", env={"MPN_EDGE_PORT": str(cable.link)})
    cable.write(b"\xf8\x80\x00\xfe" * 100)
    assert "--baud" in gateway.wait_for_status("wrong_baud")["message"]
    assert "another program" in cli("run", "--model", model, "--port", cable.link, status=1).stderr
    gateway.stop(signal.SIGINT)


def test_silence_is_announced_and_so_is_its_end(model, records, cable, start_gateway):
    gateway = start_gateway("--model", model, "--port", cable.link, "--silence", 0.3)
    gateway.wait_for_status("source_silent")
    cable.write(as_lines(records[:1]))
    gateway.wait_for_status("source_resumed")
    assert codes(gateway.stop()).count("source_connected") == 1


def test_a_missing_port_is_explained(model, tmp_path):
    assert "no such port" in cli("run", "--model", model, "--port", tmp_path / "none", status=1).stderr


def test_without_a_port_it_shows_how_to_try_one(model, monkeypatch):
    ports = [ListPortInfo(f"/dev/ttyX{i}") for i in (0, 1)]
    monkeypatch.setattr(list_ports, "comports", lambda: ports)
    with pytest.raises(MpnError, match=r"(?s)ttyX0.*ttyX1.*replay"):
        only_usb_port(model)
    ports[1].vid = 0x0403
    assert only_usb_port(model) == "/dev/ttyX1"


def test_a_closed_pipe_ends_it_quietly(model, records, tmp_path):
    (tmp_path / "in").write_text(as_lines(records))
    with (tmp_path / "in").open() as lines:
        process = subprocess.Popen(
            [COMMAND, "run", "--model", model], stdin=lines, stdout=subprocess.PIPE, stderr=subprocess.PIPE
        )
    process.stdout.readline()
    process.stdout.close()
    assert (process.wait(60), process.stderr.read()) == (0, b"")


def test_a_terminal_gets_text(model, records):
    screen, terminal = os.openpty()
    subprocess.run(
        [COMMAND, "run", "--model", model], input=as_lines(records[:31]), text=True, stdout=terminal, check=True
    )
    shown = b""
    while shown.count(b"\n") < 5:  # three statuses and two predictions
        shown += os.read(screen, 4096)
    assert b"warming up" in shown
    assert b"{" not in shown


def test_a_reader_that_stalls_blocks_no_live_source(model, records, cable, tmp_path):
    """With a bound of 20 kB instead of 16 MB, so that it is reached."""
    script = "import mpn_runtime.gateway.sinks.stdout as s; s.MAX_BACKLOG_BYTES = 20000; import mpn_edge.__main__"
    command = [sys.executable, "-c", script, "run", "--model", model, "--port", cable.link, "--state", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        cable.write(as_lines(records))  # returns only once the gateway has read nearly all of it
        wait_until(lambda: not select.select([cable.port], [], [], 0)[0])
        process.terminate()
        assert '"stdout_dropped"' in process.stdout.read()
