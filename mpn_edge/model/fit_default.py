"""Trains the default network: first the shared path, then the encoder-decoder on what that leaves."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, mse_loss

from mpn_edge.model.calibration import base_rate_logit, cross_entropy, fit_logistic
from mpn_edge.model.cold_starts import cold_starts
from mpn_edge.model.loop import run_training
from mpn_edge.model.network import DefaultNetwork, Embedding, SharedPath, tensors
from mpn_edge.model.windows import Parts, Windows, evenly
from mpn_runtime.arrays import Array

BATCHES = 1500
_SHARED_BATCH, _LSTM_BATCH = 256, 128
_COLD_SHARE = 8  # one example in this many
_ONSETS_FOR_HALF_TRUST = 60
_CORRECTION_PENALTY = 0.05
_SENSOR_FORECAST_WEIGHT = 3.0
_CHANNEL_DROPOUT = 0.12
_MOST_VALIDATION_WINDOWS = 6000


class DefaultTrainer:
    def __init__(self, network: DefaultNetwork, windows: Windows, parts: Parts, seed: int) -> None:
        self._network = network
        self._windows = windows
        self._training = parts.training
        self._validation = evenly(parts.validation, _MOST_VALIDATION_WINDOWS)
        self._random = np.random.default_rng(seed)
        self._cold = cold_starts(windows, parts.training, self._random) if network.shared else None

    def fit(self, batches: int) -> None:
        if self._network.shared:
            self._fit_shared_path(self._network.shared, batches * 2 // 3 + 1)
        else:
            self._set_base_rates()
        self._fit_correction(batches)
        if self._network.shared:
            self._lean_on_persistence(self._network.shared)

    def _draw(self, size: int) -> tuple[Array, Tensor | None, Array]:
        """Rows, their fault features, and for how many steps each is blind to the fault state."""
        rows = self._training[self._random.integers(len(self._training), size=size)]
        blind_steps = np.zeros(size, int)
        if self._cold is None:
            return rows, None, blind_steps
        features = self._windows.fault_features[rows]
        cold = self._random.integers(len(self._cold.rows), size=size // _COLD_SHARE)
        for ordinary, restarted in ((rows, self._cold.rows), (features, self._cold.features)):
            ordinary[: len(cold)] = restarted[cold]
        blind_steps[: len(cold)] = self._cold.blind_steps[cold]
        return rows, torch.from_numpy(features), blind_steps

    def _loss(self, logits: Embedding, rows: Array) -> Tensor:
        labels = torch.from_numpy(self._windows.labels[rows]).float()
        step_labels = torch.from_numpy(self._windows.step_labels(rows)).float().transpose(0, 1)
        known = torch.from_numpy(self._windows.known[rows]).float()
        segment = binary_cross_entropy_with_logits(logits.segment, labels, known)
        return segment + binary_cross_entropy_with_logits(logits.steps, step_labels, known)

    def _fit_shared_path(self, shared: SharedPath, batches: int) -> None:
        def batch_loss() -> Tensor:
            rows, features, _ = self._draw(_SHARED_BATCH)
            return self._loss(shared(features), rows)

        features = torch.from_numpy(self._windows.fault_features[self._validation])
        optimizer = torch.optim.AdamW(shared.parameters(), 0.01, weight_decay=0.2, fused=True)
        run_training(
            shared,
            optimizer,
            batches,
            batch_loss,
            lambda: float(self._loss(shared(features), self._validation)),
            "training on fault history",
            anneal=True,
        )

    def _lean_on_persistence(self, shared: SharedPath) -> None:
        """From a few events a network learns those events, and then fails on the next one."""
        windows, rows = self._windows, evenly(self._training, 50_000)
        onsets = int((np.diff(windows.history.states[self._training], axis=0) > 0).sum())
        is_on = windows.history.states[rows] == 1
        outcomes = np.concatenate([windows.labels[rows][:, None], windows.step_labels(rows)], axis=1).swapaxes(1, 2)
        logits = (
            torch.from_numpy(base_rate_logit(outcomes[among & windows.known[rows]])).float()
            for among in (is_on, ~is_on, np.ones_like(is_on))
        )
        trust = onsets / (onsets + _ONSETS_FOR_HALF_TRUST)
        shared.lean_on_persistence(1 - trust, *logits)
        self._network.scale_correction(trust)

    def _set_base_rates(self) -> None:
        rows = evenly(self._training, 50_000)
        for bias, labels in (
            (self._network.segment_bias, self._windows.labels[rows]),
            (self._network.step_bias, self._windows.step_labels(rows).mean(axis=1)),
        ):
            bias[:] = torch.from_numpy(base_rate_logit(labels))

    def _fit_correction(self, batches: int) -> None:
        network, windows, layout = self._network, self._windows, self._windows.layout
        # Forecasting the sensors teaches the encoder the process from every window, where faults teach from few.
        sensors = np.setdiff1d(np.arange(layout.channels.stop), layout.context)
        forecaster = nn.Linear(len(network.step_weights), max(1, len(sensors)))
        steps_back = np.arange(windows.card.window, 0, -1)[:, None]

        def batch_loss() -> Tensor:
            rows, features, blind_steps = self._draw(_LSTM_BATCH)
            inputs = windows.inputs(rows)
            inputs["past"][..., layout.states][steps_back <= blind_steps] = np.nan
            # Whole channels go missing in a real plant too.
            inputs["past"][:, self._random.random(inputs["past"].shape[1:]) < _CHANNEL_DROPOUT] = np.nan
            states = network.decoded(torch.from_numpy(inputs["past"]), torch.from_numpy(inputs["future"]))
            with torch.no_grad():
                base = network.base(features)
            extra = network.correction(states)
            loss = self._loss(Embedding(base.segment + extra.segment, base.steps + extra.steps), rows)
            loss = loss + _CORRECTION_PENALTY * torch.cat([extra.segment[None], extra.steps]).square().mean()
            if len(sensors):
                coming = network.encoder.scaled(torch.from_numpy(windows.past[windows.ahead(rows).T]))
                loss = loss + _SENSOR_FORECAST_WEIGHT * mse_loss(forecaster(states), coming[..., sensors])
            return loss

        own = [parameter for name, parameter in network.named_parameters() if not name.startswith("shared")]
        optimizer = torch.optim.AdamW([*own, *forecaster.parameters()], 0.007, weight_decay=0.01, fused=True)
        run_training(
            network, optimizer, batches, batch_loss, lambda: self._blend()[1], "training the LSTM", anneal=True
        )
        with torch.no_grad():
            network.scale_correction(self._blend()[0])

    def _blend(self) -> tuple[float, float]:
        """How much of the correction holds up on validation data, and the loss with that much of it."""
        network, scores = self._network, []
        for batch in map(tensors, self._windows.batches(self._validation)):
            extra = network.correction(network.decoded(batch["past"], batch["future"])).segment
            scores.append(torch.stack([network.base(batch.get("history")).segment.expand_as(extra), extra], dim=-1))
        known = self._windows.known[self._validation]
        both, labels = torch.cat(scores).numpy()[known], self._windows.labels[self._validation][known]
        base, extra_weight, intercept = fit_logistic(both, labels, [1.0, 0.5, 0.0], strength=20.0)
        share = float(np.clip(extra_weight / max(base, 0.1), 0.1, 2.0))
        return share, cross_entropy(base * (both[:, 0] + share * both[:, 1]) + intercept, labels)
