"""A trained model with its history, for exporting later."""

from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeVar

import torch

from mpn_edge.data.checkpoints import CHECKPOINT_VERSION, history_in
from mpn_edge.data.limits import MAX_FILE_BYTES
from mpn_edge.model.deciding.embeddings import Embeddings
from mpn_edge.model.deciding.heads import Heads
from mpn_edge.model.deciding.timing import Timing
from mpn_edge.model.inputs.windows import Parts, Windows
from mpn_edge.model.networks.network import DefaultNetwork, new_network
from mpn_edge.model.normal.learning import LearnedNormal
from mpn_edge.model.training import TrainedModel, with_warnings
from mpn_edge.model.without_faults import AnomalyModel
from mpn_edge.storage.array_file import opened_arrays, packed_arrays
from mpn_edge.storage.replacing import write_keeping_previous
from mpn_export.countdown import Countdown
from mpn_export.forests import Forest
from mpn_export.normal import ColumnGroup, Mahalanobis, Smoother
from mpn_export.sensor_path import SensorPath
from mpn_runtime.arrays import Array
from mpn_runtime.model.card import ModelCard

_HEAD_ARRAYS = ("segment", "step", "probability")
_PART_ARRAYS = ("training", "validation", "test")
_Arrays = TypeVar("_Arrays")


def save_checkpoint(trained: TrainedModel | AnomalyModel, path: Path) -> Path | None:
    """Gives the name under which the file that was there is kept."""
    history = trained.windows.history
    header = {
        "checkpoint_version": CHECKPOINT_VERSION,
        "card": trained.windows.card.to_dict(),
        "facts": trained.facts,
        "start": history.start,
        "machines": history.machines,
        "normal": {"groups": len(trained.normal.groups), "facts": trained.normal.facts},
    }
    arrays = {"readings": history.readings, "states": history.states}
    for i, group in enumerate(trained.normal.groups):
        arrays |= {f"{part}{i}.{name}": array for part, own in vars(group).items() for name, array in vars(own).items()}
    if isinstance(trained, TrainedModel):
        header["steps_need_segment"] = trained.heads.steps_need_segment
        arrays |= _arrays_for_faults(trained)
    return write_keeping_previous(path, packed_arrays(header, arrays))


def _arrays_for_faults(trained: TrainedModel) -> dict[str, Array]:
    assert trained.timing
    arrays = {
        f"{part}.{name}": tensor.numpy()
        for part, module in (("network", trained.network), ("timing", trained.timing))
        for name, tensor in module.state_dict().items()
    }
    arrays |= {f"heads.{name}": getattr(trained.heads, name) for name in _HEAD_ARRAYS}
    arrays |= {f"parts.{name}": getattr(trained.parts, name) for name in _PART_ARRAYS}
    optional = {name: getattr(trained, name) for name in ("out_of_fold", "sensors", "countdown")}
    optional["forest"] = trained.sensors and trained.sensors.forest
    for part, thing in optional.items():
        arrays |= {f"{part}.{name}": getattr(thing, name) for name in _array_names(thing)} if thing else {}
    return arrays


def load_checkpoint(path: Path) -> TrainedModel | AnomalyModel:
    with opened_arrays(path, "checkpoint", CHECKPOINT_VERSION, "train", MAX_FILE_BYTES) as (header, stored):
        card = ModelCard.from_dict(header["card"])
        normal = _normal_in(header, stored)
        if not card.faults:
            return AnomalyModel(Windows.of(history_in(header, stored), card), normal, header["facts"])
        network = new_network(card)
        _load_into(network, "network", stored)
        segment, step, probability = (stored[f"heads.{name}"] for name in _HEAD_ARRAYS)
        parts = Parts(*(stored[f"parts.{name}"] for name in _PART_ARRAYS))
        heads = Heads(segment, step, probability, header["steps_need_segment"])
        if isinstance(network, DefaultNetwork) and (sensors := _stored(SensorPath, "sensors", stored)):
            network.sensors = replace(sensors, forest=_stored(Forest, "forest", stored))
        windows, out_of_fold = Windows.of(history_in(header, stored), card), _stored(Embeddings, "out_of_fold", stored)
        trained = TrainedModel(network, heads, windows, parts, header["facts"], out_of_fold=out_of_fold, normal=normal)
        if header["checkpoint_version"] == 1:  # it has no warnings yet, but the history to learn them from
            return with_warnings(trained, header["facts"]["seed"])
        _load_into(timing := Timing(trained.windows.layout.history, card.horizon), "timing", stored)
        return replace(trained, timing=timing, countdown=_stored(Countdown, "countdown", stored))


def _normal_in(header: dict[str, Any], stored: Mapping[str, Array]) -> LearnedNormal:
    """Before format 5 there was none."""
    own = header.get("normal", {"groups": 0, "facts": {}})

    def arrays(kind: Any, part: str) -> list[Array]:
        return [stored[f"{part}.{name}"] for name in _array_names(kind)]

    groups = (
        ColumnGroup(Smoother(*arrays(Smoother, f"viewer{i}")), Mahalanobis(*arrays(Mahalanobis, f"spread{i}")))
        for i in range(own["groups"])
    )
    return LearnedNormal(tuple(groups), own["facts"])


def _array_names(kind: Any) -> list[str]:
    return [field.name for field in fields(kind) if field.name != "forest"]


def _stored(kind: type[_Arrays], part: str, stored: Mapping[str, Array]) -> _Arrays | None:
    """None for a part that the model does not have, as none had before format 4."""
    if not any(name.startswith(f"{part}.") for name in stored):
        return None
    arrays: dict[str, Any] = {name: stored[f"{part}.{name}"] for name in _array_names(kind)}
    return kind(**arrays)


def _load_into(module: torch.nn.Module, part: str, stored: Mapping[str, Array]) -> None:
    module.load_state_dict({name: torch.tensor(stored[f"{part}.{name}"]) for name in module.state_dict()})
