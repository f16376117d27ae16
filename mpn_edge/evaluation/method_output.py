"""What a method says of a history, in the one form that is scored."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from mpn_edge.data.history import runs_of
from mpn_edge.display.progress import bar
from mpn_edge.model.deciding.warning_boundary import due_flags
from mpn_edge.model.inputs.windows import Windows
from mpn_export.checks import run_windows
from mpn_export.parts import Forecasts
from mpn_runtime.arrays import Array


@dataclass(frozen=True)
class MethodOutput:
    """One method's forecasts and warnings for a history."""

    forecasts: Forecasts  # for the scored rows
    due: Array | None = None  # for every row of the history, whether a warning is due; None: the method has none
    clear_below: Array | None = None  # for the scored rows; None: an alarm clears as soon as it is not predicted
    limits: tuple[str | None, ...] = ()  # of the sensor limit: each fault's, in words


def run_file(content: bytes, windows: Windows, rows: Array) -> Forecasts:
    return run_windows(
        content, windows.card, map(windows.inputs, bar(windows.in_batches(rows), "scoring", unit=" batches"))
    )


def answer_of_file(content: bytes, windows: Windows, rows: Array, running: Array | bool = True) -> MethodOutput:
    """What a gateway says that has run this file all along, or only at the rows of the mask `running`."""
    card, history = windows.card, windows.history
    run = np.flatnonzero(windows.predicted & windows.period_of(rows)) if card.warning_rule else rows
    forecasts = run_file(content, windows, run)
    clear_below = np.broadcast_to(card.clear_below, (len(rows), len(card.faults)))
    if card.warning_rule is None:
        return MethodOutput(forecasts, None, clear_below)
    due = due_flags(card.warning_rule, forecasts.begun_by, windows, run)
    # A warning that is open at the start delays the next one, so go back to where none can have been open.
    pairs = zip(history.by_machine(np.flatnonzero(windows.predicted & running)), history.by_machine(rows), strict=True)
    waiting, reach = [(before, int(own[0]), int(own[0])) for before, own in pairs if len(own)], 4 * card.horizon
    while waiting := [
        (before, start, first)
        for before, start, first in waiting
        if start > before[0] and not _was_quiet(due[start:first], history.states[start:first], card.horizon)
    ]:
        earlier = np.concatenate([before[(start - reach <= before) & (before < start)] for before, start, _ in waiting])
        due |= due_flags(card.warning_rule, run_file(content, windows, earlier).begun_by, windows, earlier)
        waiting = [(before, max(int(before[0]), start - reach), first) for before, start, first in waiting]
        reach *= 4
    return MethodOutput(_parts_of([forecasts], np.searchsorted(run, rows)), due, clear_below)


def _was_quiet(due: Array, states: Array, horizon: int) -> bool:
    """Whether each fault was on at some time, or had nothing due for a whole horizon."""
    return all(
        (state == 1).any() or np.diff(runs_of(~flags)).max(initial=0) >= horizon
        for flags, state in zip(due.T, states.T, strict=True)
    )


def joined(answers: Sequence[MethodOutput], rows: Sequence[Array], running: Sequence[Array]) -> MethodOutput:
    """One method's answers for these scored rows. Each gives the warnings at the rows of its mask in `running`."""
    due = np.any(
        [each.due & mask[:, None] for each, mask in zip(answers, running, strict=True) if each.due is not None], 0
    )
    order = np.concatenate(rows).argsort()
    levels = [answer.clear_below for answer in answers if answer.clear_below is not None]
    forecasts = _parts_of([each.forecasts for each in answers], order)
    return MethodOutput(forecasts, due, np.concatenate(levels)[order] if levels else None, answers[-1].limits)


def _parts_of(forecasts: Sequence[Forecasts], rows: Array) -> Forecasts:
    names = [field.name for field in fields(Forecasts) if getattr(forecasts[0], field.name) is not None]
    return Forecasts(**{name: np.concatenate([getattr(each, name) for each in forecasts])[rows] for name in names})
