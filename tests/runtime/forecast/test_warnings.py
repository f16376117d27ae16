import json
import shutil
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models import FOLDER
from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.training import train
from mpn_edge.scoring.warning_scores import WarningJudge
from mpn_edge.workflows.shipping import ship
from mpn_runtime import FaultWarning, Monitor
from mpn_runtime.events import Origin
from mpn_runtime.forecast.warning_tracker import WarningTracker
from mpn_runtime.model.card import Fault, ModelCard, WarningRule
from mpn_runtime.model.grid import TimeGrid
from support.monitors import watch
from support.processes import as_lines, cli, of_type, run_on

STATES = {"#": True, ".": False, "?": None}
ENDINGS = ("confirmed", "lapsed", "unverified")


def stepwise(states, due, horizon):
    """(raised, ended, how) of each warning, and the onsets. Steps are seconds."""
    warning_tracker = WarningTracker(ModelCard("p", TimeGrid(1), (), (Fault("F"),), 2, horizon), Origin("p"))
    found, onsets, raised = [], [], None
    for index, (state, is_due) in enumerate(zip(states, due, strict=True)):
        onsets += [index] * len(warning_tracker.note_states(index, [STATES[state]]))
        found += [(raised, index, each.state) for each in warning_tracker.judge(index, [STATES[state]])]
        if warning_tracker.raise_due(index, {0: (0.5, 1)} if is_due == "!" else {}, lambda _: ()):
            raised = index
    return found, onsets


@pytest.mark.parametrize(
    ("states", "due", "expected"),
    [
        ("....##..", "!       ", [(0, 4, "confirmed")]),
        (".....#..", "!       ", [(0, 4, "lapsed")]),
        (".....#..", "!!!!!!! ", [(0, 4, "lapsed"), (4, 5, "confirmed")]),
        (".#.#.#..", "!!!!!!  ", [(0, 1, "confirmed"), (2, 3, "confirmed"), (4, 5, "confirmed")]),
        ("###.....", "!!!     ", []),
        ("#???....", "!!!!    ", []),
        (".??#....", "!       ", [(0, 3, "confirmed")]),
        ("...??...", "!       ", [(0, 4, "unverified")]),
        (".???....", "!       ", [(0, 4, "unverified")]),
        (".?......", "!       ", [(0, 4, "lapsed")]),
        ("??#.....", "!       ", [(0, 2, "unverified")]),
        ("?.#.....", "!       ", [(0, 2, "confirmed")]),
    ],
)
def test_what_becomes_of_a_warning(states, due, expected):
    assert stepwise(states, due, horizon=4)[0] == expected


@settings(max_examples=500)
@given(
    st.lists(st.tuples(st.sampled_from("#..?"), st.sampled_from(" !"), st.integers(1, 6)), min_size=1),
    st.integers(1, 7),
)
def test_scoring_a_history_follows_the_gateways_rule(runs, horizon):
    states, due = ("".join(run[i] * run[2] for run in runs) for i in (0, 1))
    judge = WarningJudge(np.array([STATES[state] for state in states], float), horizon)
    warned = judge.judge(np.array([mark == "!" for mark in due]))
    found = [
        (raised, end, ENDINGS[how]) for raised, end, how in zip(warned.raised, warned.ended, warned.ending, strict=True)
    ]
    assert (found, warned.onsets.tolist()) == stepwise(states, due, horizon)
    assert set(warned.ends(0)) <= set(warned.onsets)


def test_a_warning_waits_until_its_fault_is_near_or_sure():
    late, even = np.array([0, 0, 0.5, 1]), np.array([0.25, 0.5, 0.75, 1])
    begun_by = np.array([0.2 * even, 0.4 * even, 0.4 * late, 0.7 * late])
    assert WarningRule(0.3, 2, 0.4, 0.65).is_due(begun_by).tolist() == [False, True, False, True]


def assert_each_ends_once(events):
    warnings, is_open = of_type(events, "warning"), {}
    assert len({event["id"] for event in events if "id" in event}) == len(warnings) + len(
        of_type(events, "alarm") + of_type(events, "unusual")
    )
    for warning in warnings:
        if warning["state"] == "raised":
            assert is_open.setdefault(warning["fault"], warning) is warning
        else:
            raised = is_open.pop(warning["fault"])
            assert all(warning[key] == raised[key] for key in ("episode", "deadline", "probability", "drivers"))


def test_warnings_make_claims_that_the_records_bear_out(model, records):
    records = records[:700] + [record | {"faults": []} for record in records[700:]]  # so that some are false
    assert_each_ends_once(events := watch(model, records))
    warnings, times = of_type(events, "warning"), [record["time"] for record in records]
    assert {warning["state"] for warning in warnings} == {"raised", "confirmed", "lapsed"}
    for end in (warning for warning in warnings if warning["state"] != "raised"):
        raised = next(warning for warning in warnings if warning["episode"] == end["episode"])
        first, last = times.index(raised["time"]), times.index(end["time"])
        is_on = [end["fault"] in record["faults"] for record in records[first : last + 1]]
        assert is_on == [False] * (last - first) + [end["state"] == "confirmed"]
        assert raised["time"] < raised["expected_start"] <= raised["deadline"]
        assert datetime.fromisoformat(raised["deadline"]) - datetime.fromisoformat(raised["time"]) == timedelta(
            hours=2.5
        )
        assert end["lead_seconds"] == ((last - first - 1) * 900 if is_on[-1] else None)
        assert is_on[-1] or end["time"] == end["deadline"]


def test_it_says_when_a_growing_fault_will_begin_and_why(unbroken):
    came = [w for w in of_type(unbroken, "warning") if (w["fault"], w["state"]) == ("Overheat", "confirmed")]
    errors = [abs(datetime.fromisoformat(w["time"]) - datetime.fromisoformat(w["expected_start"])) for w in came]
    assert len(came) >= 11
    assert np.median(errors) <= timedelta(minutes=30)
    assert all("temperature" in warning["drivers"] for warning in came)


@pytest.mark.slow
def test_a_model_without_fault_feedback_warns_too(history, records, tmp_path):
    shipped = ship(train(history, TrainingOptions(batches=30, fault_feedback=False)), "int8")
    (path := tmp_path / "blind.onnx").write_bytes(shipped.content)
    told, untold = (
        of_type(watch(path, each), "warning") for each in (records, [r | {"faults": None} for r in records])
    )
    assert sum(warning["state"] == "confirmed" for warning in told) >= 12
    assert {warning["state"] for warning in untold} == {"raised", "unverified"}
    assert next(w for w in told if w["state"] == "raised")["id"] in [warning["id"] for warning in untold]


@pytest.fixture(scope="module")
def first_warning(unbroken, records):
    """Of each fault, with the number of records that it takes to raise it."""
    times = [record["time"] for record in records]
    ends = [w for w in of_type(unbroken, "warning") if w["state"] == "confirmed" and w["lead_seconds"]][::-1]
    raised = {warning["episode"]: warning for warning in of_type(unbroken, "warning") if warning["state"] == "raised"}
    return {end["fault"]: (end, times.index(raised[end["episode"]]["time"]) + 1) for end in ends}


def test_a_deadline_that_passes_in_a_gap_is_unverified(model, records, first_warning):
    end, count = first_warning["Overheat"]
    events = watch(model, records[:count] + records[count + 200 : count + 300])
    assert_each_ends_once(events)
    found = [warning for warning in of_type(events, "warning") if warning["episode"] == end["episode"]]
    assert (found[1]["state"], found[1]["time"]) == ("unverified", end["deadline"])


def test_a_new_model_judges_the_warnings_of_the_old(
    model, other_model, records, first_warning, start_gateway, tmp_path
):
    for fault, state in (("Overheat", "confirmed"), ("Jam", "unverified")):  # the other model has no Jam
        end, count = first_warning[fault]
        shutil.copy(model, live := tmp_path / f"{fault}.onnx")
        gateway = start_gateway("--model", live, "--stream", "stdin")
        gateway.send(records[:count])
        gateway.wait_for_step(records[count - 1])
        shutil.copy(other_model, live)
        gateway.wait_for_status("model_replaced")
        gateway.send(records[count : count + 20])
        events = gateway.stop(None)
        assert_each_ends_once(events)
        assert [w["state"] for w in of_type(events, "warning") if w["episode"] == end["episode"]] == ["raised", state]


def test_a_model_on_another_grid_ends_them_unverified(model, records, first_warning, tmp_path):
    end, count = first_warning["Overheat"]
    run_on(model, as_lines(records[:count]), "--state", tmp_path)
    events = run_on(FOLDER / "hourly.onnx", "", "--state", tmp_path)
    assert f"{end['episode']}/unverified" in [warning["id"] for warning in of_type(events, "warning")]


def test_a_warning_outlives_a_jump_of_the_clock(model, records, first_warning, monkeypatch):
    end, count = first_warning["Overheat"]
    monitor, events = Monitor.load(model, clock="gateway", timezone="UTC"), []
    for i, record in enumerate(records[: count + 10]):
        now = datetime.fromisoformat(record["time"] + "Z").timestamp()
        monkeypatch.setattr("time.time", lambda now=now, i=i: now - 86400 * 70 * (i >= count))
        monkeypatch.setattr("time.monotonic", lambda now=now: now)
        events += monitor.push(record)
    last = [event for event in events if isinstance(event, FaultWarning) and event.episode == end["episode"]][-1]
    assert (last.state, last.lead_seconds) == ("confirmed", end["lead_seconds"])


def test_the_text_tells_a_warning_from_a_fault_that_is_on(model, records, first_warning):
    end, count = first_warning["Overheat"]
    text = cli("run", "--model", model, "--format", "text", input=as_lines(records[: count + 10])).stdout
    raised, begun = (
        [line.split("  trend  ")[1] for line in text.splitlines() if line.startswith(time.replace("T", " "))]
        for time in (records[count - 1]["time"], end["time"])
    )
    assert f"Overheat by {end['deadline'][11:]}" in raised[0].partition("already on")[0]
    assert raised[1].startswith("WARNING Overheat")
    assert "Overheat" in begun[0].partition("already on: ")[2]
    assert begun[1].startswith("came true: Overheat has begun")


def test_the_running_score_leads_with_warnings(unbroken):
    first = next(event for event in unbroken if event.get("code") == "score" and "Overheat" in event["details"])
    ended = [
        w["state"] for w in of_type(unbroken, "warning") if w["time"] <= first["time"] and w["fault"] == "Overheat"
    ]
    assert first["message"].startswith("Lately: Of ")
    assert first["details"]["Overheat"]["confirmed"] == pytest.approx(ended.count("confirmed"), rel=0.06)


def test_a_released_model_prints_the_text_that_it_did():
    folder = Path(__file__).parents[2] / "released" / "488594a"
    monitor = Monitor.load(folder / "plant1.onnx")
    events = [event for line in (folder / "records.jsonl").read_text().splitlines() for event in monitor.push(line)]
    assert not any(isinstance(event, FaultWarning) for event in events)
    assert str(events[2]).endswith("plant1  no fault expected")


def test_the_event_class_gives_the_line(model, records, unbroken):
    monitor = Monitor.load(model)
    found = [event for record in records[:200] for event in monitor.push(record) if isinstance(event, FaultWarning)]
    assert [json.loads(event.to_json()) for event in found] == of_type(unbroken, "warning")[: len(found)] != []
    assert "\x1b" not in str(replace(found[0], fault="\x1b[2J"))
