from types import SimpleNamespace

import numpy as np
import pytest
from sklearn import metrics

from mpn_edge.evaluation.bootstrap import Bootstrap
from mpn_edge.scoring.alarm_scores import alarm_spans, judge_alarms
from mpn_edge.scoring.scores import Ranking, averages, calibration, counts_of
from mpn_runtime.forecast.alarms import stays_raised


def test_scores_agree_with_scikit_learn():
    random = np.random.default_rng(0)
    labels = random.random((500, 3)) < [0.05, 0.3, 0.6]
    scores = (labels * 0.3 + random.random((500, 3))).round(1)  # with ties
    found = averages(counts_of(scores > 0.7, labels))
    for kind in ("micro", "macro"):
        expected = metrics.precision_recall_fscore_support(labels, scores > 0.7, average=kind)[:3]
        assert [found[f"{kind}_{key}"] for key in ("precision", "recall", "f1")] == pytest.approx(expected)
    weights, among = random.integers(0, 3, 500), random.random(500) < 0.7
    expected = metrics.average_precision_score(labels[among, 1], scores[among, 1], sample_weight=weights[among])
    assert Ranking(scores[:, 1], labels[:, 1], among).average_precision(weights) == pytest.approx(expected)


def test_calibration_error():
    found = calibration(np.array([0.15] * 10 + [0.85] * 10), np.array([1] + [0] * 9 + [1] * 6 + [0] * 4))
    assert found["error"] == pytest.approx((0.05 + 0.25) / 2)


def test_alarms_are_judged_without_point_adjustment():
    #         warned 3 ahead   raised during it   false       too early
    faults = "......###......###.........................###"
    called = "..#######.......##......##.......#############"
    states, decisions = (np.array([mark == "#" for mark in text]) for text in (faults, called))
    rows = np.arange(len(states))
    outcome = judge_alarms(rows, alarm_spans(rows, decisions, decisions * 1.0, 0.5), states.astype(float), horizon=5)
    assert outcome.onsets.tolist() == [6, 15, 43]
    assert (outcome.announced.tolist(), outcome.lead_steps.tolist()) == ([6], [3])
    assert outcome.false_alarms.tolist() == [24, 33]
    assert len(outcome.rows_in_alarm) == called.count("#")


def test_an_alarm_clears_only_well_below_its_threshold():
    probability = np.array([0.1, 0.6, 0.45, 0.55, 0.35, 0.2, 0.45])
    assert alarm_spans(np.arange(7), probability > 0.5, probability, 0.3).tolist() == [[1, 5]]


def test_the_bootstrap_draws_whole_blocks():
    history, card = SimpleNamespace(owners=np.zeros(1000, int)), SimpleNamespace(window=40, horizon=10)
    windows = SimpleNamespace(card=card, history=history, labels=np.ones((1000, 1), bool))
    weights = Bootstrap(np.arange(1000), windows).weights.reshape(-1, 10, 100)
    assert (weights == weights[..., :1]).all()
    assert (weights.sum(axis=(1, 2)) == 1000).all()
    assert weights.std() > 0.5


@pytest.mark.parametrize("seed", range(20))
def test_alarms_are_those_of_a_gateway_that_takes_one_step_at_a_time(seed):
    random = np.random.default_rng(seed)
    rows, probability = random.integers(1, 3, 60).cumsum(), random.random(60)
    decisions, machines = random.random(60) < 0.25, np.sort(random.integers(4, size=60))
    expected = []
    for machine in np.unique(machines):
        is_raised = False
        for i in np.flatnonzero(machines == machine):
            if is_raised and not (is_raised := stays_raised(decisions[i], probability[i], 0.3)):
                expected[-1][1] = rows[i]
            elif not is_raised and (is_raised := decisions[i]):
                expected.append([rows[i], rows[machines == machine][-1] + 1])
    assert alarm_spans(rows, decisions, probability, 0.3, machines).tolist() == expected
