import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.metrics import f1_score
from sklearn.model_selection import GridSearchCV, cross_val_score

from mpn_edge import MPNClassifier

# Label 0 follows a high first input, early in the horizon. Label 1 is on where the context is.
RANDOM = np.random.default_rng(0)
LABELS = RANDOM.random((600, 2)) < 0.35
X = RANDOM.normal(500, 10, (600, 8, 3))
X[:, -4:, 0] += 50 * LABELS[:, :1]
X[RANDOM.random(X.shape) < 0.02] = np.nan
STEPS = LABELS[:, None] & np.array([[1, 0], [1, 0], [0, 1], [0, 1]], bool)
AHEAD = STEPS[..., 1:] * 3.0 + 20


@pytest.fixture(scope="module")
def fitted():
    return MPNClassifier("localize", batches=400).fit(
        X[:400], LABELS[:400], context=AHEAD[:400], step_labels=STEPS[:400]
    )


def test_it_learns_what_and_when_from_windows_and_context(fitted):
    windows, ahead = X[400:], AHEAD[400:]
    decisions, probability = fitted.predict(windows, ahead), fitted.predict_proba(windows, ahead)
    assert f1_score(LABELS[400:], decisions, average=None).min() > 0.95
    assert abs(probability - LABELS[400:]).mean() < 0.1
    assert np.array_equal(decisions, fitted.decision_function(windows, ahead) > 0)
    assert (fitted.predict_steps(windows, ahead) == STEPS[400:]).mean() > 0.9
    f1 = [f1_score(LABELS[400:], decisions, average=kind) for kind in ("micro", "macro")]
    assert fitted.score(windows, LABELS[400:], ahead) == pytest.approx(np.mean(f1))


def test_the_threshold_rule_cuts_the_embedding_at_zero():
    estimator = MPNClassifier(rule="threshold", batches=100)
    embedding = estimator.fit_transform(X, LABELS)
    assert np.array_equal(embedding > 0, estimator.predict(X))
    assert np.array_equal(estimator.predict_steps(X), np.repeat(estimator.predict(X)[:, None], 10, axis=1))


def test_a_clone_is_unfitted_and_fits_the_same(fitted):
    twin = clone(fitted)
    assert is_classifier(twin)
    with pytest.raises(NotFittedError):
        twin.predict(X)
    twin.fit(X[:400], LABELS[:400], context=AHEAD[:400], step_labels=STEPS[:400])
    assert np.array_equal(twin.transform(X, AHEAD), fitted.transform(X, AHEAD))


@pytest.mark.filterwarnings("error")
def test_a_search_hands_context_on_with_routing():
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(MPNClassifier("siamese", batches=150), {"learning_rate": [1e-6, 0.03]}, cv=2)
        search.fit(X, LABELS, context=AHEAD, step_labels=STEPS)
    assert search.best_params_ == {"learning_rate": 0.03}
    assert search.best_score_ > 0.9


def test_a_search_without_routing_takes_scikit_learns_scorers():
    grid = {"learning_rate": [1e-6, 0.03]}
    search = GridSearchCV(
        MPNClassifier("localize", batches=100), grid, scoring="average_precision", cv=2, error_score="raise"
    )
    assert search.fit(X, LABELS, step_labels=STEPS).best_params_ == {"learning_rate": 0.03}


def test_one_label_may_be_a_vector_of_two_classes():
    classes = np.where(LABELS[:, 0], "trip", "fine")
    assert cross_val_score(MPNClassifier(batches=100), X, classes, cv=2, scoring="roc_auc").min() > 0.95
    estimator = MPNClassifier(batches=100).fit(X, classes)
    assert (estimator.predict(X) == classes).mean() > 0.95
    assert estimator.predict_proba(X).sum(axis=1) == pytest.approx(1)


def test_missing_context_is_said(fitted):
    with pytest.warns(UserWarning, match="called without"):
        fitted.predict(X)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda _: MPNClassifier("localize").fit(X, LABELS), "needs step_labels"),
        (lambda _: MPNClassifier("deep").fit(X, LABELS), "variant must be"),
        (lambda _: MPNClassifier(l2=-1).fit(X, LABELS), "l2"),
        (lambda _: MPNClassifier().fit(X[:, 0], LABELS), r"X must have the shape \(windows, steps, inputs\)"),
        (lambda _: MPNClassifier().fit(X, LABELS[1:]), r"y must have the shape \(600 windows"),
        (lambda _: MPNClassifier().fit(X, LABELS * 2), "only 0 and 1"),
        (lambda _: MPNClassifier().fit(X, LABELS, AHEAD, STEPS[:, 1:]), "step_labels .* 4 horizon"),
        (lambda fitted: fitted.predict(X[..., :2], AHEAD), "3 inputs"),
        (lambda fitted: fitted.predict(X * np.inf, AHEAD), "infinite"),
    ],
)
def test_wrong_arrays_and_parameters_are_named(call, words, fitted):
    with pytest.raises(ValueError, match=words):
        call(fitted)
