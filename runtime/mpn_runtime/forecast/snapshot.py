"""Copies named arrays to and from JSON. Entries are matched by name, so another model can take over what fits."""

import binascii
from typing import Any

import numpy as np

from mpn_runtime.arrays import NamedArrays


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
