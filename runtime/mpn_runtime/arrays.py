"""Array types used across the three packages."""

import base64
import zlib
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]

# Arrays that outlive the process, by name, each with the names of the entries along its last axis.
NamedArrays: TypeAlias = dict[str, tuple[tuple[str, ...], Array]]


def encode_floats(array: Array) -> str:
    return base64.b64encode(zlib.compress(array.astype("<f4").tobytes(), 1)).decode()


def decode_floats(text: str) -> Array:
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f4")
