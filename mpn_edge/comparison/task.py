"""The windows on which all methods are compared."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from mpn_edge.data.history import History
from mpn_edge.data.limits import DataError
from mpn_edge.display.progress import bar
from mpn_edge.model.fitting.preparing import prepare
from mpn_edge.model.inputs.windows import Parts, Windows, evenly
from mpn_edge.model.networks.network import robust_scaling
from mpn_edge.model.options import TrainingOptions
from mpn_edge.scoring.scores import paper_merit
from mpn_export.parts import CLIP
from mpn_runtime.arrays import Array

PAPER_SIZES = (500, 100, 400)
# Forward in time, windows are thinned evenly to what the kernel and neighbour methods can take.
FORWARD_SIZES = (2000, 600, 2000)

Setting = TypeVar("Setting")


@dataclass(frozen=True)
class MethodResult:
    """One method's decisions on the test windows."""

    decisions: Array
    hyperparameters: dict[str, Any]
    sees_fault_state: bool
    steps: Array | None = None


@dataclass(frozen=True)
class Task:
    """The windows and parts that all methods get."""

    history: History
    windows: Windows  # as the paper has them: sensors, and the true context
    parts: Parts
    protocol: str
    quick: bool
    seed: int

    @classmethod
    def of(cls, history: History, protocol: str, quick: bool, seed: int) -> "Task":
        windows, split, _ = prepare(history, TrainingOptions(preset="paper"))
        if protocol == "forward":
            whole = windows.parts(split)
            parts = Parts(*map(evenly, (whole.training, whole.validation, whole.test), FORWARD_SIZES))
        else:
            parts = _random_parts(windows, seed)
        if min(map(len, vars(parts).values())) < 10 or not windows.labels[parts.training].any():
            raise DataError(f"{history.source} has too few windows with sensors and faults to compare methods on")
        return cls(history, windows, parts, protocol, quick, seed)

    @cached_property
    def labels(self) -> Parts:
        return Parts(*(self.windows.labels[rows] for rows in vars(self.parts).values()))

    @cached_property
    def padded(self) -> Parts:
        """windows x columns x (window + horizon), scaled. Past the window, sensors are padded with their mean."""
        card, past = self.windows.card, self.windows.past
        center, gain = robust_scaling(past[self.parts.training])
        observed = np.setdiff1d(np.arange(past.shape[1]), self.windows.layout.context)

        def padded(rows: Array) -> Array:
            series = past[rows[:, None] + np.arange(1 - card.window, card.horizon + 1)]
            series = np.nan_to_num((series - center) * gain).clip(-CLIP, CLIP)
            series[:, card.window :, observed] = 0
            return np.ascontiguousarray(series.swapaxes(1, 2))

        return Parts(*map(padded, vars(self.parts).values()))

    def choices(self, grid: Iterable[Setting], usual: Setting) -> list[Setting]:
        """A quick run takes one point of the grid."""
        return [usual] if self.quick else list(grid)

    def best(
        self, candidates: Iterable[tuple[dict[str, Any], Callable[[str], Array]]], name: str, count: int
    ) -> MethodResult:
        """Each candidate decides the part that it is asked for. Only the best on validation gets to see the test."""
        chosen, decide = max(
            bar(candidates, name, total=count, unit=" settings"),
            key=lambda candidate: paper_merit(candidate[1]("validation"), self.labels.validation),
        )
        return MethodResult(decide("test"), chosen, self.windows.card.fault_feedback)


def _random_parts(windows: Windows, seed: int) -> Parts:
    """Drawn from one history, as in the paper, among the windows that lie wholly within a recording."""
    card, recorded = windows.card, windows.history.recorded
    rows = np.flatnonzero(windows.usable[: -card.horizon])
    rows = rows[recorded[rows - card.window + 1] & recorded[rows + card.horizon]]
    if len(rows) < sum(PAPER_SIZES):
        raise DataError(f"{card.source} has {len(rows)} whole windows; the paper's protocol draws {sum(PAPER_SIZES)}")
    drawn = np.random.default_rng(seed).choice(rows, sum(PAPER_SIZES), replace=False)
    return Parts(*map(np.sort, np.split(drawn, np.cumsum(PAPER_SIZES)[:2])))
