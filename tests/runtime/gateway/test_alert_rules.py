"""The Prometheus rules that ship: promtool accepts them, they fire, and they name metrics that exist."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from support.processes import free_port, get

RULES = Path(__file__).parents[3] / "runtime" / "deploy" / "alerts.yml"
PROMTOOL = shutil.which("promtool")
HEALTHY = {
    'up{job="mpn-edge"}': 1,
    'mpn_edge_up{plant="p"}': 1,
    'mpn_edge_warning_open{plant="p",fault="f"}': 0,
    'mpn_edge_outbox_messages{plant="p"}': 0,
    'mpn_edge_store_failing{plant="p"}': 0,
    'mpn_edge_recording_failing{plant="p"}': 0,
    'mpn_edge_channel_problem{plant="p",channel="c",problem="stuck"}': 0,
    'mpn_edge_retraining_advised{plant="p"}': 0,
    'mpn_edge_unusual_open{plant="p"}': 0,
    'mpn_edge_degraded{plant="p"}': 0,
    'mpn_edge_cannot_warn{plant="p"}': 0,
    'mpn_edge_machine_up{plant="p",machine="m"}': 1,
    'mpn_edge_warning_open{plant="p",machine="m",fault="f"}': 0,
}
ALERTS = (
    *("GatewayDown", "PlantNotWatched", "FaultExpected", "EventsNotDelivered"),
    *("GatewayCannotWrite", "GatewayCannotWrite", "InputUnhealthy", "RetrainingAdvised"),
    *("UnusualBehaviour", "PlantDegraded", "ModelCannotWarn", "MachineNotWatched", "FaultExpected"),
)


def case(flipped, alert):
    series = [
        {"series": name, "values": f"{1 - value if name in flipped else value}x300"} for name, value in HEALTHY.items()
    ]
    samples = [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else []
    firing = {"expr": 'count by (alertname) (ALERTS{alertstate="firing"})', "eval_time": "25h", "exp_samples": samples}
    return {"interval": "5m", "input_series": series, "promql_expr_test": [firing]}


@pytest.mark.skipif(not PROMTOOL, reason="promtool is not installed (it comes with Prometheus)")
def test_each_trouble_fires_its_alert_and_no_other(tmp_path):
    cases = [case([], None), *(case([name], alert) for name, alert in zip(HEALTHY, ALERTS, strict=True))]
    cases.append(case(list(HEALTHY)[1:3], "PlantNotWatched"))  # its open warning is old news
    cases.append(case(list(HEALTHY)[-2:], "MachineNotWatched"))
    suite = {"rule_files": [str(RULES)], "evaluation_interval": "30m", "tests": cases}
    (tmp_path / "cases.yml").write_text(json.dumps(suite))
    for arguments in (("check", "rules", RULES), ("test", "rules", tmp_path / "cases.yml")):
        done = subprocess.run([PROMTOOL, *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


def test_the_gateway_has_every_metric_that_they_name(start_gateway, family_model, family_records, tmp_path):
    flags = "--metrics", (port := free_port()), "--record", "--state", tmp_path
    gateway = start_gateway("--model", family_model, "--stream", "stdin", *flags)
    gateway.send(own := [each for each in family_records if each["machine"] == "3"][:31])  # it lacks a channel
    gateway.wait_for_step(own[-1])
    served = set(re.findall(r"^mpn_edge_\w+", get(port, "/metrics")[1], re.MULTILINE))
    assert set(re.findall(r"mpn_edge_\w+", RULES.read_text())) <= served
