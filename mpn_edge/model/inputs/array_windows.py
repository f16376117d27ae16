"""Windows that a researcher has cut, checked and served as the paper's training takes them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpn_runtime.arrays import Array

_BATCH = 2048


@dataclass(frozen=True)
class ArrayWindows:
    """Labelled windows that are given as arrays."""

    past: Array  # windows x steps x inputs
    future: Array  # windows x horizon x context
    labels: Array
    by_step: Array  # windows x horizon x labels

    def step_labels(self, rows: Array) -> Array:
        labels: Array = self.by_step[rows]
        return labels

    def inputs(self, rows: Array) -> dict[str, Array]:
        return {name: np.ascontiguousarray(getattr(self, name)[rows].swapaxes(0, 1)) for name in ("past", "future")}

    def batches(self, rows: Array) -> Iterator[dict[str, Array]]:
        return (self.inputs(rows[first : first + _BATCH]) for first in range(0, len(rows), _BATCH))


def shaped(name: str, values: Any, **sizes: int | None) -> Array:
    """`values` as floats, with an axis for each of `sizes`. None allows any length but 0."""
    if hasattr(values, "toarray") and len(sizes) != 2:
        raise ValueError(f"{name} has {len(sizes)} axes, so sparse input is not supported")
    try:
        array = np.asarray(values.toarray() if hasattr(values, "toarray") else values)
        array = array if np.iscomplexobj(array) else array.astype(np.float32, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None
    if np.iscomplexobj(array):
        raise ValueError(f"Complex data not supported: {name} must be an array of real numbers")
    wanted = list(sizes.values())
    if (
        array.ndim != len(wanted)
        or not array.size
        or any(w not in (None, n) for w, n in zip(wanted, array.shape, strict=True))
    ):
        shape = ", ".join(axis if size is None else f"{size} {axis}" for axis, size in sizes.items())
        raise ValueError(
            f"{name} must have the shape ({shape}), not {array.shape}" + (". Reshape your data" if array.size else "")
        )
    if np.isinf(array).any():
        raise ValueError(f"{name} holds infinite values. Write NaN for a missing one")
    return array


def flags(name: str, values: Any, **sizes: int | None) -> Array:
    array = shaped(name, values, **sizes)
    if not np.isin(array, (0, 1)).all():
        raise ValueError(f"{name} must hold only 0 and 1")
    return array.astype(bool)
