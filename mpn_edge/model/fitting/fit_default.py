"""Trains the default network: first the shared path, then the encoder-decoder on what that leaves."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import mse_loss

from mpn_edge.model.fitting.drawing import CORRECTION_PENALTY, Drawing
from mpn_edge.model.fitting.fit_shared import fit_alone, fit_beside_prior, lean_on_persistence
from mpn_edge.model.inputs.windows import Parts, Windows, evenly
from mpn_edge.model.networks.calibration import base_rate_logit, cross_entropy, fit_logistic
from mpn_edge.model.networks.loop import run_training
from mpn_edge.model.networks.network import DefaultNetwork, Embedding, tensors

BATCHES = 1500
LEAST_ONSETS = 5  # in training, to move away from a prior at all
_LSTM_BATCH = 128
_SENSOR_FORECAST_WEIGHT = 3.0
_CHANNEL_DROPOUT = 0.12
_MOST_SHARE = 4.0


def fit_default(
    network: DefaultNetwork, windows: Windows, parts: Parts, seed: int, batches: int
) -> tuple[float, float]:
    """Returns the shares that the plant's own habits and its sensors have earned."""
    shared, has_validation = network.shared, parts.validation is not parts.training
    if shared and shared.pretrained:
        shared.scale_own(0)
        if windows.onsets(parts.training) < LEAST_ONSETS or not has_validation:
            return 0.0, 0.0
    drawing = Drawing(windows, parts, seed, batches)
    if shared is None:
        _set_base_rates(network, drawing)
        return 0.0, _fit_correction(network, drawing, batches)
    if shared.pretrained is None:
        fit_alone(shared, drawing, batches * 2 // 3 + 1)
        share = _fit_correction(network, drawing, batches)
        network.scale_correction(trust := lean_on_persistence(shared, drawing))
        return trust, share * trust
    habits = fit_beside_prior(shared, shared.pretrained, drawing, batches * 4 // 15 + 1)
    # From a log alone, the LSTM adds nothing to a prior but noise.
    return habits, _fit_correction(network, drawing, batches) if windows.card.channels else 0.0


def _set_base_rates(network: DefaultNetwork, drawing: Drawing) -> None:
    rows, windows = evenly(drawing.training, 50_000), drawing.windows
    network.segment_bias[:] = torch.from_numpy(base_rate_logit(windows.labels[rows]))
    network.step_bias[:] = torch.from_numpy(base_rate_logit(windows.step_labels(rows).mean(axis=1)))


def _fit_correction(network: DefaultNetwork, drawing: Drawing, batches: int) -> float:
    windows, layout = drawing.windows, drawing.windows.layout
    # Forecasting the sensors teaches the encoder the process from every window, where faults teach from few.
    sensors = np.setdiff1d(np.arange(layout.channels.stop), layout.context)
    forecaster = nn.Linear(len(network.step_weights), max(1, len(sensors)))
    steps_back = np.arange(windows.card.window, 0, -1)[:, None]

    def batch_loss() -> Tensor:
        rows, features, blind_steps = drawing.draw(_LSTM_BATCH)
        inputs = windows.inputs(rows)
        inputs["past"][..., layout.states][steps_back <= blind_steps] = np.nan
        # Whole channels go missing in a real plant too.
        inputs["past"][:, drawing.random.random(inputs["past"].shape[1:]) < _CHANNEL_DROPOUT] = np.nan
        states = network.decoded(torch.from_numpy(inputs["past"]), torch.from_numpy(inputs["future"]))
        with torch.no_grad():
            base = network.base(features)
        extra = network.correction(states)
        loss = drawing.loss(Embedding(base.segment + extra.segment, base.steps + extra.steps), rows)
        loss = loss + CORRECTION_PENALTY * torch.cat([extra.segment[None], extra.steps]).square().mean()
        if len(sensors):
            coming = network.encoder.scaled(torch.from_numpy(windows.past[windows.ahead(rows).T]))
            loss = loss + _SENSOR_FORECAST_WEIGHT * mse_loss(forecaster(states), coming[..., sensors])
        return loss

    own = [parameter for name, parameter in network.named_parameters() if not name.startswith("shared")]
    optimizer = torch.optim.AdamW([*own, *forecaster.parameters()], 0.007, weight_decay=0.01, fused=True)
    run_training(
        network, optimizer, batches, batch_loss, lambda: _blend(network, drawing)[1], "training the LSTM", anneal=True
    )
    with torch.no_grad():
        network.scale_correction(share := _blend(network, drawing)[0])
    return share


def _blend(network: DefaultNetwork, drawing: Drawing) -> tuple[float, float]:
    """How much of the correction holds up on validation data, and the loss with that much of it."""
    windows, rows, scores = drawing.windows, drawing.validation, []
    for batch in map(tensors, windows.batches(rows)):
        extra = network.correction(network.decoded(batch["past"], batch["future"])).segment
        scores.append(torch.stack([network.base(batch.get("history")).segment.expand_as(extra), extra], dim=-1))
    known = windows.known[rows]
    both, labels = torch.cat(scores).numpy()[known], windows.labels[rows][known]
    base, extra_weight, intercept = fit_logistic(both, labels, [1.0, 0.5, 0.0], strength=20.0)
    share = float(np.clip(extra_weight / max(base, 0.1), 0.1, _MOST_SHARE))
    return share, cross_entropy(base * (both[:, 0] + share * both[:, 1]) + intercept, labels)
