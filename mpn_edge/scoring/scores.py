"""Classification metrics. Arrays are windows x faults; `weights` count each window, for the bootstrap."""

import numpy as np

from mpn_runtime.arrays import Array

LEAST_POSITIVES = 20


def scored_faults(labels: Array) -> Array:
    """Faults with enough positive windows for a score to mean anything."""
    enough: Array = labels.sum(axis=0) >= LEAST_POSITIVES
    return enough


def _ratio(top: Array, bottom: Array) -> Array:
    ratio: Array = np.divide(top, bottom, out=np.zeros(np.shape(top)), where=np.asarray(bottom) > 0)
    return ratio


def counts_of(decisions: Array, labels: Array) -> Array:
    """3 x faults: hits, calls and positives."""
    return np.array([(decisions & labels).sum(axis=0), decisions.sum(axis=0), labels.sum(axis=0)])


def precision_recall_f1(counts: Array) -> dict[str, Array]:
    hits, calls, positives = counts
    return {
        "precision": _ratio(hits, calls),
        "recall": _ratio(hits, positives),
        "f1": _ratio(2 * hits, calls + positives),
    }


def averages(counts: Array) -> dict[str, float]:
    """Micro and macro precision, recall and F1 over the faults in `counts`."""
    macro, micro = precision_recall_f1(counts), precision_recall_f1(counts.sum(axis=1))
    found = {f"macro_{name}": float(values.mean()) if values.size else np.nan for name, values in macro.items()}
    return found | {f"micro_{name}": float(value) if counts.size else np.nan for name, value in micro.items()}


def macro_f1(decisions: Array, labels: Array) -> float:
    """For choosing between settings: over the faults with enough positives, or failing that with any."""
    decisions, labels = np.asfortranarray(decisions), np.asfortranarray(labels)  # they are summed by column
    return macro_f1_of(counts_of(decisions, labels))


def macro_f1_of(counts: Array) -> float:
    faults = enough if (enough := counts[2] >= LEAST_POSITIVES).any() else counts[2] > 0
    return averages(counts[:, faults])["macro_f1"] if faults.any() else 0.0


def paper_merit(decisions: Array, labels: Array) -> float:
    """Micro plus macro F1, by which the paper chooses hyperparameters."""
    counts = counts_of(decisions, labels)
    if not labels.any():
        return -float(decisions.mean())
    return averages(counts)["micro_f1"] + averages(counts[:, labels.any(axis=0)])["macro_f1"]


class Ranking:
    """One fault's windows sorted by score once, so that average precision is cheap under any weights."""

    def __init__(self, scores: Array, labels: Array, among: Array | None = None) -> None:
        rows = np.arange(len(scores)) if among is None else np.flatnonzero(among)
        self._rows = rows[np.argsort(-scores[rows].astype(np.float64), kind="stable")].astype(np.int32)
        self._labels = labels[self._rows]
        self._tie_ends = np.flatnonzero(np.diff(scores[self._rows].astype(np.float64), append=np.inf)).astype(np.int32)

    def average_precision(self, weights: Array | None = None) -> float:
        """As scikit-learn defines it; NaN without a positive."""
        counted = np.ones(len(self._rows)) if weights is None else weights[self._rows]
        hits, calls = np.cumsum(counted * self._labels)[self._tie_ends], np.cumsum(counted)[self._tie_ends]
        if not len(hits) or not hits[-1]:
            return np.nan
        return float((np.diff(hits, prepend=0) * _ratio(hits, calls)).sum() / hits[-1])


def mean_of(values: list[float] | Array) -> float:
    known = np.asarray(values, float)[~np.isnan(values)]
    return float(known.mean()) if len(known) else np.nan


def calibration(probability: Array, labels: Array) -> dict[str, object]:
    """Brier score, expected calibration error, and the ten bins behind it."""
    probability, labels = probability.ravel().astype(float), labels.ravel()
    bins = np.minimum((probability * 10).astype(int), 9)
    count, said, happened = (np.bincount(bins, weights, 10) for weights in (None, probability, labels))
    return {
        "brier": float(((probability - labels) ** 2).mean()),
        "error": float(abs(said - happened).sum() / len(labels)),
        "bins": [
            {"windows": int(n), "predicted": float(p / n), "observed": float(o / n)}
            for n, p, o in zip(count, said, happened, strict=True)
            if n
        ],
    }
