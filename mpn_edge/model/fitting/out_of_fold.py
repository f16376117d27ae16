"""What each part of the default model says of a window, through its member that never learned from it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import torch

from mpn_edge.display.progress import bar
from mpn_edge.model.fitting.fit_learners import LEARNERS, Learners
from mpn_edge.model.inputs.folds import Folds
from mpn_edge.model.networks.network import DefaultNetwork, tensors
from mpn_export.sensor_path import IS_ON, features_of
from mpn_export.threads import in_threads
from mpn_runtime.arrays import Array


class PartLogits(NamedTuple):
    """The logits of each part of the model.

    Each is windows x faults, and then the horizon's logit and each step's; for the learners, one for each.
    """

    base: Array
    lstm: Array
    learners: Array
    is_off: Array  # as far as the model knows


@dataclass
class OutOfFold:
    """The default model's predictions for windows that their member has not seen."""

    network: DefaultNetwork
    folds: Folds
    learners: dict[int, list[Learners]] = field(default_factory=dict)  # by fault, one for each fold

    @property
    def scaling(self) -> tuple[Array, Array]:
        """Center and gain of the channels' columns."""
        encoder, columns = self.network.encoder, self.folds.windows.layout.channels
        return encoder.center.numpy()[columns], encoder.gain.numpy()[columns]

    @torch.no_grad()
    def votes(self, inputs: dict[str, Array], folds: Array, faults: slice = slice(None)) -> PartLogits:
        network, given, own = self.network, tensors(inputs), (np.arange(len(folds)), slice(None), folds)
        history = inputs.get("history")
        base = network.base_by_member(given.get("history"), len(folds), faults)[own].numpy()
        lstm = np.zeros_like(base)
        if network.segment_weights[:, faults].any():
            lstm = network.corrections_by_member(network.decoded(given["past"], given["future"]), faults)[own].numpy()
        learners = np.zeros((*base.shape[:2], len(LEARNERS)), np.float32)
        chosen = enumerate(range(len(network.step_bias))[faults])
        if learned := {place: self.learners[fault] for place, fault in chosen if fault in self.learners}:
            center, gain = self.scaling
            features = features_of(inputs["past"][..., : len(center)], history, center, gain)
            for fold in np.unique(folds):
                for place, by_fold in learned.items():
                    learners[folds == fold, place] = by_fold[fold].logits(features[folds == fold])
        is_off = np.ones(base.shape[:2], np.float32) if history is None else 1 - history[:, faults, IS_ON]
        return PartLogits(base, lstm, learners, is_off)

    def votes_at(self, rows: Array) -> PartLogits:
        windows = self.folds.windows
        pieces = bar(windows.in_batches(rows), "judging the parts", unit=" batches", disable=len(rows) < 10_000)
        found = in_threads(lambda own: self.votes(windows.inputs(own), self.folds.fold_of(own)), pieces)
        return PartLogits(*map(np.concatenate, zip(*found, strict=True)))
