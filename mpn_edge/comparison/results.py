"""Gathers the plants' results, and writes the paper's tables and plots."""

import json
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from mpn_edge.comparison.experiment import Experiment
from mpn_edge.comparison.plots import METRICS, difference_plot, localization_plot
from mpn_edge.data.history import History
from mpn_edge.data.load import is_fleet
from mpn_edge.data.request import DataRequest
from mpn_edge.display.text_table import figure, text_table
from mpn_edge.evaluation.evaluate import without_nan
from mpn_edge.fleet.jobs import for_each_plant
from mpn_edge.storage.atomic import atomic_write, make_folder
from mpn_runtime.errors import UsageError
from mpn_runtime.text.wording import printable

Table = tuple[str, list[str], list[list[str]]]

_RULES = {"linear SVM": "mpn-base", "threshold at 0": "mpn-base-threshold", "nearest class": "mpn-base-nearest"}
_NETWORKS = {name: name for name in ("mpn-base", "mpn-localize", "mpn-siamese")}


def run_comparison(
    experiment: Experiment,
    request: DataRequest,
    load: Callable[[DataRequest], History],
    jobs: int | None,
    scheduler: str | None,
) -> dict[str, Any]:
    failures = {}
    if scheduler and not request.plant:
        raise UsageError("--scheduler spreads PHM plants over a cluster, and goes with --plant")
    if is_fleet(request) or scheduler:
        make_folder(experiment.folder)
        outcomes = sorted(for_each_plant(experiment.on_plant, request, jobs, scheduler), key=lambda o: int(o.plant))
        plants = [outcome.result for outcome in outcomes if outcome.result]
        failures = {f"plant{outcome.plant}": outcome.error for outcome in outcomes if outcome.error}
    else:
        plants = [experiment.on_history(load(request))]
    names = list(plants[0]["methods"]) if plants else []
    results = {
        "protocol": experiment.protocol,
        "quick": experiment.quick,
        "seed": experiment.seed,
        "simulated": any(plant["simulated"] for plant in plants),
        "methods": without_nan({name: _over_plants([plant["methods"][name] for plant in plants]) for name in names}),
        "plants": {plant["name"]: plant for plant in plants},
        "failures": failures,
    }
    files = {"results.json": json.dumps(results, indent=2).encode(), "tables.md": _markdown(results).encode()}
    if "mpn-base" in names and len(names) > len(_RULES):
        files["difference-from-mpn.png"] = difference_plot(plants, [n for n in names if not n.startswith("mpn-base")])
    if "mpn-localize" in names:
        files["localization.png"] = localization_plot(plants)
    stem = f"{plants[0]['name'] if len(plants) == 1 else 'fleet'}-{experiment.protocol}"
    for name, content in files.items():
        atomic_write(experiment.folder / f"{stem}-{name}", content)
    return results


def _over_plants(by_plant: list[dict[str, Any]]) -> dict[str, Any]:
    """Means over plants, the variances of F1, and the hyperparameters that were chosen most often."""

    def known(parts: list[dict[str, Any]], key: str) -> list[float]:
        return [part[key] for part in parts if part[key] is not None] or [np.nan]

    def means(parts: list[dict[str, Any]]) -> dict[str, Any]:
        return {key: float(np.mean(known(parts, key))) for key in METRICS}

    found = means(by_plant) | {
        f"{key}_variance": float(np.var(known(by_plant, key))) for key in ("macro_f1", "micro_f1")
    }
    found |= {key: means([each[key] for each in by_plant]) for key in ("stepwise", "unlocalized") if key in by_plant[0]}
    usual = Counter(json.dumps(each["hyperparameters"]) for each in by_plant).most_common(1)[0][0]
    return found | {
        "sees_fault_state": any(e["sees_fault_state"] for e in by_plant),
        "hyperparameters": json.loads(usual),
    }


def _tables(results: dict[str, Any]) -> list[Table]:
    methods, plants = results["methods"], results["plants"]
    rows = [
        [name, "yes" if each["sees_fault_state"] else "no", *(figure(each[key]) for key in METRICS)]
        for name, each in methods.items()
    ]
    tables = [("Test scores", ["method", "sees fault state", *METRICS.values()], rows)]
    spread = ("macro_f1", "macro_f1_variance", "micro_f1", "micro_f1_variance")
    for title, members in (("Decision rules on MPN-base", _RULES), ("Networks", _NETWORKS)):
        rows = [
            [text, *(figure(methods[name][key]) for key in spread)] for text, name in members.items() if name in methods
        ]
        tables.append((title, ["", "macro F1", "variance", "micro F1", "variance"], rows))
    rows = [
        [name, *(figure(each[kind][key]) for key in ("macro_f1", "micro_f1") for kind in ("stepwise", "unlocalized"))]
        for name, each in methods.items()
        if "stepwise" in each
    ]
    tables.append(
        ("Localization", ["method", "stepwise macro F1", "unlocalized", "stepwise micro F1", "unlocalized"], rows)
    )
    rows = [
        [
            name,
            ", ".join(f"{key} = {value:g}" for key, value in each["hyperparameters"].items() if value or key != "beta"),
        ]
        for name, each in methods.items()
        if each["hyperparameters"] and not name.startswith("mpn-base-")
    ]
    tables.append(
        ("Hyperparameters" + (" (not tuned)" if results["quick"] else ""), ["method", "chosen most often"], rows)
    )
    if len(plants) == 1:
        (plant,) = plants.values()
        columns = plant["positives"] | {
            name: plant["methods"][name]["predicted"] for name in ["mpn-base"] if name in methods
        }
        rows = [[label, *(str(counts[i]) for counts in columns.values())] for i, label in enumerate(plant["labels"])]
        tables.append(("Positive windows, and those predicted in the test", ["fault", *columns], rows))
    if len(plants) != 1 or results["failures"]:
        shown = [name for name in ("mpn-base", "persistence", "mpn-default") if name in methods] or list(methods)[:3]
        rows = [[name, *(figure(each["methods"][m]["macro_f1"]) for m in shown), ""] for name, each in plants.items()]
        rows += [[name, *["-"] * len(shown), f"FAILED: {error}"] for name, error in results["failures"].items()]
        tables.append(("Macro F1 by plant", ["plant", *shown, ""], rows))
    return [table for table in tables if table[2]]


def _heading(results: dict[str, Any]) -> str:
    plants = list(results["plants"].values())
    data = plants[0]["source"] if len(plants) == 1 else f"the mean of {len(plants)} plants"
    caution = " SIMULATED data proves nothing about accuracy." if results["simulated"] else ""
    return printable(f"Protocol '{results['protocol']}' on {data}.{caution}")


def results_text(results: dict[str, Any]) -> str:
    tables = ("\n".join([title, *text_table(header, rows)]) for title, header, rows in _tables(results))
    return "\n\n".join([_heading(results), *tables])


def _markdown(results: dict[str, Any]) -> str:
    def escaped(text: str) -> str:
        return "".join(f"\\{c}" if c in "\\|<>*_[]`&" else c for c in printable(text))

    lines = [escaped(_heading(results))]
    for title, header, rows in _tables(results):
        lines += ["", f"## {title}", ""]
        lines += [f"| {' | '.join(map(escaped, cells))} |" for cells in (header, ["---"] * len(header), *rows)]
    return "\n".join(lines) + "\n"
