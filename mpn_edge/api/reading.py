"""`read_history`, and what it gives."""

import inspect
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mpn_edge.api.arguments import FilePath, path_of, request_of
from mpn_edge.api.python_terms import python_terms, with_arguments
from mpn_edge.data import history as data
from mpn_edge.data.datasets.simulator import simulated_notice
from mpn_edge.data.load import load_history
from mpn_edge.data.request import OPTION_TYPES, DataRequest
from mpn_edge.data.summary import summarize, summary_text
from mpn_runtime.errors import UsageError
from mpn_runtime.model.model_file import read_model
from mpn_runtime.text.wording import listed

Tables = FilePath | pd.DataFrame | Sequence[FilePath | pd.DataFrame]


class ReadingWarning(UserWarning):
    """The reader guessed something or left something out. `History.notes` has all of it."""


class History:
    """A plant's sensors and faults on one time grid. It prints as `mpn-edge check` does."""

    def __init__(self, steps: data.History) -> None:
        self._steps = steps

    @property
    def sensors(self) -> pd.DataFrame:
        """A row for each step and a column for each channel; NaN where nothing was read."""
        columns = {
            channel.name: pd.Categorical.from_codes(
                np.nan_to_num(values, nan=-1).astype(int), pd.Index(channel.categories)
            )
            if channel.kind == "category"
            else values
            for channel, values in zip(self._steps.channels, self._steps.readings.T, strict=True)
        }
        return pd.DataFrame(columns, times_of(self._steps))

    @property
    def faults(self) -> pd.DataFrame:
        """A row for each step and a column for each fault: 1 on, 0 off, NaN unknown."""
        steps = self._steps
        return pd.DataFrame(steps.states, times_of(steps), [fault.label for fault in steps.faults], copy=True)

    @property
    def machines(self) -> list[str]:
        """Those of a family, whose tables are indexed by machine and time. One plant has none."""
        return [machine.name for machine in self._steps.machines]

    @property
    def notes(self) -> list[str]:
        """What the reader guessed or left out."""
        simulated = [simulated_notice(self._steps.source.split()[-1])] if self._steps.simulated else []
        return [with_arguments(note) for note in self._steps.findings.notes] + simulated

    def to_dict(self) -> dict[str, Any]:
        """What `mpn-edge check --json` prints."""
        return summarize(self._steps)

    def __len__(self) -> int:
        return len(self._steps)

    def __repr__(self) -> str:
        return with_arguments(summary_text(self._steps))


def steps_of(history: History) -> data.History:
    if not isinstance(history, History):
        raise UsageError(f"`history` takes what read_history returns, not {type(history).__name__}")
    return history._steps


def times_of(steps: data.History) -> "pd.Index[Any]":
    grid = steps.grid
    seconds = grid.origin + steps.indices * grid.step
    times: pd.Index[Any]
    if grid.unit:
        times = pd.Index(seconds if (seconds % 1).any() else seconds.astype(np.int64), name=grid.unit)
    else:
        times = pd.DatetimeIndex((seconds * 1000).round().astype("datetime64[ms]"), name="time").as_unit("us")
        times = times.tz_localize("UTC").tz_convert(grid.zone) if grid.zone else times
    if not steps.machines:
        return times
    return pd.MultiIndex.from_arrays([pd.Index(steps.by_row([m.name for m in steps.machines]), name="machine"), times])


def read_history(
    sensors: Tables | None = None,
    faults: Tables | None = None,
    *,
    name: str | None = None,
    like: FilePath | None = None,
    **options: Any,
) -> History:
    """Read a trend export and an alarm log onto one time grid.

    `sensors` and `faults` each take a file, a folder, a DataFrame, or a list of them. A DataFrame's times may be a
    column or its index. `recorded` is the state folder of a gateway that records, and `checkpoint` a file whose
    history is joined to the rest. `name` is the plant's name in a
    model's output. `like` names a model file, whose grid and reading options apply where none are given.
    `machine_column` tells the like machines of a family apart. The other arguments are the flags of `mpn-edge check`,
    which docs/histories.md describes.

    Warns with ReadingWarning of what it guessed or left out. Raises MpnError where the tables are ambiguous or
    unreadable; the message names the argument that settles it.
    """
    for unknown in options.keys() - OPTION_TYPES.keys():
        raise TypeError(f"read_history() got an unexpected keyword argument {unknown!r}")
    with python_terms():
        request = request_of({"sensors": sensors, "faults": faults} | options)
        steps = load_history(request, None if like is None else read_model(path_of("like", like)).card)
    history = History(replace(steps, name=str(name)) if name else steps)
    notes = steps.findings.folded_alerts + steps.findings.folded_notes
    if notes := ([history.notes[-1]] if steps.simulated else []) + list(map(with_arguments, notes)):
        warnings.warn(listed(notes, 5, longest=400, separator="\n"), ReadingWarning, stacklevel=2)
    return history


def _with_reading_options(signature: inspect.Signature) -> inspect.Signature:
    """So that `help` and a notebook's completion list each of them."""
    *own, _ = signature.parameters.values()
    options = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
        for name, default in vars(DataRequest()).items()
        if name not in signature.parameters
    ]
    return signature.replace(parameters=own + options)


read_history.__dict__["__signature__"] = _with_reading_options(inspect.signature(read_history))
