"""The paper's network as a scikit-learn estimator."""

import warnings
from numbers import Integral, Real
from typing import Any, ClassVar, Self, get_args

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import check_random_state, check_scalar
from sklearn.utils.validation import check_is_fitted

from mpn_edge.api.targets import LabelEncoding
from mpn_edge.model.deciding.heads import Examples, paper_heads
from mpn_edge.model.fitting.fit_paper import BATCHES, Hyperparameters, fit_paper
from mpn_edge.model.inputs.array_windows import ArrayWindows, flags, shaped
from mpn_edge.model.inputs.windows import Parts
from mpn_edge.model.networks.loop import own_torch_state, seed_torch
from mpn_edge.model.networks.network import PaperNetwork, robust_scaling
from mpn_edge.model.options import Rule, Variant
from mpn_edge.model.training import embeddings_of
from mpn_edge.scoring.scores import paper_merit
from mpn_export.parts import Forecasts
from mpn_runtime.arrays import Array

_WANTS_CONTEXT = {"context": True}


class MPNClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """The multi-label predictive network of Zhang, Jha, Laftchiev and Nikovski, for windows that you cut yourself.

    `X` is windows x steps x inputs, in raw units with NaN for missing. `y` is windows x labels, of 0 and 1: whether
    each label occurs in the steps ahead. One label may also be a vector of two classes. The event is then 1 or True, or
    else the class that is no word for healthy, or else the rarer one. `context` (windows x
    horizon x columns) is what is known of the steps ahead, and `step_labels` (windows x horizon x labels) says in which
    of them each label is on.

    variant: the loss. "localize" and "siamese" need `step_labels`.
    rule: what decides on the embedding: a linear "svm", a "threshold" at zero, or the "nearest" class mean.
    learning_rate, l2, beta: the paper's eta, lambda and beta. Only "siamese" uses beta.
    batches: the most training batches, of 128 windows each.
    horizon: the steps ahead, where neither `context` nor `step_labels` tells.
    validation_fraction: the share of the windows, drawn at random, that chooses when to stop.
    """

    # With scikit-learn's metadata routing, a search hands these on without being asked to.
    __metadata_request__fit: ClassVar = _WANTS_CONTEXT | {"step_labels": True}
    __metadata_request__score = __metadata_request__predict = __metadata_request__predict_proba = _WANTS_CONTEXT
    __metadata_request__transform = __metadata_request__decision_function = _WANTS_CONTEXT

    def __init__(
        self,
        variant: Variant = "base",
        *,
        rule: Rule = "svm",
        learning_rate: float = 0.01,
        l2: float = 0.01,
        beta: float = 0.5,
        batches: int = BATCHES,
        horizon: int = 10,
        validation_fraction: float = 1 / 6,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.variant = variant
        self.rule = rule
        self.learning_rate = learning_rate
        self.l2 = l2
        self.beta = beta
        self.batches = batches
        self.horizon = horizon
        self.validation_fraction = validation_fraction
        self.random_state = random_state

    def fit(
        self, X: ArrayLike, y: ArrayLike, context: ArrayLike | None = None, step_labels: ArrayLike | None = None
    ) -> Self:
        self._check_parameters()
        windows = self._training_windows(X, y, context, step_labels)
        seed = int(check_random_state(self.random_state).randint(2**31))
        rows = np.random.default_rng(seed).permutation(len(windows.past))
        validation, training = np.split(rows, [int(self.validation_fraction * len(rows))])
        parts = Parts(training, validation if len(validation) else training, rows[:0])
        chosen = Hyperparameters(self.learning_rate, self.l2, self.beta)
        with own_torch_state():
            seed_torch(seed)
            network = PaperNetwork(windows.past.shape[2], windows.future.shape[2], windows.labels.shape[1])
            for lstm, values in ((network.encoder, windows.past), (network.decoder, windows.future)):
                lstm.set_scaling(*robust_scaling(values[training].reshape(-1, values.shape[2])))
            fit_paper(network, windows, parts, self.variant, chosen, self.batches, seed)
            found = embeddings_of(network, windows, training)
        examples = Examples(found.segment, found.steps, windows.labels[training], windows.step_labels(training))
        self._heads, self._network = paper_heads(examples, self.rule, localizes=self.variant != "base"), network
        self.n_features_in_, self.horizon_ = windows.past.shape[2], windows.future.shape[1]
        self.n_context_ = 0 if context is None else windows.future.shape[2]
        return self

    def predict(self, X: ArrayLike, context: ArrayLike | None = None) -> Array:
        """windows x labels, of 0 and 1."""
        decisions = self._forecasts(X, context).decision
        return self._target.as_given(decisions)

    def predict_proba(self, X: ArrayLike, context: ArrayLike | None = None) -> Array:
        """windows x labels, calibrated on the training windows. For a vector `y`, a column for each class."""
        probability = self._forecasts(X, context).probability
        return self._target.probabilities(probability.astype(float))

    def decision_function(self, X: ArrayLike, context: ArrayLike | None = None) -> Array:
        """The margins, which are positive where a label is predicted; for a vector `y`, where `classes_[1]` is."""
        margin = self._forecasts(X, context).margin * self._target.sign
        return margin[:, 0] if self._target.is_vector else margin

    def predict_steps(self, X: ArrayLike, context: ArrayLike | None = None) -> Array:
        """windows x horizon x labels, of 0 and 1. With "base", a predicted label fills the horizon, as in the paper."""
        steps = self._forecasts(X, context).steps
        return self._target.as_given(steps)

    def transform(self, X: ArrayLike, context: ArrayLike | None = None) -> Array:
        """The paper's embedding g: windows x labels."""
        return self._embeddings(X, context)[0] * self._target.sign

    def fit_transform(
        self, X: ArrayLike, y: ArrayLike, context: ArrayLike | None = None, step_labels: ArrayLike | None = None
    ) -> Array:
        return self.fit(X, y, context, step_labels).transform(X, context)

    def score(self, X: ArrayLike, y: ArrayLike, context: ArrayLike | None = None) -> float:
        """The mean of micro and macro F1, by which the paper chooses its hyperparameters.

        Of two classes, it is the F1 of the one that is the event.
        """
        decisions = self._forecasts(X, context).decision
        labels = flags("y", self._target.as_flags(y), windows=len(decisions), labels=decisions.shape[1])
        return paper_merit(decisions, labels) / 2

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "horizon_")

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import TransformerTags

        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array, tags.input_tags.allow_nan = False, True, True
        tags.classifier_tags.multi_label, tags.classifier_tags.multi_class = True, False
        tags.target_tags.multi_output = True
        tags.transformer_tags = TransformerTags(preserves_dtype=["float32"])
        return tags

    def _check_parameters(self) -> None:
        for name, choices in (("variant", get_args(Variant)), ("rule", get_args(Rule))):
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} must be one of {choices}, not {getattr(self, name)!r}")
        check_scalar(self.learning_rate, "learning_rate", Real, min_val=0, include_boundaries="neither")
        check_scalar(self.l2, "l2", Real, min_val=0)
        check_scalar(self.beta, "beta", Real, min_val=0, max_val=1)
        check_scalar(self.batches, "batches", Integral, min_val=1)
        check_scalar(self.horizon, "horizon", Integral, min_val=1)
        check_scalar(self.validation_fraction, "validation_fraction", Real, min_val=0, max_val=0.9)

    def _training_windows(self, X: Any, y: Any, context: Any, step_labels: Any) -> ArrayWindows:
        if step_labels is None and self.variant != "base":
            raise ValueError(f'variant="{self.variant}" needs step_labels. Pass them to fit, or use variant="base"')
        past = shaped("X", X, windows=None, steps=None, inputs=None)
        self._target = LabelEncoding.of(y, step_labels)
        self.classes_: Array = self._target.classes
        labels = flags("y", self._target.as_flags(y), windows=len(past), labels=None)
        future = None if context is None else shaped("context", context, windows=len(past), horizon=None, columns=None)
        horizon = None if future is None else future.shape[1]
        if step_labels is None:
            by_step = np.repeat(labels[:, None], horizon or self.horizon, axis=1)
        else:
            given = self._target.as_flags(step_labels, axes=2)
            by_step = flags("step_labels", given, windows=len(past), horizon=horizon, labels=labels.shape[1])
        # An LSTM needs at least one input, even where nothing is known ahead.
        return ArrayWindows(
            past, np.zeros((*by_step.shape[:2], 1), np.float32) if future is None else future, labels, by_step
        )

    def _embeddings(self, X: ArrayLike, context: ArrayLike | None) -> tuple[Array, Array]:
        check_is_fitted(self)
        past = shaped("X", X, windows=None, steps=None, inputs=self.n_features_in_)
        if context is not None and not self.n_context_:
            raise ValueError("context was not given to fit, so this model cannot use it")
        if context is not None:
            future = shaped("context", context, windows=len(past), horizon=self.horizon_, columns=self.n_context_)
        else:
            future = np.full((len(past), self.horizon_, self.n_context_ or 1), np.nan, np.float32)
            if self.n_context_:
                warnings.warn(
                    "fitted with context but called without, so its training mean stands in. In a search, "
                    "sklearn.set_config(enable_metadata_routing=True) hands it on",
                    stacklevel=4,
                )
        with own_torch_state():
            windows = ArrayWindows(past, future, np.empty(0), np.empty(0))
            found = embeddings_of(self._network, windows, np.arange(len(past)))
        return found.segment, found.steps

    def _forecasts(self, X: ArrayLike, context: ArrayLike | None) -> Forecasts:
        embeddings = self._embeddings(X, context)
        return self._heads.forecasts(*embeddings)
