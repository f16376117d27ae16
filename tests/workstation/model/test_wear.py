"""What the sensors tell, on simulated filters. They show that it works, and nothing of how well on a real plant."""

import base64
import re
import shlex
from xml.etree import ElementTree

import numpy as np
import onnx
import pandas as pd
import pytest

import mpn_edge
from mpn_edge.data.records import records_of
from mpn_edge.model.fitting import fit_default
from mpn_edge.model.fitting.leakage import leaking_channels
from mpn_edge.model.fitting.preparing import prepare
from mpn_edge.model.fitting.slow_signs import slow_signs
from mpn_edge.model.inputs import fault_features
from mpn_edge.model.inputs.folds import Folds
from mpn_edge.model.options import TrainingOptions
from mpn_runtime.features.habit_tables import FEATURES
from mpn_runtime.model.model_file import read_model
from support import filters
from support.monitors import assert_same_as_offline, assert_same_warning_counts, watch
from support.processes import cli, of_type
from support.tables import read

pytestmark = pytest.mark.filterwarnings("ignore::mpn_edge.ReadingWarning")
FILES = ("--sensors", "trend.csv", "--faults", "log.csv")


def exported(folder, trend, log, **options):
    return mpn_edge.train(mpn_edge.read_history(trend, log), batches=30, **options).export(folder / "m.onnx")


def two_years_later(trend, log, **options):
    later = pd.Timedelta("730D")
    log = log.assign(start=log.start + later, end=log.end + later)
    return mpn_edge.read_history(trend.assign(time=trend.time + later), log, **options)


def kinds_of_node(path):
    return {node.op_type for node in onnx.load(path).graph.node}


def folds_of(folder, trend, log):
    windows, split, _ = prepare(read(folder, trend, log), TrainingOptions(holdout=0))
    return Folds.of(windows, windows.parts(split))


@pytest.mark.parametrize(("seed", "noise_channels"), [(0, 4), (3, 4), (1, 40)])
def test_five_plain_ramps_are_enough_to_warn_in_time_and_the_sensor_is_named(seed, noise_channels, tmp_path):
    model = exported(tmp_path, *filters.frames(5, seed=seed, noise_channels=noise_channels))
    assert model.card.relies_on == {"Clogged": {"dp": 1.0}}
    assert re.search(r"\nClogged +dp 100%\n", str(model))
    assert "Caution" not in str(model)
    assert not model.card.training["slow_signs"]
    later = two_years_later(*filters.frames(12, seed=9, noise_channels=noise_channels))
    result = mpn_edge.evaluate(model, later).to_dict()
    own = result["methods"]["model"]["warnings"]
    assert own["confirmed"] == own["onsets"] == 12
    assert own["lapsed"] <= 3
    assert own["median_lead_seconds"] >= 4 * 900
    events = watch(model.path, records_of(later._steps))
    assert_same_as_offline(of_type(events, "prediction"), model.path, later._steps)
    assert_same_warning_counts(events, result)
    assert {tuple(warning["drivers"]) for warning in of_type(events, "warning")} == {("dp",)}


def test_a_history_too_long_to_hold_learns_from_a_sample_and_from_every_run_up(tmp_path, monkeypatch):
    monkeypatch.setattr(fault_features, "_MOST_HELD", 400 * len(FEATURES))
    trend, log = filters.frames(8)
    folds = folds_of(tmp_path, trend, log)
    assert len(folds.sample) == 400 < len(folds.rows) / 2
    assert np.isin(folds.onsets[0][:, None] - np.arange(1, 11), folds.sample_for(0)).all()
    monkeypatch.setattr("mpn_edge.model.inputs.folds._JUDGING_WINDOWS", 100)
    monkeypatch.setattr("mpn_edge.model.inputs.folds._ENOUGH_ONSETS", 6)
    with monkeypatch.context() as patch:  # working out a block for each batch would take ten times as long
        patch.setattr(fault_features.FaultFeatures, "_whole", lambda *_: pytest.fail("a drawn row was not held"))
        trained = mpn_edge.train(mpn_edge.read_history(trend, log), batches=30)
    model = trained.export(tmp_path / "m.onnx")
    assert model.card.relies_on == {"Clogged": {"dp": 1.0}}
    later = two_years_later(*filters.frames(12, seed=9))
    result = mpn_edge.evaluate(model, later).to_dict()
    assert result["methods"]["model"]["warnings"]["confirmed"] == 12
    assert_same_warning_counts(watch(model.path, records_of(later._steps)), result)


@pytest.mark.parametrize("failures", [15, 60])
def test_chance_gives_a_silent_model_that_says_so_and_holds_no_learner(failures, tmp_path):
    trend, log = filters.frames(failures, by_chance=True, seed=failures)
    model = exported(tmp_path, trend, log)
    assert model.card.relies_on == model.card.training["basis"]["parts"] == {"Clogged": {}}
    assert model.card.training["basis"]["habits"] == 0
    assert kinds_of_node(model.path).isdisjoint({"TreeEnsembleRegressor", "Log"})
    assert str(model).startswith("Caution: this model raises no warnings")
    assert "nothing in this history foretells it" in str(model)
    assert "mpn-edge run" not in str(model)
    assert "of no use" in str(model).splitlines()[-1]
    assert "loses to" not in str(model)
    assert not of_type(watch(model.path, records_of(read(tmp_path, trend, log).up_to(4000))), "warning")


def test_a_leak_is_named_first_and_the_advice_works(tmp_path):
    trend, log = filters.frames(12, by_chance=True)
    read(tmp_path, trend.assign(**{"fails soon": (filters.steps_to_failure(trend, log) <= 8) * 1}), log)
    said = cli("export", *FILES, "--batches", 5, cwd=tmp_path).stdout
    assert re.match(r"Caution: fails soon gives Clogged away: .* Is it known live", said)
    assert "Next:" not in said
    assert "fails soon gives Clogged away" in cli("evaluate", "-m", "trend.onnx", *FILES, cwd=tmp_path).stdout
    advice = shlex.split(re.search(r"export again with (.*)\.\n", said)[1])
    assert "fails soon" not in cli("export", *FILES, "--batches", 5, *advice, cwd=tmp_path).stdout


LEAKS = {
    "a label of a day": lambda left, _: (left < 96) * 1,
    "a label that ends a step early": lambda left, _: ((left > 1) & (left < 9)) * 1,
    "a word": lambda left, _: np.where(left < 20, "failing", "fine"),
    "hours left": lambda left, _: left.clip(0, 2000) / 4 + 0.1,
    "whole days left": lambda left, _: left.clip(0, 2000) // 96,
    "a label with noise": lambda left, noise: (left < 9) + noise / 20,
}


@pytest.mark.parametrize("kind", LEAKS)
def test_each_kind_of_leak_is_told_from_a_ramp_and_from_a_status(kind, tmp_path):
    trend, log = filters.frames(6)
    left, noise = filters.steps_to_failure(trend, log), np.random.default_rng(0).normal(size=len(trend))
    honest = {"tripped": (left == 0) * 1, "shift": trend.time.dt.hour // 8, "steady": 5.0}
    found = leaking_channels(folds_of(tmp_path, trend.assign(x=LEAKS[kind](left, noise), **honest), log))
    assert found == [{"channel": "x", "fault": "Clogged"}]


def test_slow_wear_gets_the_step_that_warns_a_day_ahead(tmp_path):
    trend, log = filters.frames(7, ramp=480, life=1300)
    (found,) = slow_signs(folds_of(tmp_path, trend, log))
    assert (found["channel"], found["flag"]) == ("dp", "--step 4h")
    assert found["lead_seconds"] / 86400 == pytest.approx(5, abs=0.7)
    model = mpn_edge.train(mpn_edge.read_history(trend, log, step="4h"), batches=5)
    later = two_years_later(*filters.frames(10, ramp=480, life=1300, seed=5), step="4h")
    own = mpn_edge.evaluate(model, later).to_dict()["methods"]["model"]["warnings"]
    assert own["f1"] >= 0.85
    assert own["median_lead_seconds"] >= 20 * 3600


def test_export_inspect_and_the_report_say_what_it_rests_on_in_plain_words_first(tmp_path):
    trend, log = filters.frames(26, ramp=110, life=330)
    read(tmp_path, trend.rename(columns={"dp": "<dp>"}), log)
    said = cli("export", *FILES, "--batches", 5, "--holdout", 0.5, cwd=tmp_path).stdout
    scored = cli("evaluate", "-m", "trend.onnx", *FILES, "--report", "r.html", cwd=tmp_path).stdout
    for text in (said, scored):
        opening = text.split("\n\n")[0]
        assert re.match(r"Of \d+ faults it announced .*\n.*\(one sensor limit: <dp> above [\d.]+\)", opening)
        assert not re.search("F1|prior|interval|boundary|int8", opening)
    page = (tmp_path / "r.html").read_text()
    for text in (said, cli("inspect", tmp_path / "trend.onnx").stdout, page.replace("&lt;dp&gt;", "<dp>")):
        assert re.search(r"<dp> \d\d+%", text)
        assert re.search(r"<dp> starts to move about \d+.* h before Clogged.* --step 1h", text)
    drawing = base64.b64decode(re.search(r'base64,([^"]*)" alt="The leading sensors', page)[1])
    assert {"<dp>", "hours to Clogged"} <= set(ElementTree.fromstring(drawing).itertext())


def test_54_channels_with_full_forests_fit_in_500_kb_and_a_checkpoint_keeps_them(tmp_path, monkeypatch):
    monkeypatch.setattr(fit_default, "_LEAST_TREES", 64)  # as with the usual number of batches
    monkeypatch.setattr(fit_default, "_JUDGED_SHARE", 0.1)
    random = np.random.default_rng(0)
    times, values = pd.date_range("2024-01-01", periods=2500, freq="15min"), random.normal(size=(2500, 54))
    events = []
    for fault in range(6):
        for row in range(40 + 5 * fault, 2480, 36):
            values[row - 9 : row, fault] += random.choice([-4, 4])  # either way, which no line can tell
            if random.random() < 0.6:  # what cannot be foreseen makes the trees grow to their limit
                events.append((times[row], times[row], f"F{fault}"))
    trend = pd.DataFrame(values.round(2)).add_prefix("S").assign(time=times)
    history = mpn_edge.read_history(trend, pd.DataFrame(events, columns=["start", "end", "fault"]))
    trained = mpn_edge.train(history, batches=5)
    path = trained.export(tmp_path / "m.onnx").path
    assert sum("forest" in parts for parts in read_model(path).card.training["basis"]["parts"].values()) >= 4
    assert {"TreeEnsembleRegressor", "DynamicQuantizeLSTM", "LinearClassifier"} <= kinds_of_node(path)
    assert 380_000 < path.stat().st_size <= 500_000
    trained.save_checkpoint(tmp_path / "m.npz")
    again = mpn_edge.Model.from_checkpoint(tmp_path / "m.npz").export(tmp_path / "again.onnx")
    assert again.path.read_bytes() == path.read_bytes()


def test_a_fault_that_starts_to_come_back_in_bursts_is_warned_of_even_by_a_silent_model(tmp_path):
    random = np.random.default_rng(0)
    rows = (12 + random.exponential(220, 40).astype(int)).cumsum().tolist()
    learned = rows[-1] + 50
    for _ in range(60):
        rows.append(rows[-1] + int(random.integers(60, 200)))
        while random.random() < 0.55:
            rows.append(rows[-1] + int(random.integers(2, 6)))
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(rows, "min") * 10
    history = mpn_edge.read_history(faults=pd.DataFrame({"start": times, "fault": "Trip"}), step="10min")
    model = mpn_edge.train(history, holdout=1 - learned / len(history), batches=30).export(tmp_path / "m.onnx")
    assert model.card.warning_rule.is_silent
    result = mpn_edge.evaluate(model, history).to_dict()
    own, rule = (result["methods"][name]["warnings"]["f1"] for name in ("model", "just_cleared"))
    assert rule > 0.45
    assert own > rule - 0.05
    events = watch(model.path, records_of(history._steps))
    assert_same_warning_counts(events, result)
    assert {tuple(warning["drivers"]) for warning in of_type(events, "warning")} == {("recent Trip",)}
