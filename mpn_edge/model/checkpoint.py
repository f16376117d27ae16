"""A trained model with its history, for exporting later. Arrays and JSON in a zip: nothing in it is ever unpickled."""

import io
import json
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from mpn_edge.data.history import History
from mpn_edge.data.limits import MAX_FILE_BYTES
from mpn_edge.model.heads import Heads
from mpn_edge.model.network import new_network
from mpn_edge.model.timing import Timing
from mpn_edge.model.training import Trained, with_warnings
from mpn_edge.model.windows import Parts, Windows
from mpn_edge.storage.atomic import atomic_write
from mpn_runtime.errors import MpnError, reason_of
from mpn_runtime.model.card import ModelCard

CHECKPOINT_VERSION = 2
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
    content = io.BytesIO()
    np.savez_compressed(content, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    atomic_write(path, content.getvalue())


def load_checkpoint(path: Path) -> Trained:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise ValueError("too large")
        with np.load(path, allow_pickle=False) as stored:
            header = json.loads(stored["header"].tobytes())
            if header["checkpoint_version"] > CHECKPOINT_VERSION:
                raise MpnError(f"{path} is a checkpoint of a newer release. Upgrade mpn-edge")
            card = ModelCard.from_dict(header["card"])
            network = new_network(card)
            _load_into(network, "network", stored)
            segment, step, probability = (stored[f"heads.{name}"] for name in _HEAD_ARRAYS)
            parts = Parts(*(stored[f"parts.{name}"] for name in _PART_ARRAYS))
            history = History(
                card.name,
                card.source,
                card.grid,
                header["start"],
                card.channels,
                stored["readings"],
                card.faults,
                stored["states"],
            )
            heads = Heads(segment, step, probability, header["steps_need_segment"])
            trained = Trained(network, heads, Windows.of(history, card), parts, header["facts"])
            if header["checkpoint_version"] == 1:  # it has no warnings yet, but the history to learn them from
                return with_warnings(trained, header["facts"]["seed"])
            _load_into(timing := Timing(card), "timing", stored)
            return replace(trained, timing=timing)
    except OSError as error:
        raise MpnError(f"cannot read the checkpoint {path}: {reason_of(error)}") from error
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, LookupError, TypeError, RuntimeError) as error:
        raise MpnError(f"{path} is damaged or is no mpn-edge checkpoint. 'mpn-edge train' writes them") from error


def _load_into(module: torch.nn.Module, part: str, stored: Any) -> None:
    module.load_state_dict({name: torch.tensor(stored[f"{part}.{name}"]) for name in module.state_dict()})
