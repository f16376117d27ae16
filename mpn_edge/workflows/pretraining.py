"""From many plants' histories to a prior."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpn_edge.data.checkpoints import read_checkpoint
from mpn_edge.data.history import History, all_missing
from mpn_edge.data.limits import DataError
from mpn_edge.data.load import load_history, plant_numbers
from mpn_edge.data.request import DataRequest
from mpn_edge.data.splits import split_by_time
from mpn_edge.display.progress import bar, say
from mpn_edge.display.text_table import text_table
from mpn_edge.model.inputs.whole_inputs import week_seconds
from mpn_edge.model.pretraining.excerpts import LogExcerpt
from mpn_edge.model.pretraining.fit_prior import fit_prior
from mpn_edge.model.prior import Prior
from mpn_edge.scoring.onsets import onset_rows
from mpn_runtime.errors import MpnError, UsageError

_LEAST_STEPS = 200
_PHM_CREDIT = "the fault logs of the PHM Society's 2015 data challenge (Rosca, Williard, Eklund and Song)"


def histories_of(request: DataRequest | None, checkpoints: Sequence[Path], leave_out: str | None) -> Iterator[History]:
    """Each file or folder is a plant of its own. Of PHM plants, those that cannot be read are passed over."""
    yield from (read_checkpoint(path)[0] for path in checkpoints)
    if leave_out and not (request and request.plant):
        raise UsageError("--leave-out names PHM plants, and goes with --plant")
    if request and request.plant:
        unwanted = plant_numbers(replace(request, plant=leave_out)) if leave_out else []
        for number in bar([each for each in plant_numbers(request) if each not in unwanted], "reading", unit=" plants"):
            try:
                yield load_history(replace(request, plant=str(number), recorded=()))
            except MpnError as error:
                say(f"note: left out plant {number}: {error}")
    if request:
        if request.sensors and not request.fault_columns:
            raise UsageError("a prior learns from faults alone: give --faults, or --sensors with --fault-columns")
        nothing: dict[str, Any] = {"sensors": (), "faults": (), "recorded": ()}
        for kind in nothing:
            for source in getattr(request, kind):
                history = load_history(replace(request, **nothing | {"plant": None, "data": None, kind: (source,)}))
                for note in history.findings.folded_alerts + history.findings.folded_notes:
                    say(f"note: {source}: {note}")
                yield replace(history, source=history.source if kind == "recorded" else Path(source).name)


def pretrained(
    histories: Iterable[History], start: Prior | None, holdout: float, batches: int, seed: int, jobs: int | None
) -> tuple[Prior, list[str]]:
    """Also returns a table of what it learned from."""
    logs, rows, plants = list[LogExcerpt](), [], dict(start.facts["plants"]) if start else {}
    for whole in histories:
        learned = split_by_time(whole, holdout).learned
        parts = [whole.of(machine).up_to(int(learned[machine.rows].sum())) for machine in whole.spans]
        parts = [each for each in parts if (~all_missing(each.states)).sum() >= _LEAST_STEPS]
        if not (onsets := sum(len(onset_rows(states, whole.horizon)) for each in parts for states in each.states.T)):
            say(f"note: left out {whole.source}: it takes {_LEAST_STEPS} steps with a fault state, and a fault")
            continue
        logs += map(_stretch_of, parts)
        plants[whole.source] = end = whole.period(learned & whole.recorded if whole.machines else learned)[1]
        rows.append([whole.source, whole.grid.length_text(1), str(len(whole.faults)), f"{onsets:,}", end])
    if not logs:
        raise DataError("no history is left to learn from. 'mpn-edge check' shows how each one is read")
    credit = f"Learned from {_PHM_CREDIT}" if any(name.startswith("PHM") for name in plants) else ""
    prior = replace(fit_prior(logs, start, batches, seed, jobs), facts={"plants": plants, "credit": credit})
    return prior, text_table(["plant", "step", "faults", "onsets", "learned up to"], rows)


def _stretch_of(history: History) -> LogExcerpt:
    # A gateway passes over a long silence too.
    kept = np.convolve(~all_missing(history.states), np.ones(history.window))[: len(history)] > 0
    seconds = week_seconds(history.grid, history.start, len(history))
    return LogExcerpt(history.states[kept], history.grid.step, history.horizon, seconds[kept])
