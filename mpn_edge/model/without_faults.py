"""The model of a history that has no faults: it knows only what is normal."""

from dataclasses import dataclass, replace
from typing import Any

from mpn_edge.data.history import History
from mpn_edge.data.limits import DataError
from mpn_edge.data.splits import chosen_split
from mpn_edge.model.fitting.preparing import described, split_facts
from mpn_edge.model.inputs.windows import Windows
from mpn_edge.model.normal.learning import LEAST_STEPS, LearnedNormal, learn_normal
from mpn_edge.model.options import TrainingOptions
from mpn_export.normal import REACH
from mpn_export.threads import one_thread

# With fewer steps, all are needed to learn from.
_LEAST_TO_HOLD_OUT = 4 * LEAST_STEPS


@dataclass(frozen=True)
class AnomalyModel:
    """A model that knows only what is normal."""

    windows: Windows
    normal: LearnedNormal
    facts: dict[str, Any]  # for the model card


@one_thread
def train_without_faults(history: History, options: TrainingOptions) -> AnomalyModel:
    if needs_faults := options.for_faults:
        raise DataError(
            f"{history.source} names no faults, so the model can only watch for unusual behaviour. Add --faults FILE "
            f"or --fault-columns A,B, or leave out {needs_faults}"
        )
    if not history.channels:
        raise DataError(f"{history.source} has neither faults nor sensors. Add --sensors FILE or --faults FILE")
    options = replace(options, window=options.window or REACH, fault_feedback=False)
    history = history.spaced_for(options.horizon or history.horizon)
    is_short = history.recorded.sum() < _LEAST_TO_HOLD_OUT
    split = chosen_split(history, 0 if options.normal or is_short else options.holdout, options.test_machines)
    windows, notes = described(history, options, split, split.validation_end)
    normal = learn_normal(windows, split, options)
    facts = split_facts(windows.history, split) | {"notes": notes, "holdout": options.holdout}
    if periods := normal.facts["periods"]:
        facts["steps"][:3] = min(first for first, _ in periods), *[max(last for _, last in periods) + 1] * 2
    return AnomalyModel(windows, normal, facts)
