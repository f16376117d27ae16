"""The summaries and forests in a graph, against plain arithmetic and scikit-learn."""

import numpy as np
import onnxruntime
import pytest
from onnx import TensorProto
from sklearn.ensemble import ExtraTreesRegressor

from mpn_export.builder import GraphBuilder
from mpn_export.forests import add_forest, converted, joined, on_grid
from mpn_export.summaries import add_summaries, summaries

CENTER, GAIN = np.zeros(3, np.float32), np.ones(3, np.float32)


def run(add, values):
    graph = GraphBuilder()
    graph.add("Identity", add(graph), output="out")
    model = graph.model({"in": list(values.shape)}, {"out": (TensorProto.FLOAT, ["rows", "columns"])})
    return onnxruntime.InferenceSession(model.SerializeToString()).run(None, {"in": values})[0]


def test_summaries_are_levels_unrest_and_trends_that_pass_over_missing_readings():
    steady, climbing, restless = np.full(30, 2.0), np.arange(30) / 30, np.resize([1.0, -1.0], 30)
    steady[[3, 20, 29]] = np.nan
    past = np.sinh(np.column_stack([steady, climbing, restless]))[:, None].astype(np.float32)
    found = summaries(past, CENTER, GAIN)[0].T
    assert found[0] == pytest.approx([2, 2, 2, 2, 0, 0, 0, 0, 0], abs=0.07)
    assert found[1, :2] == pytest.approx([29 / 30, 28 / 30], abs=0.003)
    assert (found[1, 6:] > 0.02).all()
    assert found[2, 3:6] == pytest.approx([0, 2, 2], abs=0.03)
    assert not summaries(past * np.nan, CENTER, GAIN).any()


@pytest.mark.parametrize("window", [2, 30, 400])
def test_the_graph_gives_the_same_summaries_also_of_gaps_and_garbage(window):
    random = np.random.default_rng(0)
    past = random.normal(0, 3, (window, 20, 3)).astype(np.float32)
    for odd, share in ((np.nan, 0.3), (1e29, 0.02), (-np.inf, 0.02)):
        past[random.random(past.shape) < share] = odd
    found = run(lambda graph: add_summaries(graph, "in", CENTER + 1, GAIN * 2, window), past)
    assert np.isfinite(found).all()
    assert found == pytest.approx(summaries(past, CENTER + 1, GAIN * 2).reshape(20, -1), abs=1e-5)


@pytest.mark.parametrize("faults", [1, 3])
def test_joined_forests_give_what_scikit_learn_does(faults):
    features = np.random.default_rng(0).normal(size=(600, 6)).astype(np.float32)
    features[:, 5] = features[:, 5] > 0  # round values must not lie on an edge
    expected, parts = np.zeros((300, faults)), []
    for fault in range(faults):
        own = np.array([fault, 4, 5])
        learned, tried = np.split(on_grid(features[:, own]), 2)
        trees = ExtraTreesRegressor(5, max_leaf_nodes=12, random_state=0).fit(learned, learned.prod(axis=1) > 0)
        expected[:, fault] = trees.predict(tried)
        parts.append(converted(trees, fault, own))
    forest = joined(parts)
    assert forest.chances(features[300:], faults) == pytest.approx(expected, abs=1e-6)
    assert run(lambda graph: add_forest(graph, forest, "in", faults), features[300:]) == pytest.approx(
        expected, abs=1e-6
    )
