"""Retrains at several points in time, scores what follows each, and pools the counts."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mpn_edge.data.history import History
from mpn_edge.data.limits import DataError
from mpn_edge.data.splits import windows_between
from mpn_edge.display.basis_text import giveaway_notes
from mpn_edge.display.progress import say
from mpn_edge.evaluation.answers import Answer, joined
from mpn_edge.evaluation.evaluate import Evaluation, answers_of, compared, require_faults
from mpn_edge.model.inputs.windows import Windows
from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.training import train
from mpn_edge.workflows.shipping import ship
from mpn_runtime.arrays import Array
from mpn_runtime.model.card import WarningRule

# The first model learns from this share of the history, and all the rest is scored.
_FIRST_SHARE = 0.4


class _Fold(NamedTuple):
    first: int
    rows: Array
    answers: dict[str, Answer]
    rule: WarningRule | None


def backtest(history: History, options: TrainingOptions, points: int, precision: str) -> Evaluation:
    require_faults(history)
    recorded = np.flatnonzero(history.recorded)
    shares = np.linspace(_FIRST_SHARE, 1, points, endpoint=False)
    edges = [*np.unique(recorded[(shares * len(recorded)).astype(int)]).tolist(), len(history)]
    cautions: list[str] = []
    folds: list[_Fold] = []
    for number, (first, end) in enumerate(pairwise(edges), 1):
        say(f"[{number}/{points}] training on what precedes {history.time_text(first)}")
        try:
            shipped = ship(train(history.up_to(first), replace(options, holdout=0)), precision)
        except DataError as error:
            if folds or end == len(history):
                raise
            cautions.append(
                f"no model could be trained at {history.time_text(first)}, so scoring starts later: {error}"
            )
            continue
        # Windows are counted where they begin, so a fold's last horizon reaches into the next fold.
        windows = Windows.of(history.up_to(end + shipped.card.horizon), shipped.card)
        rows = windows_between(windows.usable, first, len(windows.history), shipped.card.horizon)
        if len(rows):
            answers = answers_of(shipped.content, windows, rows, cautions, since=first)
            folds.append(_Fold(first, rows, answers, shipped.card.warning_rule))
    if not folds:
        raise DataError(f"{history.source} is too short to score at {points} points. Try a smaller --backtest")
    return _pooled(windows, folds, cautions)


def _pooled(windows: Windows, folds: list[_Fold], cautions: list[str]) -> Evaluation:
    """As a gateway would fare whose model is replaced at each point."""
    firsts, length = [fold.first for fold in folds], len(windows.history)
    answers = {name: joined([fold.answers[name] for fold in folds], firsts, length) for name in folds[0].answers}
    if silent := sum(bool(fold.rule and fold.rule.is_silent) for fold in folds):
        cautions.append(f"{silent} of the {len(folds)} models raise no warnings, as none held up in their histories")
    cautions += giveaway_notes(windows.card.training)
    evaluation = compared(windows, np.concatenate([fold.rows for fold in folds]), answers, cautions)
    evaluation.result["backtest"] = [
        {"start": windows.history.time_text(fold.first), "warning_boundary": fold.rule and fold.rule.boundary}
        for fold in folds
    ]
    return evaluation
