"""Cuts the period to learn from into parts, so that every failure can both teach and judge."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpn_edge.model.inputs.windows import Parts, Windows, evenly
from mpn_edge.scoring.onsets import onset_rows
from mpn_runtime.arrays import Array

FOLDS = 4
# The latest windows judge. They are more where that brings no more than these onsets, up to what memory allows.
_JUDGING_WINDOWS, _ENOUGH_ONSETS, _MOST_LOGITS = 60_000, 200, 30_000_000
_MOST_RUN_UPS = 2000  # windows of one fault; its learners take no more


@dataclass(frozen=True)
class Folds:
    """The folds of the period that is learned from."""

    windows: Windows
    rows: Array  # of training and validation together

    @classmethod
    def of(cls, windows: Windows, parts: Parts) -> "Folds":
        pairs = zip(*map(windows.history.by_machine, (parts.training, parts.validation)), strict=True)
        # With the windows in between, no run-up is cut in two.
        between = [np.arange(training[-1], later[0]) for training, later in pairs if len(training) and len(later)]
        rows = np.concatenate([parts.training, *between, parts.validation])
        return cls(windows, np.unique(rows[windows.usable[rows]]))

    @cached_property
    def sample(self) -> Array:
        """The rows that examples are drawn from: all, or of a very long history as many as memory has room for."""
        room = self.windows.fault_features.room
        return self.rows if len(self.rows) <= room else np.sort(np.random.default_rng(0).choice(self.rows, room, False))

    def sample_for(self, fault: int) -> Array:
        """Likewise for one fault, with more of its run-ups, of which a rare one has none to spare."""
        if len(self.sample) == len(self.rows):
            return self.rows
        comes = self.windows.labels[:, fault] & (self.windows.history.states[:, fault] != 1)
        most = min(_MOST_RUN_UPS, len(self.sample) // len(self.onsets))
        return np.union1d(self.sample[~comes[self.sample]], evenly(self.rows[comes[self.rows]], most))

    def hold_features(self) -> None:
        """Of all rows that training will ask for."""
        if self.windows.fault_features.room < len(self.windows.history):
            rows = [self.sample, self.judging, *map(self.sample_for, range(len(self.onsets)))]
            self.windows.fault_features.hold(np.flatnonzero(np.bincount(np.concatenate(rows))))

    @cached_property
    def onsets(self) -> list[Array]:
        """For each fault, the rows at which it began after one of these windows."""
        found = []
        for fault, states in enumerate(self.windows.history.states.T):
            onsets = onset_rows(states, self.windows.card.horizon)
            before = self.rows[self.windows.labels[self.rows, fault] & (states[self.rows] == 0)]
            found.append(onsets[np.unique(onsets.searchsorted(before))])
        return found

    @cached_property
    def all_onsets(self) -> Array:
        return np.sort(np.concatenate(self.onsets))

    @cached_property
    def _seen(self) -> Array:
        """The rows of the machines that teach, up to the end of each one's last horizon."""
        history = self.windows.history
        return np.flatnonzero(
            self.windows.period_of(np.union1d(self.rows, self.rows - history.steps_so_far[self.rows]))
        )

    def spells(self, fault: int) -> Array:
        """For each of the fault's onsets: since where it had not been on, and the onset. Both are rows of `columns`."""
        history, onsets = self.windows.history, self.onsets[fault]
        on = np.flatnonzero(history.states[:, fault] == 1)
        since = np.maximum(np.append(-1, on)[on.searchsorted(onsets)] + 1, onsets - history.steps_so_far[onsets])
        return self._seen.searchsorted(np.column_stack([since, onsets]))

    @property
    def columns(self) -> Array:
        """The channels' columns, without what is held out."""
        rows = self._seen if self.windows.history.machines else slice(len(self._seen))
        return self.windows.past[rows, self.windows.layout.channels]

    @cached_property
    def _cuts(self) -> Array:
        """Between machines, where enough have failed. What one machine teaches fits its own later faults too well."""
        history = self.windows.history
        if len(failed := np.unique(history.owners[self.all_onsets])) >= FOLDS:
            return cuts_between(np.array([history.spans[machine].end for machine in failed]), FOLDS)
        cuts = cuts_between(np.unique(self.all_onsets), FOLDS)
        return cuts if len(cuts) else self.rows[len(self.rows) * np.arange(1, FOLDS) // FOLDS]

    def fold_of(self, rows: Array) -> Array:
        return self._cuts.searchsorted(rows, "right")

    @cached_property
    def judging(self) -> Array:
        """The rows whose out-of-fold predictions set shares and boundaries."""
        card, onsets = self.windows.card, self.all_onsets[-_ENOUGH_ONSETS:]
        wanted = (self.rows >= onsets[0] - card.window - card.horizon).sum() if len(onsets) else 0
        return self.rows[-min(max(wanted, _JUDGING_WINDOWS), _MOST_LOGITS // (len(card.faults) * (1 + card.horizon))) :]


def cuts_between(onsets: Array, parts: int) -> Array:
    """Where up to this many parts begin, each with as many onsets. A part ends at an onset, so it has its run-up."""
    parts = min(parts, len(onsets))
    return onsets.take(len(onsets) * np.arange(1, parts) // max(1, parts) - 1)
