"""A trained model with its history, for exporting later."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from mpn_edge.data.history import History
from mpn_edge.data.limits import MAX_FILE_BYTES
from mpn_edge.model.deciding.heads import Heads
from mpn_edge.model.deciding.timing import Timing
from mpn_edge.model.inputs.windows import Parts, Windows
from mpn_edge.model.networks.network import new_network
from mpn_edge.model.training import Trained, with_warnings
from mpn_edge.storage.array_file import opened_arrays, write_arrays
from mpn_runtime.arrays import Array
from mpn_runtime.model.card import ModelCard

CHECKPOINT_VERSION = 3
_HEAD_ARRAYS = ("segment", "step", "probability")
_PART_ARRAYS = ("training", "validation", "test")


def save_checkpoint(trained: Trained, path: Path) -> None:
    history = trained.windows.history
    header = {
        "checkpoint_version": CHECKPOINT_VERSION,
        "card": trained.windows.card.to_dict(),
        "facts": trained.facts,
        "start": history.start,
        "steps_need_segment": trained.heads.steps_need_segment,
    }
    assert trained.timing
    arrays = {
        f"{part}.{name}": tensor.numpy()
        for part, module in (("network", trained.network), ("timing", trained.timing))
        for name, tensor in module.state_dict().items()
    }
    arrays |= {f"heads.{name}": getattr(trained.heads, name) for name in _HEAD_ARRAYS}
    arrays |= {f"parts.{name}": getattr(trained.parts, name) for name in _PART_ARRAYS}
    arrays |= {"readings": history.readings, "states": history.states}
    write_arrays(path, header, arrays)


def load_checkpoint(path: Path) -> Trained:
    with opened_arrays(path, "checkpoint", CHECKPOINT_VERSION, "train", MAX_FILE_BYTES) as (header, stored):
        card = ModelCard.from_dict(header["card"])
        network = new_network(card)
        _load_into(network, "network", stored)
        segment, step, probability = (stored[f"heads.{name}"] for name in _HEAD_ARRAYS)
        parts = Parts(*(stored[f"parts.{name}"] for name in _PART_ARRAYS))
        heads = Heads(segment, step, probability, header["steps_need_segment"])
        trained = Trained(network, heads, Windows.of(_history_in(header, stored), card), parts, header["facts"])
        if header["checkpoint_version"] == 1:  # it has no warnings yet, but the history to learn them from
            return with_warnings(trained, header["facts"]["seed"])
        _load_into(timing := Timing(trained.windows.layout.history, card.horizon), "timing", stored)
        return replace(trained, timing=timing)


def history_of_checkpoint(path: Path) -> History:
    with opened_arrays(path, "checkpoint", CHECKPOINT_VERSION, "train", MAX_FILE_BYTES) as (header, stored):
        return _history_in(header, stored)


def _history_in(header: dict[str, Any], stored: Mapping[str, Array]) -> History:
    card = ModelCard.from_dict(header["card"])
    parts = card.channels, stored["readings"], card.faults, stored["states"]
    return History(card.name, card.source, card.grid, header["start"], *parts, simulated=card.simulated)


def _load_into(module: torch.nn.Module, part: str, stored: Mapping[str, Array]) -> None:
    module.load_state_dict({name: torch.tensor(stored[f"{part}.{name}"]) for name in module.state_dict()})
