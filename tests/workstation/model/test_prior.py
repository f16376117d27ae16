"""Priors, and what they do for a short history. All data is simulated."""

import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mpn_edge
from mpn_edge.data.records import records_of
from mpn_edge.model.fitting.fit_shared import earned_share
from mpn_edge.model.prior import SHIPPED, Prior, overlaps
from mpn_runtime import Monitor
from support import plant
from support.monitors import assert_same_as_offline, moved, predictions, watch
from support.processes import cli, of_type

pytestmark = pytest.mark.filterwarnings("ignore::mpn_edge.ReadingWarning")


def daily_log(days, hour=9):
    starts = pd.date_range(f"2024-03-01 {hour}:00", periods=days, freq="D")
    return pd.DataFrame({"start": starts, "end": starts + pd.Timedelta("30min"), "fault": "Defrost"})


def test_the_shipped_prior_is_small_credited_and_has_seen_no_benchmark_plant():
    prior = Prior.read(SHIPPED)
    numbers = {int(source.split()[3]) for source in prior.facts["plants"]}
    assert SHIPPED.stat().st_size < 100_000
    assert "PHM Society" in prior.facts["credit"]
    assert all(source.startswith("PHM 2015 plant ") for source in prior.facts["plants"])
    assert len(numbers) == 25
    assert numbers.isdisjoint({1, 2, 3, 7, 13, 22, 31, 54})


@pytest.mark.parametrize("horizon", [1, 3, 10, 24])
def test_the_parts_of_a_horizon_cover_its_steps(horizon):
    assert overlaps(horizon).sum(axis=1) == pytest.approx(np.full(horizon, 1 / horizon))
    assert overlaps(horizon).sum(axis=0) == pytest.approx(np.full(10, 0.1))


@pytest.mark.parametrize(("step", "horizon"), [("15min", 10), ("5min", 24), ("30min", 4)])
def test_a_fault_that_has_come_twice_gives_a_model_that_learns_its_habit_on_the_gateway(step, horizon, tmp_path):
    exported = mpn_edge.train(mpn_edge.read_history(faults=daily_log(2), step=step), horizon=horizon).export(
        tmp_path / "m.onnx"
    )
    assert "knows how faults recur in other plants" in str(exported)
    assert exported.card.training["basis"]["habits"] == 0
    assert "UNTESTED" in str(exported)
    later = mpn_edge.read_history(faults=daily_log(16), step=step)._steps
    events = watch(exported.path, records_of(later))
    assert_same_as_offline(of_type(events, "prediction"), exported.path, later)
    last_week = [each["state"] for each in of_type(events, "warning") if each["time"] > "2024-03-10"]
    assert last_week.count("confirmed") == 7
    assert last_week.count("lapsed") <= 3


def test_a_history_too_short_to_split_still_exports_and_keeps_its_channels(tmp_path):
    trend, alarms = plant.frames()
    history = mpn_edge.read_history(trend[:90], alarms[:2])
    exported = mpn_edge.train(history).export(tmp_path / "m.onnx")
    assert "does not use the sensors" in str(exported)
    assert not exported.card.test
    assert len(exported.card.channels) == 4
    assert not exported.card.warning_rule.is_silent
    with pytest.raises(mpn_edge.MpnError, match="too little history"):
        mpn_edge.train(history, prior="none")


def test_a_new_gateway_knows_the_habits_of_the_history_unless_they_are_too_old(tmp_path):
    """With so few batches, the model has not learned the hour itself, and knows it only from the habits."""
    model = mpn_edge.train(mpn_edge.read_history(faults=daily_log(30)), batches=5).export(tmp_path / "m.onnx").path
    whole = mpn_edge.read_history(faults=daily_log(31))._steps
    rest = list(records_of(whole, len(whole) - 96))

    def before_the_fault(records):
        return predictions(model, records)[-6]["faults"]["Defrost"]["probability"]

    assert before_the_fault(rest) == pytest.approx(before_the_fault(records_of(whole)), abs=0.03)
    assert before_the_fault([moved(record, days=21) for record in rest]) > 0.5
    assert before_the_fault(too_late := [moved(record, days=98) for record in rest]) < 0.2
    assert "known from the model file" in Monitor.load(model).push(rest[0])[0].message
    assert "too old" in Monitor.load(model).push(too_late[0])[0].message
    tail = replace(whole, start=whole.start + len(whole) - 96, readings=whole.readings[-96:], states=whole.states[-96:])
    assert_same_as_offline(predictions(model, rest), model, tail)


def test_a_new_model_brings_its_longer_memory_to_a_young_gateway(tmp_path):
    first, second = (
        mpn_edge.train(mpn_edge.read_history(faults=log), batches=50).export(tmp_path / f"{len(log)}.onnx").path
        for log in (
            daily_log(2).assign(
                start=lambda log: log.start - pd.Timedelta("200D"), end=lambda log: log.end - pd.Timedelta("200D")
            ),
            daily_log(30),
        )
    )
    whole = mpn_edge.read_history(faults=daily_log(31))._steps
    rest, young, replaced = list(records_of(whole, len(whole) - 96)), Monitor.load(first), Monitor.load(second)
    for record in rest[:-6]:
        young.push(record)
    replaced.router.restore(young.router.saved())
    unaware, aware = (each.push(rest[-6])[0].faults["Defrost"].probability for each in (young, replaced))
    assert unaware < 0.2 < 0.7 < aware


def test_a_correction_earns_its_share_only_by_recurring():
    random = np.random.default_rng(0)
    base, cause = np.full((4800, 1), -3.0), random.normal(size=(4800, 1))
    labels = random.random((4800, 1)) < 1 / (1 + np.exp(-base - cause))
    known, once = np.ones_like(labels), np.zeros_like(cause)
    once[:150] = 3 * labels[:150]
    assert earned_share(base, cause, labels, known) == pytest.approx(1, abs=0.25)
    assert earned_share(base, -cause, labels, known) == 0
    assert earned_share(base, once, labels, known) < 0.1


def test_a_fleet_gives_a_prior_that_export_starts_from(tmp_path):
    for name, hour in (("north", 9), ("south", 15)):
        daily_log(20, hour).to_csv(tmp_path / f"{name}.csv", index=False)
    said = cli("pretrain", "--faults", "north.csv", "--faults", "south.csv", "--batches", 60, cwd=tmp_path).stdout
    assert [line.split()[0] for line in said.splitlines()[1:3]] == ["north.csv", "south.csv"]
    own, shipped = Prior.read(tmp_path / "prior.npz"), Prior.read(SHIPPED)
    assert own.facts["plants"]["north.csv"].startswith("2024-03-16")  # its last fifth stays unseen
    assert 0 < abs(own.weights["shared.first.weight"] - shipped.weights["shared.first.weight"]).max() < 0.2
    said = cli("export", "--faults", "north.csv", "--prior", "prior.npz", "--batches", 20, cwd=tmp_path).stdout
    assert "in other plants (prior.npz)" in said
    assert "the prior has seen north.csv up to 2024-03-16" in said


def test_without_a_prior_the_plant_is_learned_alone(history, tmp_path):
    exported = mpn_edge.train(mpn_edge.History(history), prior="none", batches=100).export(tmp_path / "m.onnx")
    assert exported.card.prior == ""
    assert exported.card.test["warnings"]["f1"] > 0.6


def test_a_bad_prior_is_refused_by_name(history, tmp_path):
    def saved(**changed):
        content = io.BytesIO()
        np.savez(content, **dict(np.load(SHIPPED)) | changed)
        return content.getvalue()

    cases = {
        SHIPPED.read_bytes()[:5000]: "damaged",
        saved(**{"shared.first.weight": np.zeros((3, 3))}): "damaged",
        saved(**{"shared.first.bias": np.array([{}], object)}): "damaged",
        saved(**{"shared.first.bias": np.full(64, np.nan)}): "damaged",
        saved(header=np.frombuffer(json.dumps({"prior_version": 2}).encode(), np.uint8)): "newer release",
    }
    for content, cause in cases.items():
        (tmp_path / "p.npz").write_bytes(content)
        with pytest.raises(mpn_edge.MpnError, match=f"p.npz is .*{cause}"):
            mpn_edge.train(mpn_edge.History(history), prior=tmp_path / "p.npz")
