"""How soon a fault comes, as the window's summaries tell it: as arrays, and as graph nodes.

The learners say whether it comes within the horizon, and have no more to say once that is sure. This does.
"""

from dataclasses import dataclass

import numpy as np

from mpn_export.builder import GraphBuilder, whole_numbers
from mpn_runtime.arrays import Array


@dataclass(frozen=True)
class Countdown:
    """The weights by which the window's summaries tell how soon a fault comes.

    A fault for which it has earned nothing has zeros, and keeps all of the timing head's logits.
    """

    weights: Array  # the sensor path's features x faults, to the time that is left
    kept: Array  # for each fault, the share of the timing head's logits
    slopes: Array  # faults x horizon, from that time to what is added to each step's logit
    bias: Array

    def applied(self, logits: Array, features: Array) -> Array:
        """`logits` are windows x faults x horizon."""
        left = (features @ self.weights)[..., None]
        return np.asarray(logits * self.kept[:, None] + left * self.slopes + self.bias, np.float32)


def add_countdown(graph: GraphBuilder, countdown: Countdown, logits: str, features: str) -> str:
    """As `Countdown.applied`, but with one row of logits for each fault of each window."""
    faults, horizon = countdown.slopes.shape
    left = graph.add("Reshape", graph.add("MatMul", features, countdown.weights), whole_numbers(-1, faults, 1))
    kept = graph.add("Mul", graph.add("Reshape", logits, whole_numbers(-1, faults, horizon)), countdown.kept[:, None])
    added = graph.add("Add", graph.add("Mul", left, countdown.slopes), countdown.bias)
    return graph.add("Reshape", graph.add("Add", kept, added), whole_numbers(-1, horizon))
