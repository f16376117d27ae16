"""From a history to what is normal in it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpn_edge.data.history import all_missing
from mpn_edge.data.limits import DataError
from mpn_edge.data.splits import Split
from mpn_edge.model.inputs.windows import Windows
from mpn_edge.model.normal.fit_groups import fit_groups
from mpn_edge.model.normal.periods import away_from_faults, named_periods, period_numbers
from mpn_edge.model.normal.remarks import fit_remarks, period_remarks
from mpn_edge.model.options import TrainingOptions
from mpn_export.normal import LEAST_REACH, REACH, Normal
from mpn_runtime.arrays import Array
from mpn_runtime.model.card import UnusualRule
from mpn_runtime.text.wording import listed

# An episode begins above the limit and ends below it, so that a score near the limit does not chatter.
RULE = UnusualRule(begins_above=1.25, begins_after=3, ends_after=10, relapse_within=10, most_doublings=5)
LEAST_STEPS = 50
_MOST_WINDOWS, _MOST_VALUES = 12_000, 30_000_000
_IN_A_ROW = 8  # a sample keeps neighbours together, to tell what lasts from a spike


@dataclass(frozen=True)
class LearnedNormal:
    """What is normal in a history."""

    groups: Normal = ()
    facts: dict[str, Any] = field(default_factory=dict)  # for the model card


def learn_normal(windows: Windows, split: Split, options: TrainingOptions) -> LearnedNormal:
    """Raises DataError where there is too little to learn from."""
    history, card = windows.history, windows.card
    if card.window < LEAST_REACH:
        raise DataError(f"it takes a --window of at least {LEAST_REACH} steps to judge what is unusual")
    periods = named_periods(history, options.normal)
    # Periods that the user named go before a split by time.
    is_known = split.learned | bool(periods and not split.is_by_machine)
    among = is_known & ~all_missing(windows.past[: len(history), windows.layout.channels])
    among &= period_numbers(history, periods) > 0 if periods else True
    is_normal, common = away_from_faults(history, among, is_known, card.horizon)
    if len(rows := np.flatnonzero(is_normal)) < LEAST_STEPS:
        where = (" in the periods of --normal" if periods else "") + (" away from the faults" if history.faults else "")
        raise DataError(
            f"{history.source} has {len(rows)} steps to learn from{where}. It takes {LEAST_STEPS} to learn what is "
            f"normal, and better some hundred. {'Name' if periods else 'Export'} a longer period"
        )
    sample = _sample(rows, min(_MOST_WINDOWS, _MOST_VALUES // (REACH * len(windows.layout.channel_columns))))
    fitted = fit_groups(_windows_within(windows, sample, is_normal), period_numbers(history, periods)[sample])
    if not fitted:
        raise DataError(
            f"no channel of {history.source} varies in the normal period, so nothing shows what is normal. "
            "'mpn-edge check' shows how they were read"
        )
    notes = period_remarks(windows, rows) + fit_remarks(windows, sample, fitted)
    if common:
        notes.append(f"these faults are so common that the time around them counts as normal: {listed(common)}")
    telling = np.concatenate([each.telling for each in fitted])
    facts = {
        "steps": len(rows),
        "periods": periods,
        "regimes": max(len(each.group.spread.limit) for each in fitted),
        "told_by": list(dict.fromkeys(card.channels[i].name for i in windows.layout.channel_of_column[telling])),
        "notes": notes,
    }
    return LearnedNormal(tuple(each.group for each in fitted), facts)


def beside_faults(windows: Windows, split: Split, options: TrainingOptions) -> LearnedNormal:
    """A model of faults does without it where it must, unless the user has named the normal periods."""
    if options.unusual is False:
        return LearnedNormal(facts={"is_left_out": True})
    if not options.normal and (options.preset == "paper" or not windows.card.channels):
        return LearnedNormal()
    try:
        return learn_normal(windows, split, options)
    except DataError as error:
        if options.normal:
            raise
        return LearnedNormal(facts={"notes": [f"it does not watch for unusual behaviour: {error}"]})


def _sample(rows: Array, most: int) -> Array:
    if len(rows) <= most:
        return rows
    firsts = np.linspace(0, len(rows) - _IN_A_ROW, most // _IN_A_ROW).astype(int)
    return np.asarray(rows[(firsts[:, None] + np.arange(_IN_A_ROW)).ravel()])


def _windows_within(windows: Windows, rows: Array, is_normal: Array) -> Array:
    """steps x windows x columns, without what lies outside the normal period or belongs to another machine."""
    owners = windows.history.owners
    covered = np.arange(1 - min(REACH, windows.card.window), 1)[:, None] + rows
    past: Array = windows.past[covered.clip(0), windows.layout.channels]
    past[(covered < 0) | ~is_normal[covered.clip(0)] | (owners[covered.clip(0)] != owners[rows])] = np.nan
    return past
