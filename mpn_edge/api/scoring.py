"""`evaluate` and `predict`. Both run the exported file, one window at a time, as a gateway does."""

import copy
import os
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mpn_edge.api.arguments import FilePath, path_of
from mpn_edge.api.python_terms import python_terms, with_arguments
from mpn_edge.api.reading import History, ReadingWarning, steps_of, times_of
from mpn_edge.data import history as data
from mpn_edge.data.findings import Findings
from mpn_edge.evaluation import evaluate as evaluating
from mpn_edge.evaluation.episodes import watch
from mpn_edge.evaluation.evaluation_text import evaluation_text
from mpn_edge.evaluation.method_output import run_file
from mpn_edge.model.inputs.alignment import aligned
from mpn_edge.model.inputs.windows import Windows
from mpn_edge.model.options import TrainingOptions, checked
from mpn_edge.storage.atomic import atomic_write
from mpn_runtime import Monitor
from mpn_runtime.errors import UsageError
from mpn_runtime.model.model_file import ModelFile

if TYPE_CHECKING:
    from mpn_edge.api.training import Model


class Evaluation:
    """A model's figures beside the baselines'. It prints as `mpn-edge evaluate` does."""

    def __init__(self, evaluation: evaluating.Evaluation) -> None:
        self._evaluation = evaluation

    @property
    def verdict(self) -> str:
        return str(self._evaluation.result["verdict"])

    @property
    def methods(self) -> pd.DataFrame:
        """The overall figures, with a row for the model and for each baseline."""
        return _table(self._evaluation.result["methods"], "method")

    @property
    def faults(self) -> pd.DataFrame:
        """The model's figures, with a row for each fault."""
        return _table(self._evaluation.result["methods"].get("model", {}).get("faults", {}), "fault")

    @property
    def machines(self) -> pd.DataFrame:
        """The model's warnings, with a row for each scored machine of a family."""
        return _table({name: {"warnings": own} for name, own in self._evaluation.result["machines"].items()}, "machine")

    @property
    def episodes(self) -> pd.DataFrame:
        """Those of unusual behaviour in the scored period, with a row for each."""
        episodes = copy.deepcopy((self._evaluation.result["unusual"] or {}).get("list", []))
        return pd.DataFrame(episodes or {key: [] for key in ("began", "ended", "seconds", "highest_score", "channels")})

    def to_dict(self) -> dict[str, Any]:
        """What `mpn-edge evaluate --json` prints."""
        return copy.deepcopy(self._evaluation.result)

    def write_report(self, path: FilePath) -> None:
        """Write one self-contained HTML page."""
        from mpn_edge.evaluation.report import report_page  # matplotlib takes a while to load

        with python_terms():
            atomic_write(path_of("path", path), report_page(self._evaluation).encode())

    def __repr__(self) -> str:
        return with_arguments(evaluation_text(self._evaluation.result))


def _table(rows: dict[str, dict[str, Any]], index: str) -> pd.DataFrame:
    """The warnings' figures come first, each named `warning_...`."""

    def flat(row: dict[str, Any], prefix: str = "") -> dict[str, Any]:
        nested = ("faults", "intervals", "calibration", "warnings")
        return {prefix + key: np.nan if value is None else value for key, value in row.items() if key not in nested}

    by_name = {name: flat(row["warnings"] or {}, "warning_") | flat(row) for name, row in rows.items()}
    return pd.DataFrame(list(by_name.values()), pd.Index(list(by_name), name=index))


def evaluate(
    model: "FilePath | Model | None", history: History, *, whole: bool = False, backtest: int | None = None
) -> Evaluation:
    """Score a model, or a model file, on the part of `history` that follows its training, beside the baselines.

    With `whole`, on all of it. With `backtest`, a model with the same options (for None, the default ones) is trained
    at that many points in time, and scored on what follows each. A family with enough machines is parted into that
    many groups instead, and each is scored by a model of the others. Raises MpnError.
    """
    with python_terms():
        if backtest is None:
            if model is None:
                raise UsageError("name the model with --model FILE, or train some along the history with --backtest N")
            file = _file_of(model)
            return Evaluation(evaluating.evaluate(file, _in_terms_of(file, history), whole))
        if whole:
            raise UsageError("--whole and --backtest each choose the period to score. Give one of them")
        from mpn_edge.model.networks.loop import own_torch_state
        from mpn_edge.workflows import backtest as backtesting

        points, steps, options, precision = checked("backtest", backtest), steps_of(history), TrainingOptions(), "int8"
        if model is not None:
            file = _file_of(model)
            if not file.card.faults:
                raise UsageError("--backtest scores warnings, and this model knows no faults. Leave it out")
            steps, options = _in_terms_of(file, history), TrainingOptions.of(file.card)
            precision = "fp32" if file.card.precision == "fp32" else "int8"
        with own_torch_state():
            return Evaluation(backtesting.backtest(steps, options, points, precision))


def predict(model: "FilePath | Model", history: History) -> pd.DataFrame:
    """The probability that each fault is on within the horizon: a row for each step, a column for each fault.

    A row uses nothing later than its own step, and equals what a gateway says there. It is NaN where a gateway says
    nothing: in the first window, and after a whole window without input. A model that knows no faults gives one
    column, `unusual`: its score, for which 1 is the limit of normal. Raises MpnError.
    """
    with python_terms():
        file = _file_of(model)
        card, steps = file.card, _in_terms_of(file, history)
        if not steps.faults:
            steps = replace(
                steps, faults=card.faults, states=np.full((len(steps), len(card.faults)), np.nan, np.float32)
            )
            if card.fault_feedback:
                message = "the history has no faults, which this model reads too. Its forecasts are weaker without them"
                warnings.warn(message, ReadingWarning, stacklevel=2)
        windows = Windows.of(steps, card)
        rows = np.flatnonzero(windows.predicted)
        columns = list(card.labels) or ["unusual"]
        found = np.full((len(windows.history), len(columns)), np.nan)
        if card.faults:
            found[rows] = run_file(file.content, windows, rows).probability
        else:
            found[rows, 0] = watch(file.content, windows, rows).scores
    return pd.DataFrame(found[windows.history.steps_left >= 0], times_of(steps), columns)


def _file_of(model: "FilePath | Model") -> ModelFile:
    if isinstance(model, str | os.PathLike):
        return Monitor.load(path_of("model", model)).model
    from mpn_edge.api.training import Model, shipped_of  # PyTorch, which a file does not need

    if not isinstance(model, Model):
        raise UsageError(f"`model` takes a model file's path or what train returns, not {type(model).__name__}")
    shipped = shipped_of(model)
    return ModelFile(shipped.card, "", shipped.content)


def _in_terms_of(file: ModelFile, history: History) -> data.History:
    steps = aligned(replace(steps_of(history), findings=Findings()), file.card)
    for note in steps.findings.notes:
        warnings.warn(with_arguments(note), ReadingWarning, stacklevel=3)
    return steps
