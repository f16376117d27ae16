"""Exports many plants, and ends with a table of them."""

from functools import partial
from pathlib import Path

from mpn_edge.data.load import load_history
from mpn_edge.data.request import DataRequest
from mpn_edge.display.text_table import figure, text_table
from mpn_edge.fleet.jobs import for_each_plant
from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.training import train
from mpn_edge.scoring.scores import mean_of
from mpn_edge.storage.atomic import atomic_write, make_folder
from mpn_edge.workflows.shipping import Shipped, ship
from mpn_runtime.errors import MpnError, UsageError

_FIGURES = ("macro_f1", "persistence_macro_f1", "onset_ap", "persistence_onset_ap")


def export_plant(options: TrainingOptions, precision: str, request: DataRequest) -> Shipped:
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
            atomic_write(folder / f"{shipped.card.name}.onnx", shipped.content)
        except MpnError as error:
            rows[int(outcome.plant)] = [outcome.plant, *["-"] * 5, f"FAILED: {error}"]
            failures += 1
            continue
        card = shipped.card
        beats = card.test.get("beats_persistence")
        remarks = {
            "SIMULATED": card.simulated,
            "does not beat persistence": beats is False,
            "no verdict": beats is None,
        }
        figures = [figure(card.test.get(key)) for key in _FIGURES]
        rows[int(outcome.plant)] = [outcome.plant, card.precision, *figures, ", ".join(filter(remarks.get, remarks))]
        scored += [card.test] if beats is not None else []
    table = [rows[number] for number in sorted(rows)]
    if scored:
        means = [figure(mean_of([test[key] for test in scored if test[key] is not None])) for key in _FIGURES]
        wins = sum(test["beats_persistence"] for test in scored)
        table.append(["mean", "", *means, f"{wins} of {len(scored)} beat persistence"])
    print(
        "\n".join(text_table(["plant", "precision", "macro F1", "persistence", "onset AP", "persistence", ""], table))
    )
    print(f"{len(rows) - failures} exported to {folder}, {failures} failed.")
    return int(failures > 0)
