"""Runs the methods on one history. Each finished method is saved, so an interrupted run resumes."""

import hashlib
import json
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from mpn_edge.comparison import networks, recurrent, shallow
from mpn_edge.comparison.task import MethodResult, Task
from mpn_edge.data.history import History
from mpn_edge.data.load import load_history
from mpn_edge.data.request import DataRequest
from mpn_edge.display.progress import say
from mpn_edge.evaluation.evaluate import without_nan
from mpn_edge.scoring.scores import averages, counts_of
from mpn_edge.storage.atomic import atomic_write, make_folder
from mpn_runtime.arrays import Array
from mpn_runtime.errors import UsageError, require_extra
from mpn_runtime.text.wording import listed, quoted

# Raise it when a method changes, so that saved parts of the old one are not reused.
_PARTS_VERSION = 1
_FROM_AEON = ("dtw", "shapelet-forest", "minirocket")


def _from_aeon(name: str, task: Task) -> MethodResult:
    answer: MethodResult = getattr(import_module("mpn_edge.comparison.series_methods"), name.replace("-", "_"))(task)
    return answer


METHODS: dict[str, Callable[[Task], MethodResult | dict[str, MethodResult]]] = {
    "mpn-base": partial(networks.paper_network, "base"),
    "mpn-localize": partial(networks.paper_network, "localize"),
    "mpn-siamese": partial(networks.paper_network, "siamese"),
    "feature-phm": shallow.feature_phm,
    "feature-har": shallow.feature_har,
    "svm-rbf": shallow.svm_rbf,
    "ml-lstm": recurrent.ml_lstm,
    "siamese-lstm": recurrent.siamese_lstm,
    **{name: partial(_from_aeon, name) for name in _FROM_AEON},
    "persistence": networks.persistence,
    "mpn-default": networks.default_model,
}


def chosen_methods(text: str) -> tuple[str, ...]:
    names = tuple(name.strip() for name in text.split(",") if name.strip()) or tuple(METHODS)
    for name in set(names) - set(METHODS):
        raise UsageError(f"--methods: there is no {quoted(name)}. There are: {listed(METHODS, 20)}")
    if set(names) & set(_FROM_AEON):
        require_extra("compare")
    return tuple(name for name in METHODS if name in names)


@dataclass(frozen=True)
class Experiment:
    """One comparison of methods."""

    protocol: str
    quick: bool
    seed: int
    methods: tuple[str, ...]
    folder: Path

    def on_plant(self, request: DataRequest) -> dict[str, Any]:
        return self.on_history(load_history(request))

    def on_history(self, history: History) -> dict[str, Any]:
        task = Task.of(history, self.protocol, self.quick, self.seed)
        saved = self.folder / "parts" / self._fingerprint(history)
        make_folder(saved)
        methods: dict[str, Any] = {}
        for number, name in enumerate(self.methods, 1):
            path = saved / f"{name}.json"
            found = _saved_part(path)
            say(f"[{number}/{len(self.methods)}] {name}" + (": done before, resumed" if found else ""))
            if not found:
                found = _run(name, task)
                atomic_write(path, json.dumps(found).encode())
            methods |= found
        return {
            "name": history.name,
            "source": history.source,
            "simulated": history.simulated,
            "windows": {part: len(rows) for part, rows in vars(task.parts).items()},
            "labels": list(task.windows.card.labels),
            "positives": {part: labels.sum(axis=0).tolist() for part, labels in vars(task.labels).items()},
            "methods": methods,
        }

    def _fingerprint(self, history: History) -> str:
        settings = (
            _PARTS_VERSION,
            self.protocol,
            self.quick,
            self.seed,
            history.grid,
            history.start,
            history.channels,
            history.machines,
        )
        digest = hashlib.sha256(repr(settings).encode())
        for array in (history.readings, history.states):
            digest.update(np.nan_to_num(array, nan=-1e30).tobytes())
        return digest.hexdigest()[:16]


def _saved_part(path: Path) -> dict[str, Any]:
    try:
        part = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return part if isinstance(part, dict) else {}


def _run(name: str, task: Task) -> dict[str, Any]:
    started = time.monotonic()
    # One thread: fleets already use every core, and results must not depend on the machine.
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", ".*unsafe cast")  # numba, compiling aeon
        answers = METHODS[name](task)
    seconds = round(time.monotonic() - started, 1)
    named = answers if isinstance(answers, dict) else {name: answers}
    return {key: without_nan(_metrics(answer, task) | {"seconds": seconds}) for key, answer in named.items()}


def _metrics(answer: MethodResult, task: Task) -> dict[str, Any]:
    """Macro figures are over the faults that occur in the test windows; micro figures count every call."""
    labels = task.labels.test

    def scores(decisions: Array, truth: Array) -> dict[str, float]:
        counts = counts_of(decisions.reshape(-1, labels.shape[1]).astype(bool), truth.reshape(-1, labels.shape[1]))
        micro = {key: value for key, value in averages(counts).items() if key.startswith("micro")}
        return averages(counts[:, labels.any(axis=0)]) | micro

    found: dict[str, Any] = dict(scores(answer.decisions, labels))
    found |= {"sees_fault_state": answer.sees_fault_state, "hyperparameters": answer.hyperparameters}
    found["predicted"] = answer.decisions.sum(axis=0).tolist()
    if answer.steps is not None:
        truth = task.windows.step_labels(task.parts.test)
        everywhere = np.broadcast_to(answer.decisions[:, None], truth.shape)
        found |= {"stepwise": scores(answer.steps, truth), "unlocalized": scores(everywhere, truth)}
    return found
