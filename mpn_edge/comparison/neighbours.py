"""The majority vote of the nearest training windows, for any distance."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from mpn_edge.comparison.task import Task
from mpn_runtime.arrays import Array


def neighbour_counts(task: Task) -> list[int]:
    return task.choices((1, 3, 5, 7, 9), 1)


def votes(
    task: Task, chosen: dict[str, Any], distances_to_training: Callable[[str], Array]
) -> Iterator[tuple[dict[str, Any], Callable[[str], Array]]]:
    """A candidate for each number of neighbours."""

    @cache
    def nearest(part: str) -> Array:
        return np.argsort(distances_to_training(part), axis=1, kind="stable")[:, :9]

    def decide(k: int, part: str) -> Array:
        majority: Array = task.labels.training[nearest(part)[:, :k]].mean(axis=1) > 0.5
        return majority

    return ((chosen | {"k": k}, partial(decide, k)) for k in neighbour_counts(task))
