import json
from dataclasses import replace

import numpy as np
import pytest
import torch

from mpn_edge.comparison.experiment import METHODS
from mpn_edge.comparison.recurrent import contrastive_loss, replicated_target_loss
from mpn_edge.comparison.series_methods import dtw_distances
from mpn_edge.comparison.shallow import svm_rbf
from mpn_edge.comparison.task import Task
from support.processes import cli


def test_every_method_learns_and_a_second_run_resumes(plant_arguments, tmp_path):
    arguments = ["compare", *plant_arguments, "--protocol", "paper", "--quick", "--json", "--output", tmp_path]
    methods = json.loads(cli(*arguments).stdout)["methods"]
    assert set(methods) == {*METHODS, "mpn-base-threshold", "mpn-base-nearest"}
    assert {name for name, each in methods.items() if each["sees_fault_state"]} == {"persistence", "mpn-default"}
    # Predicting every fault always would score about 0.3.
    assert {name: each["macro_f1"] for name, each in methods.items() if each["macro_f1"] < 0.4} == {}
    assert {path.name.removeprefix("trend-paper-") for path in tmp_path.glob("trend-*")} == {
        "results.json",
        "tables.md",
        "difference-from-mpn.png",
        "localization.png",
    }
    next(tmp_path.glob("parts/*/svm-rbf.json")).write_text('{"cut')
    again = cli(*arguments)
    assert json.loads(again.stdout)["methods"] == methods
    assert again.stderr.count("resumed") == len(METHODS) - 1


def test_the_protocols(history):
    random, forward = (Task.of(history, protocol, True, 0).parts for protocol in ("paper", "forward"))
    assert [len(rows) for rows in vars(random).values()] == [500, 100, 400]
    assert len({*random.training, *random.validation, *random.test}) == 1000
    assert forward.training.max() + 10 < forward.validation.min() < forward.validation.max() + 10 < forward.test.min()


def test_baselines_get_mean_padded_sensors_and_the_true_context(history):
    task = Task.of(history, "paper", True, 0)
    series, rows = task.padded.test, task.parts.test
    assert series.shape == (400, 5, 40)
    assert not series[:, [0, 1, 3, 4], 30:].any()
    assert np.array_equal(series[:, 2, -1] > 0, history.readings[rows + 10, 2] == 22)


def test_tuning_chooses_on_validation_alone(history):
    task = Task.of(history, "paper", False, 0)
    other = replace(task, parts=replace(task.parts, test=task.parts.test[:50]))
    chosen = svm_rbf(task).hyperparameters
    assert chosen == svm_rbf(other).hyperparameters
    assert chosen["gamma"] < 0.1


@pytest.mark.filterwarnings("ignore:.*unsafe cast")
def test_the_warping_window_counts_steps():
    spike, later = np.zeros((2, 1, 1, 40), np.float32)
    spike[..., 10] = later[..., 12] = 1
    assert [dtw_distances(spike, later, reach)[0, 0] for reach in (0, 1, 2)] == [2, 2, 0]


def test_the_lstm_baselines_losses():
    logits, labels = torch.tensor([[[0.0], [np.log(3)]]]), torch.tensor([[1.0]])
    expected = 0.4 * (np.log(2) + np.log(4 / 3)) / 2 + 0.6 * np.log(4 / 3)
    assert float(replicated_target_loss(0.4, logits.float(), labels)) == pytest.approx(expected)
    outputs = torch.tensor([[[1.0, 0.0]], [[0.6, 0.8]]])
    assert float(contrastive_loss(0.1, outputs, torch.tensor([[1], [0]]))) == pytest.approx(0.5**2)
