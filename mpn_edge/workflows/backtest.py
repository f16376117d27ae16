"""Trains several models, each without a part of the history, scores each on that part, and pools the counts."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mpn_edge.data.history import History
from mpn_edge.data.limits import DataError
from mpn_edge.data.splits import chosen_split, dealt, failed_machines, places_in_time
from mpn_edge.display.basis_text import giveaway_notes
from mpn_edge.display.progress import say
from mpn_edge.evaluation.evaluate import Evaluation, answers_of, compared, require_faults
from mpn_edge.evaluation.method_output import MethodOutput, joined
from mpn_edge.model.inputs.windows import Windows
from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.training import train
from mpn_edge.workflows.shipping import ship
from mpn_runtime.arrays import Array
from mpn_runtime.model.card import WarningRule

# By time, the first model learns from this share of the history, and all the rest is scored.
_FIRST_SHARE = 0.4


class _Round(NamedTuple):
    """What one round of a backtest learns from."""

    learned: History
    running: Array  # a mask of the rows at which its model is in use
    machines: list[str]  # those that are held out, if it goes by machine
    words: str  # for what it learns from


class _Fold(NamedTuple):
    """One round of a backtest, with its model's answers."""

    round: _Round
    rows: Array
    answers: dict[str, MethodOutput]
    rule: WarningRule | None


def backtest(history: History, options: TrainingOptions, points: int, precision: str) -> Evaluation:
    require_faults(history)
    history = history.spaced_for(options.horizon or history.horizon)
    is_by_machine = chosen_split(history, TrainingOptions.holdout, ()).is_by_machine
    cautions: list[str] = []
    folds: list[_Fold] = []
    for number, each in enumerate((_by_machine if is_by_machine else _by_time)(history, points), 1):
        say(f"[{number}/{points}] training on {each.words}")
        try:
            shipped = ship(train(each.learned, replace(options, holdout=0, test_machines=(), unusual=False)), precision)
        except DataError as error:
            if folds or each.machines or each.running[places_in_time(history).argmax()]:
                raise
            cautions.append(f"no model could be trained on {each.words}, so scoring starts later: {error}")
            continue
        # Windows are counted where they begin, so a fold's last horizon reaches into the next fold.
        windows = Windows.of(history, shipped.card)
        if len(rows := np.flatnonzero((windows.usable & each.running)[: -shipped.card.horizon])):
            answers = answers_of(shipped.content, windows, rows, cautions, each.running)
            folds.append(_Fold(each, rows, answers, shipped.card.warning_rule))
    if not folds:
        raise DataError(f"{history.source} is too short to score at {points} points. Try a smaller --backtest")
    return _pooled(windows, folds, cautions)


def _by_time(history: History, points: int) -> Iterator[_Round]:
    places = places_in_time(history)
    ranked, shares = np.sort(places[history.recorded]), np.linspace(_FIRST_SHARE, 1, points, endpoint=False)
    for first, end in pairwise([*np.unique(ranked[(shares * len(ranked)).astype(int)]).tolist(), np.inf]):
        cut = [each._replace(steps=int((places[each.rows] < first).sum())) for each in history.machines]
        learned = history.with_only([each for each in cut if each.steps] or cut) if cut else history.up_to(first)
        running = (first <= places) & (places < end)
        yield _Round(learned, running, [], f"what precedes {history.period(running)[0]}")


def _by_machine(history: History, points: int) -> Iterator[_Round]:
    """Every machine is scored once."""
    if not 2 <= points <= (failed := sum(failed_machines(history))):
        raise DataError(f"--backtest holds out each machine of {history.source} in turn, so it takes 2 to {failed}")
    order = dealt(history, range(len(history.machines)))
    for held_out in (sorted(order[first::points]) for first in range(points)):
        learned = history.with_only([each for i, each in enumerate(history.machines) if i not in held_out])
        names = [history.machines[i].name for i in held_out]
        yield _Round(learned, np.isin(history.owners, held_out), names, f"all but {len(names):,} of the machines")


def _pooled(windows: Windows, folds: list[_Fold], cautions: list[str]) -> Evaluation:
    """By time, as a gateway would fare whose model is replaced at each point."""
    rows, running = [fold.rows for fold in folds], [fold.round.running for fold in folds]
    answers = {name: joined([fold.answers[name] for fold in folds], rows, running) for name in folds[0].answers}
    if silent := sum(bool(fold.rule and fold.rule.is_silent) for fold in folds):
        cautions.append(f"{silent} of the {len(folds)} models raise no warnings, as none held up in their histories")
    cautions += giveaway_notes(windows.card.training)
    evaluation = compared(windows, np.sort(np.concatenate(rows)), answers, cautions)
    evaluation.result["backtest"] = [
        {
            "start": windows.history.period(fold.round.running)[0],
            "warning_boundary": fold.rule and fold.rule.boundary,
            **({"machines": fold.round.machines} if fold.round.machines else {}),
        }
        for fold in folds
    ]
    return evaluation
