import json
import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import onnx
import pytest

from mpn_edge.data.records import records_of
from mpn_edge.display.export_text import figures_text
from mpn_edge.display.warning_text import fault_table
from mpn_edge.evaluation.evaluate import evaluate
from mpn_edge.evaluation.method_output import answer_of_file
from mpn_edge.evaluation.sensor_limit import best_limit
from mpn_edge.evaluation.simple_baselines import simple_baselines
from mpn_edge.evaluation.verdict import judged
from mpn_edge.evaluation.warning_scorecard import WarningScorecard
from mpn_edge.model.deciding.warning_boundary import BOUNDARIES, BoundaryScores, due_flags, own_boundaries
from mpn_edge.model.inputs.windows import Windows
from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.training import train, within_budgets
from mpn_edge.workflows.backtest import backtest
from mpn_edge.workflows.shipping import ship
from mpn_export.exporter import sealed
from mpn_runtime.model.model_file import read_model
from support.monitors import assert_same_warning_counts, watch
from support.processes import cli, of_type, run_on


def test_run_on_a_replay_gives_the_counts_of_evaluate_and_export_its_verdict(model, plant_arguments, plant_files):
    result = json.loads(cli("evaluate", "--model", model, *plant_arguments, "--json").stdout)
    replayed = cli("replay", *plant_arguments).stdout
    assert_same_warning_counts(run_on(model, replayed), result)
    starts = [
        line.split(",")[0].replace(" ", "T") for line in (plant_files / "alarms.csv").read_text().splitlines()[1:]
    ]
    own = result["methods"]["model"]["warnings"]
    assert own["onsets"] == sum(start >= result["start"] for start in starts)
    assert own["f1"] == pytest.approx(2 / (1 / own["announced"] + 1 / own["came_true"]), abs=1e-5)
    assert own["intervals"]["f1"][0] <= own["f1"] <= own["intervals"]["f1"][1]
    assert result["beats_baselines"]
    assert result["verdict"] in (model.parent / "summary.txt").read_text()
    assert read_model(model).card.test["warnings"] == own


@pytest.mark.parametrize("boundary", [None, 0.0001], ids=["its own boundary", "always warning"])
def test_the_counts_agree_across_gaps_and_unreported_states(boundary, model, history, tmp_path):
    """A model that always warns has a warning open at the period's start, which depends on all before it."""
    card = read_model(model).card
    always = replace(card.warning_rule, boundary=boundary, own_boundaries=(), sure_above=0)
    card = replace(card, warning_rule=always) if boundary else card
    (path := tmp_path / "m.onnx").write_bytes(sealed(onnx.load(model), card))
    readings, states = history.readings.copy(), history.states.copy()
    states[np.random.default_rng(0).random(states.shape) < 0.15] = np.nan
    states[2700:3100, 0] = 0
    states[3200:3260] = np.nan
    for first, length in ((3300, 7), (3400, 45), (3600, 100)):
        readings[first : first + length] = states[first : first + length] = np.nan
    holed = replace(history, readings=readings, states=states)
    result = evaluate(read_model(path), holed, whole=False).result
    assert result["methods"]["model"]["warnings"]["unverified"] > 0
    assert_same_warning_counts(watch(path, records_of(holed)), result)


def test_each_simple_rule_warns_when_it_should_and_never_sees_ahead(model, history):
    states = np.zeros_like(history.states)
    states[40::96, 0] = 1  # daily
    states[[3500, 3504, 3508, 3512], 1] = 1  # a burst

    def answers(states):
        windows = Windows.of(replace(history, states=states), read_model(model).card)
        return windows, simple_baselines(windows, np.arange(29, 3000), rows)

    rows = np.arange(3072, 3830)
    windows, found = answers(states)
    counts = {
        name: [each.counts for each in WarningScorecard(windows, rows, a.due).by_fault] for name, a in found.items()
    }
    assert counts["yesterday"] == [(8, 8, 0), (4, 0, 2)]
    assert counts["time_of_day"] == [(8, 8, 0), (4, 0, 0)]
    assert counts["just_cleared"] == [(8, 0, 8), (4, 3, 1)]
    assert counts["persistence"] == [(8, 0, 0), (4, 0, 0)]
    states[3400:] = 1 - states[3400:]
    assert set(found) == {"yesterday", "time_of_day", "just_cleared", "persistence", "sensor_limit"}
    for name, changed in answers(states)[1].items():
        assert np.array_equal(changed.due[:3400], found[name].due[:3400])
        assert np.array_equal(changed.forecasts.decision[rows < 3400], found[name].forecasts.decision[rows < 3400])


def test_the_sensor_limit_finds_its_channel_side_and_a_round_level_before_the_scored_period(model, history):
    card, earlier = read_model(model).card, np.arange(29, 3000)

    def limit_of(readings):
        windows = Windows.of(replace(history, readings=readings), card)
        return best_limit(windows, earlier, card.labels.index("Overheat")).text(windows)

    mirrored, spoiled = history.readings * [-1, 1, 1, 1], history.readings.copy()
    spoiled[3010:, 0] = 0
    assert re.fullmatch(r"temperature above 2[4-9](\.\d\d?)?", limit_of(history.readings))
    assert limit_of(mirrored) == limit_of(history.readings).replace("above ", "below -")
    assert limit_of(spoiled) == limit_of(history.readings)


@pytest.mark.parametrize(
    ("own", "spread", "real", "words", "is_better"),
    [
        (0.7, 0.02, "model time_of_day", "The model beats the best simple rule (by the clock).", True),
        (0.62, 0.1, "model time_of_day", "may be chance", False),
        (0.7, np.nan, "model time_of_day", "too short to rule out chance", False),
        (0.6, 0.1, "model time_of_day", "does not beat the best simple rule (by the clock)", False),
        (0.5, 0.02, "time_of_day", "loses to the best simple rule (by the clock)", False),
        (0.5, 0.02, "model", "does not beat the best simple rule", False),
        (0.5, 0.02, "", "Neither the model nor any simple rule", False),
        (np.nan, 0, "", "No verdict", None),
    ],
)
def test_the_verdict_is_against_the_best_baseline(own, spread, real, words, is_better):
    scores = {"model": own, "persistence": 0.1, "time_of_day": 0.6}
    samples = {name: np.full(99, score) for name, score in scores.items()}
    samples["model"] = own + np.linspace(-spread, spread, 99)
    found = judged("F1", scores, samples, real.split(), {"time_of_day": " (by the clock)"})
    assert words in found["verdict"]
    assert found["beats_baselines"] is is_better
    assert is_better is None or f"time of day: F1 {own:.3f} against 0.600; " in found["verdict_figures"]


def test_a_few_faults_give_no_interval(model, history):
    result = evaluate(read_model(model), history.up_to(3072 + 190), whole=False).result
    own = result["methods"]["model"]
    assert 3 <= own["warnings"]["onsets"] <= 5
    assert {*own["warnings"]["intervals"].values(), *own["intervals"].values()} == {None}
    assert result["gain_interval"] is result["macro_f1_gain_interval"] is None


@pytest.mark.parametrize(
    ("every", "warned", "words"),
    [(40, 6, "only a few of them"), (40, 2, "not proven"), (6, 600, "guessing does as well")],
)
def test_warnings_that_mostly_come_true_never_stand_beside_a_bare_no(every, warned, words, model, history):
    states = np.zeros_like(history.states)
    states[50::every] = 1
    windows, due = Windows.of(replace(history, states=states), read_model(model).card), np.zeros(states.shape, bool)
    due[47::every][:warned] = True
    card = WarningScorecard(windows, np.arange(29, len(history) - 10), due)
    fault = {"outlook": "not_foreseeable", "foreseen_by": None, "shortcoming": card.shortcoming(0)}
    (row,) = fault_table({"Jam": fault | {"warnings": card.figures(0)}})[1]
    assert row[4] == "100%"
    assert words in row[-1]


@pytest.mark.parametrize("rate", [0.008, 0.03], ids=["rare", "so common that blind warnings often come true"])
def test_faults_that_come_by_chance_get_no_warnings_and_it_says_so(rate, history, tmp_path):
    random = np.random.default_rng(1)
    states = (random.random((4 * len(history), 2)) < rate).astype(np.float32)
    noise = replace(history, readings=np.tile(history.readings, (4, 1)), states=states)
    shipped = ship(train(noise, TrainingOptions(batches=40)), "int8")
    assert "raises no warnings" in figures_text(shipped.card)
    assert [fault["outlook"] for fault in shipped.card.test["faults"].values()] == ["not_foreseeable"] * 2
    (path := tmp_path / "m.onnx").write_bytes(shipped.content)
    events = watch(path, records_of(noise, len(noise) - 500))
    assert not of_type(events, "warning")
    assert "raises no warnings" in events[1]["message"]


def test_a_fault_earns_a_higher_boundary_by_evidence_and_never_by_warning_at_the_last_moment():
    def boundary(confirmed, lapsed, notice):
        counts = np.column_stack(np.broadcast_arrays(40, confirmed, lapsed, BOUNDARIES)[:3]).astype(int)[:, None]
        trials = BoundaryScores(counts, np.broadcast_to(notice, BOUNDARIES.shape)[:, None], np.array([[40, 40, 400]]))
        return own_boundaries(trials, 0.2, horizon=30)[0]

    fewer_lapses = (60 * (0.9 - BOUNDARIES)).clip(0)
    assert boundary(40, fewer_lapses, 20) > 0.9
    assert 0.4 < boundary(40, fewer_lapses, np.where(BOUNDARIES < 0.6, 20, 2)) < 0.6
    assert boundary(np.where(BOUNDARIES < 0.4, 15, 14), np.where(BOUNDARIES < 0.4, 30, 24), 20) == 0


def test_a_budget_holds_out_of_fold_and_changes_no_alarm(history):
    trained = train(history, TrainingOptions(batches=30))
    rows, announced = trained.out_of_fold.rows, []
    for budget in (0, 0.5, 20):
        limited = within_budgets(trained, TrainingOptions(max_false_warnings=budget))
        due = due_flags(limited.windows.card.warning_rule, limited.begun_by(trained.out_of_fold), limited.windows, rows)
        figures = WarningScorecard(limited.windows, rows, due).figures()
        assert figures["false_per_day"] <= budget
        assert limited.heads is trained.heads
        announced.append(figures["confirmed"])
    assert announced[0] <= announced[1] <= announced[2] > announced[0]


def test_a_checkpoint_takes_a_budget(tmp_path):
    checkpoint = Path(__file__).parents[2] / "released" / "488594a" / "plant1.npz"
    cli("export", "--checkpoint", checkpoint, "--max-false-warnings", 0.2, cwd=tmp_path)
    card = read_model(tmp_path / "plant1.onnx").card
    assert card.training["max_false_warnings"] == 0.2
    assert card.test["warnings"]["confirmed"] > 0


def test_a_backtest_pools_models_that_never_saw_what_they_are_scored_on(history):
    options = TrainingOptions(batches=3)
    result = backtest(history, options, 2, "int8").result
    edges = [int(len(history) * share) for share in (0.4, 0.7)] + [len(history)]
    assert [point["start"] for point in result["backtest"]] == [history.time_text(row) for row in edges[:2]]
    assert result["windows"] == len(history) - edges[0] - 10
    due = np.zeros(history.states.shape, bool)
    for first, end in pairwise(edges):
        shipped = ship(train(history.up_to(first), replace(options, holdout=0)), "int8")
        windows, rows = Windows.of(history, shipped.card), np.arange(first, len(history) - 10)
        due[first:end] = answer_of_file(shipped.content, windows, rows).due[first:end]
    expected = WarningScorecard(windows, np.arange(edges[0], len(history) - 10), due).figures()
    own = result["methods"]["model"]["warnings"]
    assert all(own[key] == expected[key] for key in ("onsets", "confirmed", "lapsed"))
    assert own["onsets"] == (np.diff(history.states[edges[0] - 1 :], axis=0) > 0).sum() > 40


def test_the_backtest_command_retrains_with_the_models_options(plant_arguments, tmp_path):
    flags = ["--batches", 2, "--horizon", 6, "--max-false-warnings", 3, "--seed", 5]
    cli("export", *plant_arguments, *flags, cwd=tmp_path)
    wanted = TrainingOptions(window=30, horizon=6, seed=5, fault_feedback=True, batches=2, max_false_warnings=3)
    assert TrainingOptions.of(read_model(tmp_path / "trend.onnx").card) == wanted
    done = cli("evaluate", "-m", "trend.onnx", *plant_arguments, "--backtest", 2, "--report", "r.html", cwd=tmp_path)
    assert done.stdout.startswith("Of 5")
    assert "by 2 models" in (tmp_path / "r.html").read_text()
    assert "--backtest" in cli("evaluate", *plant_arguments, status=2).stderr
