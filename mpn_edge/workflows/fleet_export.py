"""Exports many plants, and ends with a table of them."""

from functools import partial
from pathlib import Path
from typing import Any

from mpn_edge.data.load import load_history
from mpn_edge.data.request import DataRequest
from mpn_edge.display.text_table import figure, share, text_table
from mpn_edge.fleet.jobs import for_each_plant
from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.training import train
from mpn_edge.scoring.scores import mean_of
from mpn_edge.scoring.warning_scores import warning_f1
from mpn_edge.storage.atomic import make_folder
from mpn_edge.storage.replacing import write_keeping_previous
from mpn_edge.workflows.shipping import ExportedModel, ship
from mpn_runtime.errors import MpnError, UsageError

_HEADER = [
    "plant",
    "precision",
    "faults",
    "announced",
    "came true",
    "warning F1",
    "best simple rule",
    "macro F1",
    "persistence",
    "",
]


def export_plant(options: TrainingOptions, precision: str, request: DataRequest) -> ExportedModel:
    return ship(train(load_history(request), options), precision)


def export_fleet(
    request: DataRequest,
    options: TrainingOptions,
    precision: str,
    folder: Path,
    jobs: int | None,
    scheduler: str | None,
) -> int:
    """Returns the exit status."""
    if folder.suffix == ".onnx":
        raise UsageError("for several plants, --output is the folder that gets a plantN.onnx for each")
    make_folder(folder)
    rows, scored, failures = {}, [], 0
    for outcome in for_each_plant(partial(export_plant, options, precision), request, jobs, scheduler):
        try:
            if (shipped := outcome.result) is None:
                raise MpnError(outcome.error)
            write_keeping_previous(folder / f"{shipped.card.name}.onnx", shipped.content)
        except MpnError as error:
            rows[int(outcome.plant)] = [outcome.plant, *["-"] * (len(_HEADER) - 2), f"FAILED: {error}"]
            failures += 1
            continue
        card = shipped.card
        remarks = {
            "SIMULATED": card.simulated,
            "raises no warnings": card.warning_rule and card.warning_rule.is_silent,
            "no clear gain": card.test.get("beats_baselines") is False,
            "no verdict": card.test.get("beats_baselines") is None,
        }
        cells = _cells([card.test]) if card.test else ["-"] * (len(_HEADER) - 3)
        rows[int(outcome.plant)] = [outcome.plant, card.precision, *cells, ", ".join(filter(remarks.get, remarks))]
        scored += [card.test] if card.test else []

    table = [rows[number] for number in sorted(rows)]
    if scored:
        wins = sum(bool(test["beats_baselines"]) for test in scored)
        table.append(["all", "", *_cells(scored), f"{wins} of {len(scored)} beat their best simple rule"])
    print("\n".join(text_table(_HEADER, table)))
    print(f"{len(rows) - failures} exported to {folder}, {failures} failed.")
    return int(failures > 0)


def _cells(tests: list[dict[str, Any]]) -> list[str]:
    """Warnings are counted over all the plants, and macro F1 is averaged. Only one plant has a best simple rule."""
    onsets, confirmed, lapsed = (
        sum(test["warnings"][key] for test in tests) for key in ("onsets", "confirmed", "lapsed")
    )
    best = tests[0]["baseline_warning_f1"].get(tests[0]["best_baseline"]) if len(tests) == 1 else None
    return [
        f"{onsets:,}",
        share(confirmed / onsets if onsets else None),
        share(confirmed / (confirmed + lapsed) if confirmed + lapsed else None),
        figure(warning_f1(onsets, confirmed, lapsed) if onsets else None),
        figure(best),
        *(
            figure(mean_of([test[key] for test in tests if test[key] is not None]))
            for key in ("macro_f1", "persistence_macro_f1")
        ),
    ]
