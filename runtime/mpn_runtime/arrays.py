"""Array types used across the three packages."""

import binascii
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]

# Arrays that outlive the process, by name, each with the names of the entries along its last axis.
NamedArrays: TypeAlias = dict[str, tuple[tuple[str, ...], Array]]


def row_shifter(array: Array) -> Callable[[], None]:
    """Moves every row up by one. numpy would first copy overlapping rows aside."""
    content, row = array.data.cast("B"), array.strides[0]
    return partial(content.__setitem__, slice(0, -row), content[row:])


def encode_floats(array: Array, level: int = 1) -> str:
    return binascii.b2a_base64(zlib.compress(array.astype("<f4").tobytes(), level), newline=False).decode()


def decode_floats(text: str) -> Array:
    return np.frombuffer(zlib.decompress(binascii.a2b_base64(text)), "<f4")
