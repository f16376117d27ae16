"""The baselines from aeon: DTW neighbours, the shapelet forest and MiniRocket."""

from functools import partial

import numpy as np
from aeon.distances import dtw_pairwise_distance
from aeon.transformations.collection.convolution_based import MiniRocket
from aeon.transformations.collection.shapelet_based import RandomShapeletTransform
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import RidgeClassifierCV
from sklearn.preprocessing import StandardScaler

from mpn_edge.comparison.neighbours import neighbour_counts, votes
from mpn_edge.comparison.shallow import per_label
from mpn_edge.comparison.task import MethodResult, Task
from mpn_runtime.arrays import Array


def dtw_distances(series: Array, training: Array, reach: int) -> Array:
    """`reach` is the paper's warping window, in steps; aeon takes a share of the length, and rounds down."""
    distances: Array = dtw_pairwise_distance(series, training, window=(reach + 0.5) / series.shape[2])
    return distances


def dtw(task: Task) -> MethodResult:
    def distances(reach: int, part: str) -> Array:
        return dtw_distances(getattr(task.padded, part), task.padded.training, reach)

    reaches = task.choices((0, 1, 2), 2)
    candidates = (each for reach in reaches for each in votes(task, {"w": reach}, partial(distances, reach)))
    return task.best(candidates, "dtw", len(reaches) * len(neighbour_counts(task)))


def _varied(task: Task) -> dict[str, Array]:
    """aeon refuses series that are almost, but not quite, constant."""
    return {part: series.round(4).astype(np.float64) for part, series in vars(task.padded).items()}


def shapelet_forest(task: Task) -> MethodResult:
    """Each combination of labels is a class."""
    series = _varied(task)
    combinations, classes = np.unique(task.labels.training, axis=0, return_inverse=True)
    decisions = combinations[np.zeros(len(series["test"]), int)]
    if len(combinations) > 1:
        shapelets = RandomShapeletTransform(n_shapelet_samples=1000, max_shapelets=200, random_state=task.seed)
        distances = shapelets.fit_transform(series["training"], classes.ravel())
        forest = RandomForestClassifier(200, random_state=task.seed).fit(distances, classes.ravel())
        decisions = combinations[forest.predict(shapelets.transform(series["test"]))]
    return MethodResult(decisions, {}, task.windows.card.fault_feedback)


def minirocket(task: Task) -> MethodResult:
    series = _varied(task)
    rocket = MiniRocket(random_state=task.seed).fit(series["training"])
    features = {part: rocket.transform(series[part]) for part in ("training", "test")}
    scaler = StandardScaler().fit(features["training"])
    features = {part: scaler.transform(values) for part, values in features.items()}
    decide = per_label(RidgeClassifierCV(np.logspace(-3, 5, 17)), features, task.labels.training)
    return MethodResult(decide("test"), {}, task.windows.card.fault_feedback)
