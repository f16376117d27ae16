"""The forms that a classifier's `y` may have, and the way between them and the network's flags."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.exceptions import DataConversionWarning
from sklearn.utils.multiclass import type_of_target

from mpn_runtime.arrays import Array
from mpn_runtime.text.spellings import NO_FAULT_WORDS


@dataclass(frozen=True)
class LabelEncoding:
    """The form that a classifier's `y` has."""

    classes: Array
    event: int | None = None  # of a vector: the place in `classes` of the one that the network looks for

    @classmethod
    def of(cls, y: Any, step_labels: Any) -> "LabelEncoding":
        if y is None:
            raise ValueError("MPNClassifier requires y to be passed, but the target y is None")
        given = np.asarray(y.toarray() if hasattr(y, "toarray") else y)
        is_column = given.ndim == 2 and given.shape[1] == 1
        if is_column and not set(given.ravel().tolist()) <= {0, 1}:
            message = "A column-vector y was passed when a 1d array was expected, and is taken for one"
            warnings.warn(message, DataConversionWarning, stacklevel=4)
        elif given.ndim != 1:
            # scikit-learn's scorers take one or two classes for a binary problem, and would pick or turn a column.
            labels = given.shape[1] if given.ndim > 1 else 0
            return cls(np.arange(labels) if labels > 2 else np.tile([0, 1], (labels, 1)))
        if (kind := type_of_target(given, "y", raise_unknown=True)) == "continuous":
            raise ValueError(f"Unknown label type: {kind}. y must hold classes")
        classes, counts = np.unique(given, return_counts=True)
        if len(classes) != 2:
            raise ValueError(
                ("Only binary classification is supported. " if len(classes) > 2 else "")
                + f"A vector y must hold two classes, not {len(classes)} class{'es' * (len(classes) != 1)}. "
                "Give y a column for each label"
            )
        return cls(classes, _event_among(classes.tolist(), counts, given.ravel(), step_labels))

    @property
    def is_vector(self) -> bool:
        return self.event is not None

    @property
    def sign(self) -> int:
        """By scikit-learn's convention, a positive margin speaks for the second class."""
        return -1 if self.event == 0 else 1

    def as_flags(self, labels: Any, axes: int = 1) -> Any:
        """With an axis of labels after the first `axes`."""
        if self.event is None:
            return labels if hasattr(labels, "toarray") or np.ndim(labels) != axes else np.asarray(labels)[..., None]
        given = np.asarray(labels)
        given = given[..., None] if given.ndim == axes else given
        if unknown := set(given.ravel().tolist()) - set(self.classes.tolist()):
            if axes == 1 or not set(given.ravel().tolist()) <= {0, 1}:
                raise ValueError(f"{unknown.pop()!r} is none of the classes {self.classes.tolist()}")
            return given  # flags for the event
        return given == self.classes[self.event]

    def as_given(self, flags: Array) -> Array:
        if self.event is None:
            return flags.astype(int)
        return self.classes.take(np.where(flags[..., 0], self.event, 1 - self.event))

    def probabilities(self, of_flags: Array) -> Array:
        return of_flags if self.event is None else np.column_stack([1 - of_flags, of_flags])[:, :: self.sign]


def _event_among(classes: list[Any], counts: Array, y: Array, step_labels: Any) -> int:
    if classes in ([0, 1], [-1, 1]):
        return 1
    if step_labels is not None and (steps := np.asarray(step_labels)).shape[:1] == y.shape:
        # A window has the event if any of its steps has.
        fits = [np.array_equal((steps == each).reshape(len(y), -1).any(axis=1), y == each) for each in classes]
        if sum(fits) == 1:
            return fits.index(True)
    are_healthy = [str(each).casefold() in NO_FAULT_WORDS for each in classes]
    return are_healthy.index(False) if sum(are_healthy) == 1 else int(counts[1] <= counts[0])
