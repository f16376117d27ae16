"""Trains the default network's encoder-decoder on what the faults' own past leaves.

Its units form separate members, each kept from one fold. They run as one LSTM, so they cost no more than one.
"""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import mse_loss

from mpn_edge.model.fitting.batch_sampler import BatchSampler
from mpn_edge.model.fitting.out_of_fold import OutOfFold
from mpn_edge.model.inputs.windows import evenly
from mpn_edge.model.networks.calibration import cross_entropy, fit_logistic
from mpn_edge.model.networks.loop import run_training
from mpn_edge.model.networks.optimizer import AdamW

_BATCH = 128
_SENSOR_FORECAST_WEIGHT = 3.0
_CHANNEL_DROPOUT = 0.12
_MOST_CHECKED_WINDOWS = 4000


def fit_lstm(out_of_fold: OutOfFold, sampler: BatchSampler, batches: int) -> None:
    network, windows = out_of_fold.network, sampler.windows
    layout = windows.layout
    # Forecasting the sensors teaches the encoder the process from every window, where faults teach from few.
    sensors = np.setdiff1d(np.arange(layout.channels.stop), layout.context)
    forecaster = nn.Linear(len(network.step_weights), max(1, len(sensors)))
    steps_back = np.arange(windows.card.window, 0, -1)[:, None]

    def batch_loss() -> Tensor:
        rows, features, blind_steps = sampler.draw(_BATCH)
        inputs = windows.sequences(rows)
        inputs["past"][..., layout.states][steps_back <= blind_steps] = np.nan
        # Whole channels go missing in a real plant too.
        inputs["past"][:, sampler.random.random(inputs["past"].shape[1:]) < _CHANNEL_DROPOUT] = np.nan
        states = network.decoded(torch.from_numpy(inputs["past"]), torch.from_numpy(inputs["future"]))
        with torch.no_grad():
            base = network.base_by_member(features, len(rows))
        loss = sampler.loss(base, network.corrections_by_member(states), rows, step_weight=1.0)
        if len(sensors):
            coming = network.encoder.scaled(torch.from_numpy(windows.past[windows.ahead(rows).T]))
            loss = loss + _SENSOR_FORECAST_WEIGHT * mse_loss(forecaster(states), coming[..., sensors])
        return loss

    def loss_out_of_fold() -> float:
        rows = evenly(sampler.folds.sample, _MOST_CHECKED_WINDOWS)
        votes, known = out_of_fold.votes_at(rows), windows.known[rows]
        both, labels = np.column_stack([votes.base[known, 0], votes.lstm[known, 0]]), windows.labels[rows][known]
        slope, share, intercept = fit_logistic(both, labels, [1.0, 0.5, 0.0], strength=20.0)
        return cross_entropy(both @ [slope, max(share, 0.1)] + intercept, labels)

    own = [parameter for name, parameter in network.named_parameters() if not name.startswith("shared")]
    optimizer = AdamW([*own, *forecaster.parameters()], 0.007, weight_decay=0.01)
    network.keep_members_apart()
    run_training(network, [optimizer], batches, batch_loss, loss_out_of_fold, "training the LSTM", anneal=True)
