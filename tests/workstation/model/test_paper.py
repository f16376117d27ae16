"""The network and its losses against the paper's equations, worked out here in plain Python."""

import math

import numpy as np
import pytest
import torch

from mpn_edge.model.deciding.heads import Examples, paper_heads
from mpn_edge.model.fitting import losses
from mpn_edge.model.fitting.fit_paper import grid_of
from mpn_edge.model.networks.network import Embedding, PaperNetwork
from mpn_runtime.model.card import Channel, Fault, ModelCard
from mpn_runtime.model.grid import TimeGrid

G = [[0.5, -1.0], [2.0, 0.25], [-0.5, 1.5]]
Y = [[1, 0], [1, 1], [0, 1]]
OUTPUTS = [[[0.2, 0.1], [0.6, 0.3], [0.1, 0.7]], [[0.4, 0.2], [0.5, 0.6], [0.3, 0.5]]]  # step, window, fault
STEP_LABELS = [[[0, 0], [1, 0], [0, 1]], [[1, 0], [1, 1], [0, 0]]]
W = [1.5, 0.7]


def sigmoid(x):
    return 1 / (1 + np.exp(-x))


def segment_loss(i):
    terms = zip(W, Y[i], G[i], strict=True)
    return -sum(w * y * math.log(sigmoid(g)) + (1 - y) * math.log(1 - sigmoid(g)) for w, y, g in terms)


def stepwise_loss(i):
    pairs = [(STEP_LABELS[t][i][f], OUTPUTS[t][i][f]) for t in range(2) for f in range(2)]
    return sum(true * (1 - o) ** 2 + (1 - true) * o**2 for true, o in pairs) / (2 * 2)


def pair_loss(i, j):
    pairs = [(Y[i][f] == Y[j][f], math.exp(-abs(G[i][f] - G[j][f]))) for f in range(2)]
    return sum(same * (1 - s) ** 2 + (1 - same) * s**2 for same, s in pairs) / 2


def test_the_three_batch_losses():
    own = [segment_loss(i) + stepwise_loss(i) for i in range(3)]
    expected = {
        "base": sum(map(segment_loss, range(3))) / 3,
        "localize": sum(own) / 3,
        "siamese": sum(0.3 * (own[i] + own[j]) + 0.7 * pair_loss(i, j) for i, j in ((0, 1), (0, 2), (1, 2))) / 3,
    }
    g, y, o, steps, w = (torch.tensor(each, dtype=torch.float64) for each in (G, Y, OUTPUTS, STEP_LABELS, W))
    for variant, value in expected.items():
        assert float(losses.batch_loss(variant, Embedding(g, o), y, steps, w, beta=0.3)) == pytest.approx(value)


def test_class_weights_and_the_l2_term():
    labels = torch.tensor([[1, 0, 1], [0, 0, 1], [0, 0, 1], [0, 0, 1]])
    assert losses.class_weights(labels).tolist() == pytest.approx([math.log(4), 1, 0])
    assert float(losses.l2_term([torch.tensor([[1.0, 2.0]]), torch.tensor([[3.0]])], 0.1)) == pytest.approx(0.7)


def paper_network(sensors, context, faults):
    channels = tuple(Channel(f"c{i}", context=i >= sensors) for i in range(sensors + context))
    labels = tuple(Fault(f"F{i}") for i in range(faults))
    plain = {"fault_feedback": False, "fault_history": False, "calendar": False}
    torch.manual_seed(0)
    return PaperNetwork.of(ModelCard("m", TimeGrid(900), channels, labels, 4, 3, preset="paper", **plain))


def test_parameter_count():
    def lstm(units, inputs):
        return 4 * (units**2 + units * inputs + units)

    count = sum(parameter.numel() for parameter in paper_network(30, 24, 6).parameters())
    assert count == lstm(6, 30 + 24 + 6) + lstm(6, 24 + 6) + 6


def test_the_fused_kernel_computes_the_papers_recurrence():
    network, random = paper_network(3, 2, 2), np.random.default_rng(0)
    past, future = random.normal(size=(4, 5)), random.normal(size=(3, 2))
    h = cell = np.zeros(2)
    states = []
    for lstm, inputs in ((network.encoder, past), (network.decoder, future)):
        weights = torch.cat([lstm.recurrent_weights, lstm.input_weights, lstm.feedback_weights], 1).detach().numpy()
        for x in inputs:
            entry, forget, candidate, exit_ = np.split(weights @ np.r_[h, x, h] + lstm.bias.detach().numpy(), 4)
            cell = sigmoid(forget) * cell + sigmoid(entry) * np.tanh(candidate)
            h = sigmoid(exit_) * np.tanh(cell)
            states.append(h)
    g = np.sum(states[4:], axis=0)
    with torch.no_grad():
        output = network(*(torch.tensor(each[:, None], dtype=torch.float32) for each in (past, future)))
    assert np.allclose(output.segment[0], g, atol=1e-6)
    assert np.allclose(output.steps[:, 0], sigmoid(np.array(states[4:])) * sigmoid(g), atol=1e-6)


@pytest.mark.parametrize(("rule", "boundary"), [("threshold", 0.0), ("nearest", 4.5), ("svm", 3.0)])
def test_each_rule_draws_its_own_boundary(rule, boundary):
    scores = np.repeat([0.0, 2.0, 4.0, 12.0], 500)[:, None]
    examples = Examples(scores, scores[:, None], scores > 3, scores[:, None] > 3)
    slope, intercept = paper_heads(examples, rule, localizes=True).segment[:, 0]
    assert -intercept / slope == pytest.approx(boundary, abs=0.02)


def test_grid_sizes():
    assert [len(grid_of(variant)) for variant in ("base", "localize", "siamese")] == [9, 9, 45]
