"""Splits a history for training, refuses one that cannot be learned from, and notes what it cannot teach."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpn_edge.data.history import History
from mpn_edge.data.limits import DataError
from mpn_edge.data.splits import Split, chosen_split, length_problem, steps_to_split
from mpn_edge.model.fitting.describe import draft_card, with_training_facts
from mpn_edge.model.inputs.windows import Parts, Windows
from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.prior import Prior
from mpn_runtime.text.wording import listed

_LEAST_WINDOWS = 10


def prepare(history: History, options: TrainingOptions) -> tuple[Windows, Split, list[str]]:
    if not history.faults:
        raise DataError(f"{history.source} names no faults. Add --faults FILE or --fault-columns A,B")
    sizes, has_prior = (options.window or history.window, options.horizon or history.horizon), options.has_prior
    if problem := length_problem(history, *sizes, options.holdout, has_prior):
        raise DataError(f"{history.source}: {problem}")
    history = history.spaced_for(sizes[1])
    split = chosen_split(history, options.holdout, options.test_machines)
    if history.recorded.sum() < steps_to_split(*sizes, options.holdout):
        split = split.only_training()
    windows, notes = described(history, options, split, split.training_end)
    return windows, split, notes


def described(history: History, options: TrainingOptions, split: Split, end: int) -> tuple[Windows, list[str]]:
    """With a card that is judged on the rows before the place `end`, and notes for the user."""
    training = split.places < end if history.machines else slice(end)
    card, notes = draft_card(history, options, training)
    windows = Windows.of(history, card)
    columns, slots = (each[: len(history)][training] for each in (windows.past, windows.week_slots))
    return windows.with_card(with_training_facts(card, columns, slots)), notes


def parts_to_learn_from(windows: Windows, split: Split) -> tuple[Parts, Split]:
    parts = windows.parts(split)
    if windows.card.prior and min(len(parts.training), len(parts.validation)) < _LEAST_WINDOWS:
        # The prior alone must do. As no network learns from these windows, they can also check the export.
        split = split.only_training()
        parts = replace(parts := windows.parts(split), validation=parts.training)
    _require_examples(windows, parts, split)
    return parts, split


def _require_examples(windows: Windows, parts: Parts, split: Split) -> None:
    history = windows.history
    if min(len(parts.training), len(parts.validation)) < _LEAST_WINDOWS:
        raise DataError(
            f"{history.source}: only {len(parts.training)} training and {len(parts.validation)} validation windows "
            "have both inputs and a known fault state. 'mpn-edge check' shows the gaps; --start and --end pick a period"
        )
    if windows.card.prior and not (history.states == 1).any():
        raise DataError(
            f"{history.source}: no fault occurs from {' to '.join(history.period())}. "
            "'mpn-edge check' shows how the faults were read; if that is right, export a period with a fault"
            + (", or leave the faults out to watch for unusual behaviour alone" if history.channels else "")
        )
    if split.is_by_machine and not (history.states[split.learned] == 1).any():
        raise DataError(f"{history.source}: every fault is on a machine of the test. Name others with --test-machines")
    if not (windows.card.prior or windows.labels[np.concatenate([parts.training, parts.validation])].any()):
        raise DataError(
            f"{history.source}: no fault occurs from {' to '.join(history.period(split.learned))}, the period to "
            "learn from. Export a period with faults, or try --holdout 0"
        )


def split_facts(history: History, split: Split) -> dict[str, Any]:
    """For the model card: the grid steps at which the parts begin and end. A family also has each machine's."""
    steps, is_step = history.indices, history.steps_left >= 0
    ends = (
        steps[is_step & (split.places < end)].max() + 1 for end in (split.training_end, split.validation_end, np.inf)
    )
    facts: dict[str, Any] = {"steps": [int(steps[is_step & split.learned].min()), *map(int, ends)]}
    if not history.machines:
        return facts
    counts = {each: int(split.learned[each.rows].sum()) for each in history.machines}
    return facts | {
        "split": "machine" if split.is_by_machine else "time",
        "machines": {each.name: [each.start, each.start + count] for each, count in counts.items() if count},
        "test_machines": [each.name for each, count in counts.items() if split.is_by_machine and not count],
    }


def rare_fault_notes(windows: Windows, parts: Parts) -> list[str]:
    card, labels = windows.card, windows.labels[parts.training]
    effect = "judged by what the other faults taught" if card.fault_history else "the model cannot learn it"
    found = (("never occurs", ~labels.any(axis=0)), ("is always on", labels.all(axis=0)))
    return [f"{listed(np.array(card.labels)[mask])}: {how} in training; {effect}" for how, mask in found if mask.any()]


def seen_notes(history: History, prior: Prior | None) -> list[str]:
    own = history.source.partition(" (")[0].split(", ")  # a PHM plant's source goes on to list its files
    return [
        f"the prior has seen {source} up to {end}, so figures for that time flatter it"
        for source, end in (prior.facts["plants"].items() if prior else ())
        if source.partition(" (")[0] in own
    ]
