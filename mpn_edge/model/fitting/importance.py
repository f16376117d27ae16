"""Which inputs a model rests on. Each in turn changes places between a window before the fault and an ordinary one."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy.special import expit

from mpn_edge.display.progress import bar
from mpn_edge.model.inputs.folds import Folds, cuts_between
from mpn_edge.model.inputs.windows import Windows, evenly
from mpn_edge.scoring.significance import LEAST_BLOCKS, MOST_BLOCKS, block_sums, p_value_of
from mpn_export.sensor_path import SINCE_ON
from mpn_export.threads import in_threads
from mpn_runtime.arrays import Array
from mpn_runtime.features.habit_tables import CALENDAR_FEATURES, FEATURES
from mpn_runtime.forecast.drivers import TIME_OF_DAY, recent

Reliance = dict[str, dict[str, float]]  # fault -> input -> share
LogitOf = Callable[[dict[str, Array], Array, int], Array]  # from the inputs of these rows, for one fault
_Places = list[tuple[str, tuple[Array | slice | int, ...]]]  # of an input: in which arrays, and where

_WINDOWS_TO_TRY, _LEAST_PAIRS, _MOST_PAIRS = 12_000, 100, 600
_MOST_CHANNELS, _MOST_OTHER_FAULTS = 24, 6
_SIGNIFICANCE = 0.01
_LEAST_SHARE = 0.03  # a user would look for a cause in every input that is listed
_OF_CLOCK = np.array([name.startswith(("daily", "weekly")) for name in FEATURES])
_OF_CLOCK[CALENDAR_FEATURES] = True
_OF_OTHERS = np.array([name.startswith(("others", "following")) for name in FEATURES])
_SINCE_CHANGE = FEATURES.index("since_change")
_ALL = slice(None)


def reliance(folds: Folds, logit_of: LogitOf, has_earned: Array) -> Reliance:
    """`has_earned` says for each fault whether a part that reads the channels has a share."""
    labels = folds.windows.card.labels
    found = in_threads(lambda fault: _shares(folds, logit_of, fault, has_earned[fault]), range(len(labels)))
    return dict(zip(labels, bar(found, "finding what it rests on", total=len(labels), unit=" faults"), strict=True))


def _shares(folds: Folds, logit_of: LogitOf, fault: int, has_earned: bool) -> dict[str, float]:
    windows, onsets = folds.windows, folds.onsets[fault]
    channels = min(len(windows.card.channels), _MOST_CHANNELS) * has_earned
    if len(onsets) < LEAST_BLOCKS:
        return {}
    rows = _pairs(folds, fault, int(np.clip(_WINDOWS_TO_TRY / 2 / (channels + 6), _LEAST_PAIRS, _MOST_PAIRS)))
    if not len(rows):
        return {}
    inputs, swapped = windows.inputs(rows), windows.inputs(np.roll(rows, len(rows) // 2))
    logits, cuts = logit_of(inputs, rows, fault), cuts_between(onsets, MOST_BLOCKS)
    effects, steady, tried = {}, [], {key: array.copy() for key, array in inputs.items()}
    for name, places in _inputs(folds, fault, inputs, channels):
        for key, place in places:
            tried[key][place] = swapped[key][place]
        fall = expit(logits - logits.mean()) - expit(logit_of(tried, rows, fault) - logits.mean())
        for key, place in places:
            tried[key][place] = inputs[key][place]
        effect = np.subtract(*np.split(fall, 2))
        effects[name] = float(effect.mean())
        if p_value_of(block_sums(effect, rows[: len(effect)], cuts)) < _SIGNIFICANCE:
            steady += [name]
    if not steady and has_earned:  # it rests on something, if on no one input steadily
        steady = [max(effects, key=effects.__getitem__)]
    sizes = {name: effects[name] for name in steady}
    kept = {name: size for name, size in sizes.items() if size > max(1e-6, _LEAST_SHARE * sum(sizes.values()))}
    return {name: round(kept[name] / sum(kept.values()), 3) for name in sorted(kept, key=lambda name: -kept[name])}


def _pairs(folds: Folds, fault: int, most: int) -> Array:
    """Windows before the fault, and then as many ordinary ones, each from the same fold as its twin."""
    windows, random = folds.windows, np.random.default_rng(0)
    rows = folds.sample_for(fault)
    rows = rows[(windows.history.states[rows, fault] != 1) & windows.known[rows, fault]]
    comes = windows.labels[rows, fault]
    first, ordinary = evenly(rows[comes], most), rows[~comes]
    low, high = (folds.fold_of(ordinary).searchsorted(folds.fold_of(first), side) for side in ("left", "right"))
    return np.concatenate([first[low < high], ordinary[random.integers(low[low < high], high[low < high])]])


def _inputs(folds: Folds, fault: int, inputs: dict[str, Array], channels: int) -> Iterator[tuple[str, _Places]]:
    windows, card, layout = folds.windows, folds.windows.card, folds.windows.layout
    for position in _most_different(windows, inputs["past"])[:channels]:
        columns = np.flatnonzero(layout.channel_of_column == position)
        ahead = np.flatnonzero(np.isin(layout.context, columns))
        yield card.channels[position].name, [("past", (_ALL, _ALL, columns)), ("future", (_ALL, _ALL, ahead))]
    clock: _Places = [("history", (_ALL, fault, _OF_CLOCK))] if "history" in inputs else []
    if card.calendar:
        clock += [("past", (_ALL, _ALL, layout.calendar)), ("future", (_ALL, _ALL, slice(len(layout.context), None)))]
    if clock:
        yield TIME_OF_DAY, clock
    if card.fault_feedback:
        yield from _faults(folds, fault, inputs.get("history"))


def _faults(folds: Folds, fault: int, history: Array | None) -> Iterator[tuple[str, _Places]]:
    """What the habits tell of "the other faults" goes to the one that changed last."""
    labels, first = folds.windows.card.labels, folds.windows.layout.states.start
    if history is None:
        for other in sorted(range(len(labels)), key=lambda other: other != fault)[: 1 + _MOST_OTHER_FAULTS]:
            yield recent(labels[other]), [("past", (_ALL, _ALL, first + other))]
        return
    yield (
        recent(labels[fault]),
        [("past", (_ALL, _ALL, first + fault)), ("history", (_ALL, fault, ~_OF_CLOCK & ~_OF_OTHERS))],
    )
    ages = np.where(np.arange(len(labels)) == fault, np.inf, history[: len(history) // 2, :, _SINCE_CHANGE])
    leaders = np.tile(ages.argmin(axis=1), 2)
    others = np.argsort(-np.bincount(leaders, minlength=len(labels)), kind="stable")
    has_come = np.array([len(onsets) > 0 for onsets in folds.onsets])
    for other in others[(others != fault) & has_come[others]][:_MOST_OTHER_FAULTS].tolist():
        led = np.flatnonzero(leaders == other)[:, None], fault, np.flatnonzero(_OF_OTHERS)
        own: _Places = [("past", (_ALL, _ALL, first + other)), ("history", (_ALL, other, SINCE_ON))]
        yield recent(labels[other]), [*own, ("history", led)]


def _most_different(windows: Windows, past: Array) -> list[int]:
    """The channels, first those whose level or unrest differs most between the two halves of the windows."""
    values = past[..., windows.layout.channels].astype(np.float64)
    measures = pd.DataFrame(np.hstack([values[-1], values.mean(0), abs(np.diff(values, axis=0)).mean(0)]))
    before, ordinary = measures[: len(measures) // 2], measures[len(measures) // 2 :]
    gaps = (abs(before.mean() - ordinary.mean()) / measures.std()).fillna(0).to_numpy().reshape(3, -1).max(0)
    return list(dict.fromkeys(windows.layout.channel_of_column[np.argsort(-gaps, kind="stable")].tolist()))
