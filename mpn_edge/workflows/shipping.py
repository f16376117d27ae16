"""From a trained model to the file that ships."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpn_edge.data.limits import DataError
from mpn_edge.evaluation.episodes import episode_figures, watch
from mpn_edge.evaluation.evaluate import answers_of, compared, without_nan
from mpn_edge.evaluation.succession import Predecessor, succession
from mpn_edge.evaluation.unseen import rows_to_watch
from mpn_edge.model.inputs.whole_inputs import taken_and_predicted
from mpn_edge.model.inputs.windows import Windows, evenly
from mpn_edge.model.normal.learning import RULE
from mpn_edge.model.training import TrainedModel, clear_levels
from mpn_edge.model.without_faults import AnomalyModel
from mpn_edge.scoring.scores import macro_f1
from mpn_export.checks import HeldOut
from mpn_export.exporter import CheckedGraph, checked_graph, sealed, with_checked_normal
from mpn_export.normal import Normal
from mpn_export.threads import one_thread
from mpn_runtime.arrays import Array
from mpn_runtime.features.carried_habits import packed
from mpn_runtime.model.card import ModelCard

_MOST_CHECKED_WINDOWS, _MOST_CHECKED_SCORES = 10_000, 300


@dataclass(frozen=True)
class ExportedModel:
    """A model file's content and card."""

    content: bytes
    card: ModelCard


@one_thread
def ship(trained: TrainedModel | AnomalyModel, precision: str, predecessor: Predecessor | None = None) -> ExportedModel:
    graph, card, test = None, replace(trained.windows.card, training=trained.facts), None
    if isinstance(trained, TrainedModel):
        (graph, card), test = _for_faults(trained, precision), trained.parts.test
    card = replace(card, training=card.training | ({"unusual": facts} if (facts := trained.normal.facts) else {}))
    if trained.normal.groups:
        windows = trained.windows.with_card(replace(card, unusual=RULE))
        graph, card = _with_normal(graph, trained.normal.groups, windows, test)
    assert graph
    if predecessor:
        found = succession(predecessor, card, graph.model.SerializeToString(), trained.windows.with_card(card), test)
        card = replace(card, training=card.training | {"succession": found})
    card = replace(card, precision=graph.precision, training=without_nan(card.training | {"checks": graph.checks}))
    return ExportedModel(sealed(graph.model, card), card)


def _with_normal(
    graph: CheckedGraph | None, normal: Normal, windows: Windows, test: Array | None
) -> tuple[CheckedGraph, ModelCard]:
    card, rows = windows.card, np.flatnonzero(windows.predicted)
    if not len(rows):
        raise DataError(
            f"{windows.history.source} never has the {card.window} steps that the model looks back. Export longer "
            "periods, or use a shorter --window"
        )
    past = windows.past[np.arange(1 - card.window, 1)[:, None] + evenly(rows, _MOST_CHECKED_SCORES)]
    graph = with_checked_normal(graph, normal, card, past)
    if len(rows := rows_to_watch(windows, test)):
        figures = episode_figures(watch(graph.model.SerializeToString(), windows, rows))
        card = replace(card, test=card.test | {"unusual": without_nan(figures)})
    return graph, card


def _for_faults(trained: TrainedModel, precision: str) -> tuple[CheckedGraph, ModelCard]:
    card = replace(trained.windows.card, clear_below=clear_levels(trained.heads))
    windows = trained.windows.with_card(card)
    # Validation windows, since the check chooses between precisions and the test period must choose nothing.
    windows.fault_features.hold(rows := evenly(trained.parts.validation, _MOST_CHECKED_WINDOWS))
    rows = trained.checkable(rows)
    held_out = HeldOut(
        lambda: windows.batches(rows),
        trained.forecasts(rows),
        lambda decisions: macro_f1(decisions, windows.labels[rows]),
    )
    graph = checked_graph(trained.exported(), trained.heads.svms(), card, held_out, precision)
    test = (
        _test_figures(graph.model.SerializeToString(), windows, trained.parts.test) if len(trained.parts.test) else {}
    )
    return graph, replace(card, training=trained.facts, test=test, habits=_carried_habits(windows))


def _carried_habits(windows: Windows) -> dict[str, Any]:
    if (memory := windows.fault_features.memory) is None:
        return {}
    taken = taken_and_predicted(windows.history, windows.card)[0]
    return packed(memory, windows.history.start + int(taken.nonzero()[0][-1]))


def _test_figures(content: bytes, windows: Windows, rows: Array) -> dict[str, Any]:
    """A digest of what `evaluate` gives for the test period."""
    result = compared(windows, rows, answers_of(content, windows, rows, []), [], every_interval=False).result
    own, simple = result["methods"]["model"], result["methods"]["persistence"]
    kept = ["start", "end", "verdict", "verdict_figures", "best_baseline", "gain_interval"]
    kept += ["beats_baselines", "beats_chance", "beats_persistence"]
    if result["machines"]:
        kept += ["onsets_while_warming_up"]
    per_fault = ("onsets", "confirmed", "came_true", "median_lead_seconds", "false_per_day")

    def f1_by_fault(method: dict[str, Any]) -> list[float | None]:
        return [fault["f1"] and round(fault["f1"], 3) for fault in method["faults"].values()]

    return {
        **{key: result[key] for key in kept},
        **({"machines": list(result["machines"])} if result["machines"] else {}),
        **windows.card.grid.unit_field,
        "warnings": own["warnings"],
        "baseline_warning_f1": {
            name: each["warnings"]["f1"] for name, each in result["methods"].items() if each is not own
        },
        "faults": {
            label: {"warnings": {key: fault["warnings"][key] for key in per_fault} | windows.card.grid.unit_field}
            | {key: fault[key] for key in ("outlook", "foreseen_by", "shortcoming", "limit")}
            for label, fault in own["faults"].items()
        },
        **{key: own[key] for key in ("macro_f1", "micro_f1", "onset_ap")},
        **{f"persistence_{key}": simple[key] for key in ("macro_f1", "micro_f1", "onset_ap")},
        "f1": f1_by_fault(own),
        "persistence_f1": f1_by_fault(simple),
    }
