"""Copies arrays and steps to and from JSON. Entries are matched by name, so another model can take over what fits."""

import binascii
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mpn_runtime.arrays import NamedArrays
from mpn_runtime.model.card import Channel, ModelCard
from mpn_runtime.stream.assembly import Step


def dump_arrays(arrays: NamedArrays) -> dict[str, Any]:
    return {
        key: {
            "names": names,
            "shape": array.shape,
            "type": array.dtype.str,
            "bytes": binascii.b2a_base64(array.tobytes(), newline=False).decode(),
        }
        for key, (names, array) in arrays.items()
    }


def load_arrays(arrays: NamedArrays, dumped: dict[str, Any]) -> None:
    for key, (names, array) in arrays.items():
        if key not in dumped:
            continue
        stored = np.frombuffer(binascii.a2b_base64(dumped[key]["bytes"]), dumped[key]["type"])
        stored = stored.reshape(dumped[key]["shape"])
        if key == "past":  # windows of two lengths share their newest rows
            rows = min(len(array), len(stored))
            array, stored = array[-rows:], stored[-rows:]
        if stored.shape[:-1] == array.shape[:-1]:
            position = {name: i for i, name in enumerate(dumped[key]["names"])}
            kept = [i for i, name in enumerate(names) if name in position]
            array[..., kept] = stored[..., [position[names[i]] for i in kept]]


def columns_of(card: ModelCard) -> dict[str, Any]:
    """What it takes to understand this model's steps."""
    return {
        "channels": [[channel.name, list(channel.categories)] for channel in card.channels],
        "faults": list(card.labels),
    }


def load_steps(card: ModelCard, steps: list[Any], columns: dict[str, Any] | None) -> Iterator[Step]:
    """`columns` are those that the steps were saved with, if they may be others."""
    if columns is None or columns == columns_of(card):
        yield from (Step(number, readings, states, tuple(gone)) for number, readings, states, gone in steps)
        return
    old = [
        Channel(name, kind="category" if own else "number", categories=tuple(own)) for name, own in columns["channels"]
    ]
    for number, readings, states, gone in steps:
        values = {each.name: each.spelled(value) for each, value in zip(old, readings, strict=True) if value == value}
        state_of, lost = dict(zip(columns["faults"], states, strict=True)), {old[i].name for i in gone}
        yield Step(
            number,
            [channel.coded(values[channel.name]) if channel.name in values else math.nan for channel in card.channels],
            [state_of.get(label, math.nan) for label in card.labels],
            tuple(i for i, channel in enumerate(card.channels) if channel.name in lost),
        )
