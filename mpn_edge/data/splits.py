"""Splits a history by time or by machine. Windows are named by the row of their last step, and never copied."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

import numpy as np

from mpn_edge.data.history import History
from mpn_edge.data.limits import DataError
from mpn_edge.data.request import Remembered
from mpn_runtime.arrays import Array
from mpn_runtime.text.machine_names import machine_key, machine_name, natural_order
from mpn_runtime.text.wording import listed, quoted

_LEAST_WINDOWS = 20
_TRAINING_SHARE = 0.75  # of what is learned from; the rest validates
# One to test on, and one for each fold.
LEAST_FAILED_MACHINES = 5


@dataclass(frozen=True)
class Split:
    """The division of a history into training, validation and test.

    Rows whose place is before `training_end` train, those up to `validation_end` validate, and the rest test.
    """

    places: Array  # for each row: its number, its time, or its turn among the machines
    training_end: int
    validation_end: int
    is_by_machine: bool = False

    @property
    def learned(self) -> Array:
        return self.places < self.validation_end

    def only_training(self) -> "Split":
        """For a history that is too short. Machines that were held out stay so."""
        end = self.validation_end if self.is_by_machine else int(self.places.max()) + 1
        return replace(self, training_end=end, validation_end=end)

    def windows(self, usable: Array, first: float, end: float, horizon: int) -> Array:
        """The usable rows from the place `first`, whose horizon ends before the place `end`."""
        now, ahead = self.places[:-horizon], self.places[horizon:]
        return np.flatnonzero(usable[:-horizon] & (first <= now) & (ahead < end))


def places_in_time(history: History) -> Array:
    """Blank rows stay with their machine's last step."""
    return history.indices + history.steps_left.clip(max=0) if history.machines else np.arange(len(history))


def split_by_time(history: History, holdout: float) -> Split:
    """At one moment for all machines, or one could tell of the weather that another is tested in.

    Shares count the steps that were recorded, so that a long outage cannot swallow a part.
    """
    places = places_in_time(history)
    ranked = np.append(np.sort(places[history.recorded]), places.max() + 1)
    kept = (len(ranked) - 1) * (1 - holdout)
    return Split(places, int(ranked[int(kept * _TRAINING_SHARE + 1e-6)]), int(ranked[int(kept + 1e-6)]))


def failed_machines(history: History) -> list[bool]:
    return [bool((history.states[each.rows] == 1).any()) for each in history.machines]


def dealt(history: History, among: Sequence[int]) -> list[int]:
    """These machines, first those with a fault. Taken from evenly, they give a fair share of both kinds."""
    has_failed = failed_machines(history)
    return sorted(among, key=lambda machine: not has_failed[machine])


def chosen_split(history: History, holdout: float, test_machines: Sequence[str]) -> Split:
    if test := named_machines(history, test_machines):
        return _split_by_machine(history, test)
    by_time, failed = split_by_time(history, holdout), sum(failed_machines(history))
    # Machines that run until they fail do so in the last part of their time.
    is_fruitless = failed > 1 and not (history.states[by_time.learned] == 1).any()
    if failed < LEAST_FAILED_MACHINES and not is_fruitless:
        return by_time
    return _split_by_machine(history, _share_of(dealt(history, range(len(history.machines))), holdout))


def _share_of(machines: list[int], share: float) -> list[int]:
    count = min(max(round(len(machines) * share), share > 0), len(machines) - 1)
    return [machines[int((i + 0.5) * len(machines) / count)] for i in range(count)]


def _split_by_machine(history: History, test: list[int]) -> Split:
    learned = dealt(history, sorted(set(range(len(history.machines))) - set(test)))
    validation = _share_of(learned, 1 - _TRAINING_SHARE)
    order = [*sorted(set(learned) - set(validation)), *validation, *test]
    edges = np.cumsum([0, *(history.machines[machine].steps for machine in order)])
    places = history.by_row(edges[np.argsort(order)]) + history.steps_so_far + history.steps_left.clip(max=0)
    end = int(edges[len(learned)])
    training_end = edges[len(learned) - len(validation)] if validation else _TRAINING_SHARE * end
    return Split(places, int(training_end), end, is_by_machine=True)


def named_machines(history: History, wanted: Sequence[str]) -> list[int]:
    """Of --test-machines. Those that an earlier model held out need not be there any more."""
    names, is_said = [each.name for each in history.machines], any(not isinstance(t, Remembered) for t in wanted)
    if is_said and not names:
        raise DataError("--test-machines goes with --machine-column, which tells the machines apart")
    place_of = {machine_key(name): i for i, name in enumerate(names)}
    found: set[int] = set()
    for text in wanted:
        for part in [text] if machine_key(text) in place_of else filter(None, map(str.strip, text.split(","))):
            meant = _meant(machine_name(part) or part, names, place_of)
            if not meant and is_said:
                raise DataError(f"--test-machines: there is no machine {quoted(part)}. There are: {listed(names, 20)}")
            found.update(meant)
    if is_said and len(found) == len(names):
        raise DataError("--test-machines names every machine, and leaves none to learn from. Name fewer")
    return sorted(found) if len(found) < len(names) else []


def _meant(text: str, names: list[str], place_of: dict[str, int]) -> list[int]:
    """A name, a pattern with *, or a range such as 61-100, P7-P12 or P7-12."""
    if machine_key(text) in place_of:
        return [place_of[machine_key(text)]]
    if "*" in text:
        pattern = text.casefold().replace("[", "[[]")
        spellings = ((place, (key, names[place].casefold())) for key, place in place_of.items())
        return [place for place, own in spellings if any(fnmatchcase(each, pattern) for each in own)]
    for dash in re.finditer("-", text):
        low, high = (machine_key(end.strip()) for end in (text[: dash.start()], text[dash.end() :]))
        stem = low.rstrip("0123456789")
        high = stem + high if high.isdigit() else high
        is_numbered = stem == high.rstrip("0123456789") and stem not in (low, high)  # P-13 is a name
        if is_numbered or {low, high} <= place_of.keys():
            bounds = natural_order(low), natural_order(high)
            return [place for key, place in place_of.items() if bounds[0] <= natural_order(key) <= bounds[1]]
    return []


def steps_to_split(window: int, horizon: int, holdout: float) -> int:
    shares = min(share for share in ((1 - holdout) / 4, holdout) if share)
    to_train = (window + horizon + 3 * _LEAST_WINDOWS) / (_TRAINING_SHARE * (1 - holdout))
    return round(max((horizon + _LEAST_WINDOWS) / shares, to_train))


def length_problem(history: History, window: int, horizon: int, holdout: float, has_prior: bool) -> str | None:
    """With a prior, a history need not be long enough to split."""
    needed = window + horizon + _LEAST_WINDOWS if has_prior else steps_to_split(window, horizon, holdout)
    present, length = int(history.recorded.sum()), history.grid.length_text
    if history.machines and (longest := max(each.steps for each in history.machines)) <= window:
        return (
            f"too little history to train: the longest machine has {longest:,} steps of {length(1)}, and a model looks "
            f"back {window}. Export longer periods, or use a shorter --step or --window"
        )
    if present >= needed:
        return None
    return (
        f"too little history to train: {present:,} steps of {length(1)} ({length(present)}), "
        f"where at least {needed:,} ({length(needed)}) are needed. Export a longer period"
    )


def ahead_counts(mask: Array, horizon: int) -> Array:
    """For each row, how many of the next `horizon` rows are True."""
    total = np.cumsum(np.concatenate([mask, np.zeros((horizon, *mask.shape[1:]), bool)]), axis=0, dtype=np.int32)
    counts: Array = total[horizon:] - total[:-horizon]
    return counts


def segment_labels(states: Array, horizon: int) -> Array:
    """Whether each fault is on at some step of each row's horizon."""
    return ahead_counts(states == 1, horizon) > 0


def judgeable(states: Array, horizon: int) -> Array:
    """For each row and fault, whether its state is known over at least half of the horizon."""
    return np.asarray(2 * ahead_counts(~np.isnan(states), horizon) >= horizon)


def known_labels(history: History, horizon: int) -> tuple[Array, Array]:
    """The labels, and where they are known. Where a machine's history ends within the horizon, only a fault is."""
    comes, known = segment_labels(history.states, horizon), judgeable(history.states, horizon)
    if history.machines:
        is_cut = history.steps_left < horizon
        known[is_cut] = comes[is_cut]
    return comes & known, known
