"""The baselines that treat a window as a flat vector: the two feature ensembles and the RBF SVM."""

from collections.abc import Callable, Iterator
from datetime import datetime
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics.pairwise import euclidean_distances
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from mpn_edge.comparison.task import MethodResult, Task
from mpn_runtime.arrays import Array
from mpn_runtime.model.grid import EPOCH

_GRID = (0.001, 0.01, 0.1, 1.0, 10.0)

Features = dict[str, Array]  # by part
Decider = Callable[[str], Array]


def per_label(estimator: Any, features: Features, labels: Array, probability: bool = False) -> Decider:
    """One classifier for each label. A label that never varies in training keeps its value."""
    models = [clone(estimator).fit(features["training"], y) if 0 < y.sum() < len(y) else bool(y[0]) for y in labels.T]

    @cache
    def decide(part: str) -> Array:
        inputs = features[part]
        return np.column_stack([_output(model, inputs, probability) for model in models])

    return decide


def _output(model: Any, inputs: Array, probability: bool) -> Any:
    if isinstance(model, bool):
        return np.full(len(inputs), model)
    return model.predict_proba(inputs)[:, 1] if probability else model.predict(inputs)


def _flat(task: Task) -> Features:
    return {part: series.reshape(len(series), -1) for part, series in vars(task.padded).items()}


def _vote(members: list[Decider], part: str) -> Array:
    votes: Array = np.mean([member(part) for member in members], axis=0) > 0.5
    return votes


def feature_phm(task: Task) -> MethodResult:
    """Month, weekday, hour, day, time and the observations; boosting, a forest and a logistic regression vote."""

    def calendar(row: int) -> list[float]:
        history = task.windows.history
        moment = EPOCH if history.grid.unit else datetime.fromisoformat(history.time_text(row))
        return [moment.month, moment.weekday(), moment.hour, moment.day, history.indices[row] - history.start]

    dates = {part: np.array([calendar(row) for row in rows]) for part, rows in vars(task.parts).items()}
    scaler = StandardScaler().fit(dates["training"])
    features = {part: np.hstack([scaler.transform(dates[part]), flat]) for part, flat in _flat(task).items()}
    fit = partial(per_label, features=features, labels=task.labels.training, probability=True)
    trees = [
        fit(HistGradientBoostingClassifier(max_features=0.3, max_bins=63, random_state=task.seed)),
        fit(RandomForestClassifier(random_state=task.seed)),
    ]
    grid = task.choices(_GRID, 0.1)
    candidates = (({"C": c}, partial(_vote, [*trees, fit(LogisticRegression(C=c, max_iter=500))])) for c in grid)
    return task.best(candidates, "feature-phm", len(grid))


def feature_har(task: Task) -> MethodResult:
    """Mean, variance, maximum, minimum and the observations; an SVM, the nearest neighbour and a tree vote."""
    flat, window = _flat(task), task.windows.card.window
    features = {
        part: np.hstack([*(f(series[..., :window], axis=2) for f in (np.mean, np.var, np.max, np.min)), flat[part]])
        for part, series in vars(task.padded).items()
    }
    fit = partial(per_label, features=features, labels=task.labels.training)
    others = [fit(KNeighborsClassifier(1)), fit(DecisionTreeClassifier(random_state=task.seed))]
    grid = task.choices(product(_GRID, _GRID), (0.001, 0.001))
    candidates = ((chosen, partial(_vote, [*others, svm])) for chosen, svm in _rbf_svms(features, task, grid))
    return task.best(candidates, "feature-har", len(grid))


def svm_rbf(task: Task) -> MethodResult:
    grid = task.choices(product(_GRID, _GRID), (0.001, 10.0))
    return task.best(_rbf_svms(_flat(task), task, grid), "svm-rbf", len(grid))


def _rbf_svms(
    features: Features, task: Task, grid: list[tuple[float, float]]
) -> Iterator[tuple[dict[str, Any], Decider]]:
    distances = {part: euclidean_distances(each, features["training"], squared=True) for part, each in features.items()}
    for gamma, c in grid:
        kernels = {part: np.exp(-gamma * squared.astype(np.float64)) for part, squared in distances.items()}
        yield {"gamma": gamma, "C": c}, per_label(SVC(C=c, kernel="precomputed"), kernels, task.labels.training)
