"""What the window's summaries add to the logits of a fault that is off: as arrays, and as graph nodes."""

from dataclasses import dataclass

import numpy as np
from onnx import TensorProto

from mpn_export.builder import GraphBuilder
from mpn_export.forests import Forest, add_forest
from mpn_export.summaries import add_summaries, summaries
from mpn_runtime.arrays import Array
from mpn_runtime.features.habit_tables import FEATURES

IS_ON, SINCE_ON = FEATURES.index("on"), FEATURES.index("since_on")
NEVER_SEEN, _USUAL_AGE = 9.6, 4.0  # on the scale of that feature
_LEAST_CHANCE = 0.01
# Libraries round a summary differently by far less than this.
_ROUNDING = 1e-5


def features_of(past: Array, history: Array | None, center: Array, gain: Array) -> Array:
    """The summaries, and then how long ago each fault was on: a repair ends what the window still shows."""
    found = summaries(past, center, gain).reshape(past.shape[1], -1)
    return found if history is None else np.hstack([found, ages_of(history[..., SINCE_ON])])


def ages_of(since_on: Array) -> Array:
    """A fault that a gateway has not yet seen is of unknown age, not of a great one."""
    is_known = (since_on < NEVER_SEEN).astype(np.float32)
    return np.hstack([(since_on - _USUAL_AGE) * is_known, is_known])


def forest_logit(chance: Array) -> Array:
    logits: Array = np.log((chance + _LEAST_CHANCE) / (1 + _LEAST_CHANCE - chance))
    return logits


@dataclass(frozen=True)
class SensorPath:
    """The weights and forests over the window's summaries.

    The last axis of each weight is the faults. One for which nothing was earned has zeros.
    """

    columns: Array  # of `past`, those that it reads
    center: Array
    gain: Array
    weights: Array  # of the features
    bias: Array
    base_weights: Array  # how the logit from the fault's own past changes in the light of the sensors
    forest_weights: Array
    step_slopes: Array  # from what is added for the horizon to what is added for each step
    step_bias: Array
    forest: Forest | None = None

    def features(self, past: Array, history: Array | None) -> Array:
        return features_of(past[..., self.columns], history, self.center, self.gain)

    def added(self, past: Array, history: Array | None, base: Array) -> tuple[Array, Array]:
        """To the logits of the horizon, and to those of the steps."""
        features = self.features(past, history)
        added = features @ self.weights + self.bias + self.base_weights * base
        if self.forest:
            added += self.forest_weights * forest_logit(self.forest.chances(features, len(self.bias)))
        is_off = 1 if history is None else 1 - history[..., IS_ON]
        return added * is_off, (added * self.step_slopes[:, None] + self.step_bias[:, None]) * is_off

    def is_on_an_edge(self, past: Array, history: Array | None) -> Array:
        """For each window, whether rounding may decide which leaf of some tree it reaches."""
        if self.forest is None:
            return np.zeros(past.shape[1], bool)
        features = self.features(past, history)
        return np.asarray((self.forest.leaves(features - _ROUNDING) != self.forest.leaves(features + _ROUNDING)).any(1))


def add_features(graph: GraphBuilder, path: SensorPath, window: int, history: str) -> str:
    """As `SensorPath.features`. `history` is windows x faults x features, or empty."""
    features = add_summaries(graph, graph.columns("past", path.columns, axis=2), path.center, path.gain, window)
    if history:
        since_on = graph.add("Gather", history, np.array(SINCE_ON, np.int64), axis=2)
        is_known = graph.add("Cast", graph.add("Less", since_on, np.array(NEVER_SEEN)), to=TensorProto.FLOAT)
        ages = graph.add("Mul", graph.add("Sub", since_on, np.array(_USUAL_AGE)), is_known)
        features = graph.add("Concat", features, ages, is_known, axis=1)
    return features


def add_sensor_path(
    graph: GraphBuilder, path: SensorPath, features: str, history: str, base: str | Array
) -> tuple[str, str]:
    """As `SensorPath.added`."""
    added = graph.add("Gemm", features, path.weights, path.bias)
    added = graph.add("Add", added, graph.add("Mul", base, path.base_weights))
    if path.forest:
        chance = add_forest(graph, path.forest, features, len(path.bias))
        comes = graph.add("Add", chance, np.array(_LEAST_CHANCE))
        odds = graph.add("Div", comes, graph.add("Sub", np.array(1 + _LEAST_CHANCE), chance))
        added = graph.add("Add", added, graph.add("Mul", graph.add("Log", odds), path.forest_weights))
    steps = graph.add("Add", graph.add("Mul", added, path.step_slopes[:, None]), path.step_bias[:, None])
    if not history:
        return added, steps
    is_off = graph.add("Sub", np.array(1.0), graph.add("Gather", history, np.array(IS_ON, np.int64), axis=2))
    return graph.add("Mul", added, is_off), graph.add("Mul", steps, is_off)
