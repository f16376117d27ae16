"""Levels, trends and unrest of each column over the window: as arrays, and as the graph nodes that give the same."""

from functools import cache

import numpy as np
from onnx import TensorProto

from mpn_export.builder import GraphBuilder, whole_numbers
from mpn_runtime.arrays import Array

# Half-lives, for a window of 30 steps. They grow and shrink with it.
_LEVELS, _UNREST = (1, 4, 16), (2, 16)
_LATEST = 0.2  # in steps: next to all weight is on the last reading
# Readings that are long ago fade towards the usual value, as if this much of it had always been read.
_USUAL_WEIGHT = 1e-3
_MOST = 8.0
_MEANS = np.eye(1 + len(_LEVELS) + len(_UNREST), dtype=np.float32)
_MIX = np.vstack([_MEANS, -np.diff(_MEANS[: 1 + len(_LEVELS)], axis=0)])
KINDS = len(_MIX)


@cache
def _filters(window: int) -> Array:
    """The weights of each mean, over the window's values and then the changes between them."""

    def fading(half_life: float, steps: int) -> Array:
        weights = 0.5 ** (np.arange(steps)[::-1] / half_life)
        return np.where(weights > 1e-9, weights / weights.sum(), 0)

    levels = [fading(each, window) for each in (_LATEST, *(life * window / 30 for life in _LEVELS))]
    unrest = [fading(life * window / 30, window - 1) for life in _UNREST]
    rows = [np.pad(levels, ((0, 0), (0, window - 1))), np.pad(unrest, ((0, 0), (window, 0)))]
    return np.vstack(rows).astype(np.float32)


def summaries(past: Array, center: Array, gain: Array) -> Array:
    """From steps x windows x columns to windows x KINDS x columns. Missing readings count for nothing."""
    with np.errstate(invalid="ignore", over="ignore"):
        values = _arcsinh((past - center) * gain).reshape(len(past), -1)
        both = np.concatenate([values, abs(np.diff(values, axis=0))])
    both.clip(-_MOST, _MOST, out=both)
    is_missing, filters, weights = np.isnan(both), _filters(len(past)), np.float32(1)
    if is_missing.any():
        both[is_missing], weights = 0, filters @ ~is_missing
    means = filters @ both / (weights + _USUAL_WEIGHT)
    found: Array = (_MIX @ means).reshape(KINDS, *past.shape[1:]).swapaxes(0, 1)
    return found


def _arcsinh(values: Array) -> Array:
    """Several times as fast as numpy's own. Beyond 1e19 it gives infinity, which is clipped like any wild reading."""
    sizes = abs(values)
    found: Array = np.copysign(np.log(sizes + np.sqrt(sizes * sizes + 1)), values)
    return found


def _add_arcsinh(graph: GraphBuilder, values: str) -> str:
    """Likewise, and several times as fast as the Asinh node."""
    sizes = graph.add("Abs", values)
    root = graph.add("Sqrt", graph.add("Add", graph.add("Mul", sizes, sizes), np.array(1.0)))
    signs = graph.add("Clip", graph.add("Mul", values, np.array(1e30)), np.array(-1.0), np.array(1.0))
    return graph.add("Mul", graph.add("Log", graph.add("Add", sizes, root)), signs)


def add_summaries(graph: GraphBuilder, past: str, center: Array, gain: Array, window: int) -> str:
    """windows x (KINDS x columns)"""
    values = _add_arcsinh(graph, graph.add("Mul", graph.add("Sub", past, center), gain))
    values = graph.add("Reshape", values, whole_numbers(window, -1))
    later, earlier = (graph.add("Slice", values, *map(whole_numbers, ends)) for ends in ((1, window), (0, -1)))
    both = graph.add("Concat", values, graph.add("Abs", graph.add("Sub", later, earlier)), axis=0)
    is_read = graph.add("Cast", graph.add("Equal", both, both), to=TensorProto.FLOAT)
    sums = graph.add("MatMul", _filters(window), graph.add("Clip", graph.filled(both), *map(np.array, (-_MOST, _MOST))))
    means = graph.add("Div", sums, graph.add("Gemm", _filters(window), is_read, np.array([_USUAL_WEIGHT])))
    by_kind = graph.add("Reshape", graph.add("MatMul", _MIX, means), whole_numbers(KINDS, -1, len(center)))
    return graph.add("Flatten", graph.add("Transpose", by_kind, perm=[1, 0, 2]))
