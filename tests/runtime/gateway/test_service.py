"""Many plants in one process, metrics, systemd, and what the process connects to."""

import json
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from mpn_runtime import MpnError
from mpn_runtime.gateway.settings.config_file import read_config
from support.monitors import watch
from support.processes import COMMAND, Cable, as_lines, cli, codes, free_port, get, of_type, run_on, wait_until

pytestmark = pytest.mark.afresh

DEPLOY = Path(__file__).parents[3] / "runtime" / "deploy"


def test_one_plants_failure_leaves_the_others_running(model, records, unbroken, cable, start_gateway, tmp_path):
    (tmp_path / "late.onnx").write_text("not yet")
    plants = {
        "good": (model, cable.link),
        "unplugged": (model, tmp_path / "none"),
        "late": ("late.onnx", tmp_path / "tty2"),
    }
    port = free_port()
    (tmp_path / "gateway.toml").write_text(
        f'state = "state"\nmetrics = "{port}"\n'
        + "".join(
            f'[[plants]]\nname = "{n}"\nmodel = "{m}"\nstream = "serial"\nport = "{p}"\n'
            for n, (m, p) in plants.items()
        )
    )
    gateway = start_gateway("--config", tmp_path / "gateway.toml")
    assert gateway.wait_for_status("plant_failed")["model"] == "late"
    cable.write(as_lines(records[:100]))
    gateway.wait_for_step(records[99])
    status, body = get(port, "/health")
    assert (status, json.loads(body)["plants"]) == (
        503,
        {"good": "ok", "unplugged": "source lost", "late": "not running"},
    )

    shutil.copy(model, tmp_path / "late.onnx")
    Cable(tmp_path / "tty2").write(as_lines(records[:40]))
    wait_until(lambda: sum(p["model"] == "late" for p in of_type(gateway.events, "prediction")) == 11)
    good = [p["faults"] for p in of_type(gateway.stop(), "prediction") if p["model"] == "good"]
    assert good == [p["faults"] for p in of_type(unbroken, "prediction")[:71]]
    assert len(list((tmp_path / "state").glob("*.sqlite"))) == 3


def test_metrics(model, records, start_gateway):
    port, name = free_port(), 'a"b\\\n'
    gateway = start_gateway("--model", model, "--stream", "stdin", "--metrics", port, "--name", name)
    gateway.send([{"flow": 1}, *(r | {"values": r["values"] | {"pressure": None}} for r in records[:400])])
    gateway.wait_for_step(records[399])
    families = text_string_to_metric_families(get(port, "/metrics")[1])
    samples = {
        (s.name.removeprefix("mpn_edge_"), *(v for k, v in sorted(s.labels.items()) if k != "plant")): s.value
        for family in families
        for s in family.samples
        if s.labels.get("plant") == name
    }
    assert (samples["up",], samples["records_total",], samples["predictions_total",]) == (1, 400, 371)
    assert samples["problems_total", "no_match"] == samples["channel_problem", "pressure", "missing"] == 1
    assert samples["channel_problem", "temperature", "missing"] == 0
    assert (
        samples["fault_probability", "Jam"] == of_type(gateway.events, "prediction")[-1]["faults"]["Jam"]["probability"]
    )
    assert samples["running_f1", "Overheat", "model"] > samples["running_f1", "Overheat", "persistence"]
    states = [warning["state"] for warning in of_type(gateway.events, "warning") if warning["fault"] == "Overheat"]
    assert samples["warnings_total", "Overheat", "confirmed"] == states.count("confirmed") > 0
    assert samples["warning_open", "Overheat"] == (states[-1] == "raised")
    assert samples["running_announced", "Overheat"] == 1
    assert get(port, "/health")[0] == 200


def test_a_scrape_never_shows_half_a_step(model, records, start_gateway):
    port = free_port()
    gateway = start_gateway("--model", model, "--stream", "stdin", "--metrics", port)
    gateway.send(records[:40])
    gateway.wait_for_step(records[39])
    for first in range(40, 840, 20):
        gateway.send(records[first : first + 20])
        counts = dict(re.findall(r"^mpn_edge_(records|predictions)_total.* (\d+)", get(port, "/metrics")[1], re.M))
        assert int(counts["records"]) - int(counts["predictions"]) == 29  # the steps of warming up


@pytest.mark.skipif(not shutil.which("strace"), reason="strace is not installed")
@pytest.mark.parametrize("is_networked", [False, True])
def test_it_opens_no_connection_that_it_was_not_told_to(is_networked, model, records, broker, tmp_path):
    broker.start()
    port, trace = free_port(), tmp_path / "trace"
    flags = ["--publish", "--broker", broker.address, "--metrics", str(port)] * is_networked
    command = [
        "strace",
        "-f",
        "-o",
        trace,
        "-e",
        "trace=socket,connect,bind,sendto,sendmsg",
        COMMAND,
        "run",
        "--model",
        model,
    ]
    # Without the telemetry switch in its environment, as on a user's gateway.
    subprocess.run(
        [*command, *flags, "--state", tmp_path],
        input=as_lines(records),
        text=True,
        env={},
        check=True,
        capture_output=True,
    )
    calls = trace.read_text()
    found = set(re.findall(r'(connect|bind|send\w+)\(.*sin6?_port=htons\((\d+)\).*?"([\da-f.:]+)"', calls))
    if not is_networked:
        assert "AF_INET" not in calls
        return
    # The local end of paho's outgoing connection, which the system chooses.
    found.discard(("bind", "0", "0.0.0.0"))
    assert found == {("connect", str(broker.port), "127.0.0.1"), ("bind", str(port), "127.0.0.1")}


@pytest.mark.parametrize("package", ["mpn_runtime.monitor", "mpn_export.quantize", "mpn_edge.workflows.shipping"])
def test_telemetry_is_off_before_onnxruntime_loads(package):
    script = (
        "import os, sys\n"
        "def note(event, args):\n"
        "    if event == 'import' and args[0] == 'onnxruntime':\n"
        "        print(os.environ['ORT_DISABLE_TELEMETRY'], flush=True); os._exit(0)\n"
        f"sys.addaudithook(note)\nimport {package}"
    )
    assert subprocess.run([sys.executable, "-c", script], env={}, capture_output=True, text=True).stdout == "1\n"


def test_the_gateway_commands_load_nothing_of_the_training_stack(model, records):
    for arguments in (
        ["run", "--model", model],
        ["inspect", model],
        ["bench", "--model", model, "--steps", 10],
        ["--help"],
    ):
        imports = cli(*arguments, input=as_lines(records[:40]), env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr
        loaded = set(re.findall(r"\| +(\w+)", imports))
        assert "numpy" in loaded
        assert ("typer" in loaded) == (arguments[0] != "run")
        assert not loaded & {"torch", "sklearn", "pandas", "onnx", "scipy", "pyarrow", "paho", "pymodbus", "tqdm"}


def test_a_schedule_file_acts_as_plan_records(model, records, tmp_path):
    schedule = tmp_path / "schedule.csv"
    schedule.write_text(f"Time;Setpoint\r\n{records[50]['time']};30,5\r\n", encoding="utf-16")
    planned = watch(model, [{"time": records[50]["time"], "plan": {"setpoint": 30.5}}, *records[:60]])
    assert of_type(run_on(model, as_lines(records[:60]), "--schedule", schedule), "prediction") == of_type(
        planned, "prediction"
    )
    schedule.write_text(f"time,temperature\n{records[50]['time']},30\n")
    assert "no context channel" in cli("run", "--model", model, "--schedule", schedule, status=1).stderr


PLANT = '[[plants]]\nmodel = "m.onnx"\nstream = "serial"\nport = "p"\n'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "plants: is missing"),
        (PLANT + "buad = 1", r"plants\[1\].buad: unknown key. Did you mean baud"),
        (PLANT + PLANT + 'baud = "fast"', r"plants\[2\].baud: must be a whole number"),
        (PLANT + "grace = -1", r"plants\[1\].grace: must be above 0"),
        (PLANT.replace("serial", "usb"), r"plants\[1\].stream: must be one of"),
        (PLANT.replace('port = "p"', ""), r"plants\[1\].port: is needed"),
        (PLANT + "publish = true", "mqtt: a broker is needed"),
        (PLANT * 2, "plants.name"),
        (PLANT + '[mqtt]\nbroker = "me:pw@host"', "mqtt.broker: 'host' is no address"),
        (PLANT + '[mqtt]\nbroker = "127.0..1:1883"', "mqtt.broker: '127.0..1' is no host"),
        (PLANT.replace('"p"', '"tcp://127.0.0.1:1"'), r"plants\[1\].port: 'tcp' is not known"),
        (PLANT + "stop_bits = true", r"plants\[1\].stop_bits: must be one of"),
        ("version = 2\nnew = 1\n" + PLANT, "version.*Upgrade"),
        ("plants = [", "not valid TOML"),
    ],
)
def test_errors_in_the_file_name_the_key(text, words, tmp_path):
    (tmp_path / "gateway.toml").write_text(text)
    with pytest.raises(MpnError, match=f"gateway.toml.*{words}"):
        read_config(tmp_path / "gateway.toml")


def test_the_example_configuration_is_valid():
    assert [plant.stream for plant in read_config(DEPLOY / "gateway.toml").plants] == ["serial", "mqtt", "modbus"]


def test_the_packages_configuration_is_valid_also_with_its_examples_switched_on(tmp_path):
    text = (DEPLOY / "deb" / "gateway.toml").read_text()
    assert read_config(DEPLOY / "deb" / "gateway.toml").notify == ()
    (tmp_path / "gateway.toml").write_text(re.sub(r"(?m)^# (?=\[|\S+ = )", "", text))
    settings = read_config(tmp_path / "gateway.toml")
    assert (len(settings.notify), settings.plants[0].titles.channel("HVAC1.S3")) == (1, "Supply air")


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_the_unit_passes_systemd_analyze(tmp_path):
    unit = tmp_path / "mpn-edge.service"
    unit.write_text((DEPLOY / unit.name).read_text().replace("/opt/mpn-edge/bin/mpn-edge", COMMAND))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (done.returncode, [line for line in done.stderr.splitlines() if "mpn-edge" in line]) == (0, [])


def test_the_unit_loads_the_usb_drivers_before_it_allows_their_devices():
    keys = dict(line.split("=", 1) for line in (DEPLOY / "mpn-edge.service").read_text().splitlines() if "=" in line)
    for key in ("Wants", "After"):
        assert {"modprobe@usbserial.service", "modprobe@cdc_acm.service"} <= set(keys[key].split())


def test_systemd_hears_that_it_is_ready_and_alive(model, start_gateway, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        systemd.settimeout(60)
        environment = {"NOTIFY_SOCKET": str(tmp_path / "notify"), "WATCHDOG_USEC": "600000"}
        gateway = start_gateway("--model", model, "--stream", "stdin", env=environment)
        assert [systemd.recv(100) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
        assert codes(gateway.stop()) == ["started"]
