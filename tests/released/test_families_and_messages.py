"""What releases stored beside one plant's model: a family, a model without faults, titles and waiting messages."""

import contextlib
import json
import re
import shutil
import sqlite3
from datetime import datetime
from pathlib import Path

import pytest

from released.test_releases import assert_same, stored_lines, those_with
from released.views import MODELS, views_of
from support.inboxes import Webhook
from support.processes import cli, free_port, run_on, view

OTHER_KINDS = pytest.mark.parametrize("kind", ["family", "unusual"])


@pytest.fixture
def release(request, tmp_path):
    """A copy, since a gateway writes to its state."""
    return Path(shutil.copytree(request.param, tmp_path / "release"))


@those_with("family")
@OTHER_KINDS
def test_the_model_and_its_state_give_the_stored_output(release, kind):
    """What is said of a family as a whole bears the gateway's time, so its clock is set to what it was."""
    folder, stored = release / kind, stored_lines(release / kind)
    then = datetime.fromisoformat(stored[0]["time"] + "Z").timestamp()
    (release / "sitecustomize.py").write_text(f"import time\ntime.time = lambda: {then}")
    records, env = (folder / "records.jsonl").read_text(), {"PYTHONPATH": str(release), "TZ": "UTC"}
    assert_same(run_on("model.onnx", records, "--state", "state", cwd=folder, env=env), stored)


@those_with("family")
@OTHER_KINDS
def test_the_recording_is_read_whole_and_goes_on(release, kind):
    def recorded():
        return json.loads(cli("check", "--recorded", "state", "--json", cwd=release / kind).stdout)

    stored, found = json.loads((release / kind / "recorded.json").read_text()), recorded()
    assert {key: found[key] for key in stored} == stored
    records = (release / kind / "records.jsonl").read_text()
    run_on("model.onnx", records, "--state", "state", "--record", cwd=release / kind)
    longer = recorded()
    assert (longer["start"], longer["steps"]) == (stored["start"], stored["steps"] + len(records.splitlines()))


@those_with("views.json")
@pytest.mark.parametrize("kind", MODELS)
def test_the_page_the_health_check_and_the_metrics_say_what_they_said(release, kind):
    stored, today = json.loads((release / "views.json").read_text())[kind], views_of(release / kind, MODELS[kind])
    for route, fields in stored["fields"].items():
        assert set(fields) - set(today["fields"][route]) == set(), route
    assert today["statuses"] == stored["statuses"]
    assert {key: today["health"][key] for key in stored["health"]} == stored["health"]
    series = {name: today["metrics"][name] for name in stored["metrics"]}
    assert series == pytest.approx(stored["metrics"], abs=0.0021)  # the last digit of an unusual score may differ


@those_with("titles.toml")
def test_the_titles_are_shown_and_the_waiting_messages_sent(release, start_gateway, tmp_path):
    with contextlib.closing(sqlite3.connect(release / "state" / "messages" / "gateway.sqlite")) as store:
        waiting = [json.loads(payload) for (payload,) in store.execute("SELECT payload FROM outbox")]
    assert {each["subject"] for each in waiting} == {"warning", "unusual"}
    # A message is dropped once its warning is over, so the gateway comes back a minute after the last was made.
    back_at = max(each["made"] for each in waiting) + 60
    (tmp_path / "sitecustomize.py").write_text(f"import time\ntime.time = lambda: {back_at}")
    hook, port, configuration = Webhook().start(), free_port(), release / "gateway.toml"
    text = re.sub(r'json://[^"]+', hook.url, configuration.read_text())
    configuration.write_text(f"web = {port}\n" + re.sub(r'broker = ".*"', f'broker = "127.0.0.1:{free_port()}"', text))
    try:
        start_gateway("--config", configuration, env={"PYTHONPATH": str(tmp_path)})
        _, body = hook.wait_for()
    finally:
        hook.stop()
    assert all(each["headline"] in body and each["lines"][0] in body for each in waiting)
    assert "3 earlier warnings" in body
    titles = view(port, "/plant1")["titles"]
    assert titles["faults"]["F5"] == {"title": "Supply too cold", "action": "Check the damper."}
    assert titles["channels"]["HVAC1.S2"] == {"title": "Supply air", "unit": "0.1 °F"}
