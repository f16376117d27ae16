"""The history that a checkpoint holds."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpn_edge.data.history import History, Machine, Spelling
from mpn_edge.data.limits import MAX_FILE_BYTES
from mpn_edge.scoring.onsets import occurrence_count
from mpn_edge.storage.array_file import opened_arrays
from mpn_runtime.arrays import Array
from mpn_runtime.model.card import ModelCard

CHECKPOINT_VERSION = 5


def history_in(header: dict[str, Any], stored: Mapping[str, Array]) -> History:
    """As training left it."""
    card = ModelCard.from_dict(header["card"])
    parts = card.channels, stored["readings"], card.faults, stored["states"]
    machines = tuple(Machine(*each) for each in header.get("machines", ()))
    return History(
        card.name, card.source, card.grid, header["start"], *parts, simulated=card.simulated, machines=machines
    )


def read_checkpoint(path: Path) -> tuple[History, ModelCard]:
    """The history as a reader would give it, and the card of the model that was trained on it."""
    with opened_arrays(path, "checkpoint", CHECKPOINT_VERSION, "train", MAX_FILE_BYTES) as (header, stored):
        history, card = history_in(header, stored), ModelCard.from_dict(header["card"])
    written = card.ignored, card.code_columns, card.time_columns, card.date_order, card.time_format, card.reading
    history = replace(
        history.with_only(history.machines) if history.machines else history,
        channels=tuple(channel.as_read for channel in card.channels),
        aggregate=card.aggregate,
        window=card.window,
        horizon=card.horizon,
        spelling=Spelling(*written, card.machine_columns),
    )
    _describe(history, path)
    return history, card


def _describe(history: History, path: Path) -> None:
    findings, (first, last) = history.findings, history.period()
    entry = {"path": str(path), "role": "earlier history", "rows": int(history.recorded.sum())}
    findings.files.append(entry | {"format": {"kind": "checkpoint"}, "first_time": first, "last_time": last})
    for channel, column in zip(history.channels, history.readings.T, strict=True):
        known = column[~np.isnan(column)]
        low, high = (float(known.min()), float(known.max())) if len(known) and not channel.categories else (None, None)
        findings.readings[channel.name] = {"count": len(known), "min": low, "max": high, "unit": channel.suffix}
    for fault, column in zip(history.faults, history.states.T, strict=True):
        count = occurrence_count(column)
        counts = {"events": count, "count": count, "steps_on": int((column == 1).sum())}
        rest = {"chattering": False, "standing": False, "left_out": None, "includes": list(fault.aliases)}
        findings.faults.append({"name": fault.label, **counts, **rest})
