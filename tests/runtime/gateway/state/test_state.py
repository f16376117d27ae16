import contextlib
import random
import resource
import sqlite3
import threading
import time

import pytest

from mpn_runtime.gateway.state.manager import StateManager
from mpn_runtime.gateway.state.store import STORE_VERSION
from support.processes import as_lines, cli, codes, of_type, run_on, wait_until


def test_twenty_kills_give_exactly_the_warnings_and_alarms_of_an_unbroken_run(
    model, records, unbroken, start_gateway, tmp_path
):
    def replay(gateway, part):
        with contextlib.suppress(BrokenPipeError):
            gateway.send(part)

    chance, events = random.Random(0), []
    for point in sorted(chance.sample(range(30, len(records) - 10), 20)):
        gateway = start_gateway("--model", model, "--stream", "stdin", "--state", tmp_path)
        threading.Thread(target=replay, args=(gateway, records[: point + 10]), daemon=True).start()
        # Killed while it is at work on the records around `point`, or just after starting if it was past them.
        wait_until(lambda g=gateway, p=point: any(e["time"] >= records[p]["time"] for e in g.events[1:]))
        time.sleep(chance.random() * 0.002)
        events += gateway.kill()
    events += run_on(model, as_lines(records), "--state", tmp_path)
    for kind in ("warning", "alarm"):
        assert list({event["id"]: event for event in of_type(events, kind)}.values()) == of_type(unbroken, kind)
        assert all(event in unbroken for event in of_type(events, kind))
    assert list({p["time"]: p for p in of_type(events, "prediction")}.values()) == of_type(unbroken, "prediction")
    assert codes(events).count("resumed") >= 15


@pytest.mark.parametrize("how", ["stop", "kill"])
def test_a_restart_continues_as_if_never_stopped(how, model, records, unbroken, start_gateway, tmp_path):
    gateway = start_gateway("--model", model, "--stream", "stdin", "--state", tmp_path)
    gateway.send(records[:333])
    gateway.wait_for_step(records[332])
    if how == "kill":
        time.sleep(2)  # a pause in the input is when routine state is written
    events = getattr(gateway, how)() + run_on(model, as_lines(records[333:]), "--state", tmp_path)
    for kind in ("prediction", "warning", "alarm"):
        assert of_type(events, kind) == of_type(unbroken, kind)
    assert codes(events).count("warming_up") == 1


def test_routine_writes_are_rationed(clocks):
    state, writes = StateManager(None, "plant", clocks), 0
    for _ in range(3600):
        writes += state.is_due(source_is_quiet=True)
        clocks.advance(1)
    assert 115 <= writes <= 125


@pytest.mark.parametrize("damage", ["file", "snapshot"])
def test_a_corrupt_store_is_set_aside(damage, model, records, tmp_path):
    run_on(model, as_lines(records[:50]), "--state", tmp_path)
    if damage == "file":
        (tmp_path / "trend.sqlite").write_bytes(b"garbage" * 1000)
    else:
        with contextlib.closing(sqlite3.connect(tmp_path / "trend.sqlite")) as store, store:
            store.execute("UPDATE snapshot SET content = substr(content, 1, 100)")
    events = run_on(model, as_lines(records[:50]), "--state", tmp_path)
    assert "store_corrupt" in codes(events)
    assert len(of_type(events, "prediction")) == 21
    assert len(list(tmp_path.glob("trend.sqlite.corrupt-*"))) == 1
    assert "resumed" in codes(run_on(model, "", "--state", tmp_path))


def test_a_newer_store_is_left_untouched(model, tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "trend.sqlite")) as store:
        store.execute(f"PRAGMA user_version = {STORE_VERSION + 1}")
    before = (tmp_path / "trend.sqlite").read_bytes()
    assert "Upgrade" in cli("run", "--model", model, "--state", tmp_path, status=1).stderr
    assert (tmp_path / "trend.sqlite").read_bytes() == before


def test_a_full_disk_stops_neither_predictions_nor_alarms(model, records, unbroken, start_gateway, tmp_path):
    gateway = start_gateway("--model", model, "--stream", "stdin", "--state", tmp_path)
    gateway.wait_for_status("started")
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (1000, resource.RLIM_INFINITY))
    gateway.send(records[:500])
    gateway.wait_for_status("store_failing")
    gateway.wait_for_step(records[499])
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    gateway.send(records[500:])
    gateway.wait_for_status("store_recovered")
    events = gateway.stop(None)
    assert [e for e in events if e["type"] != "status"] == [e for e in unbroken if e["type"] != "status"]


def test_two_processes_cannot_share_a_store(model, start_gateway, tmp_path):
    start_gateway("--model", model, "--stream", "stdin", "--state", tmp_path).wait_for_status("started")
    assert "another process" in cli("run", "--model", model, "--state", tmp_path, status=1).stderr


@pytest.mark.parametrize("from_lines", [False, True])
def test_a_primed_gateway_predicts_from_its_first_record(
    from_lines, model, plant_arguments, records, unbroken, tmp_path
):
    (tmp_path / "past.jsonl").write_text(as_lines(records[:600]))
    period = ["--start", records[0]["time"], "--end", records[599]["time"]]
    source = ["--records", tmp_path / "past.jsonl"] if from_lines else [*plant_arguments, *period]
    cli("prime", "--model", model, "--state", tmp_path, *source)
    events = run_on(model, as_lines(records[600:]), "--state", tmp_path)
    assert of_type(events, "prediction") == of_type(unbroken, "prediction")[600 - 29 :]
