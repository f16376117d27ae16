"""The default model's int8 file on test periods, beside the simple rules and boosted trees."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from benchmarks import real_sets
from benchmarks.boosted_trees import boosted_trees
from benchmarks.machine_sets import machine_sets
from benchmarks.results import write_results
from mpn_edge.data.history import History
from mpn_edge.data.load import load_history
from mpn_edge.data.request import DataRequest
from mpn_edge.data.splits import split_by_time
from mpn_edge.display.progress import set_quiet
from mpn_edge.display.text_table import figure, share, text_table
from mpn_edge.display.warning_text import METHOD_NAMES
from mpn_edge.evaluation.evaluate import answers_of, compared
from mpn_edge.evaluation.method_output import MethodOutput
from mpn_edge.model.options import TrainingOptions
from mpn_edge.model.training import train
from mpn_edge.scoring.scores import mean_of
from mpn_edge.scoring.warning_scores import warning_f1
from mpn_edge.workflows.shipping import ship
from mpn_runtime.model.grid import DAY
from mpn_runtime.text.warning_figures import rate_text
from mpn_runtime.text.wording import per_text

METHODS = METHOD_NAMES | {"boosted trees": "boosted trees"}
_WARNING_HEADS = ["warning F1", "announced", "of fresh", "came true", "lead in steps", "false a day"]
_MEANS = {"macro_f1": "macro F1", "micro_f1": "micro F1", "average_precision": "mean AP", "onset_ap": "onset AP"}

_WITH_SENSORS = ("nitrogen", "UR3", "workshop")
SHORT_DAYS = 30

Run = dict[str, Any]


def with_only_days_before_test(history: History, days: int) -> tuple[History, float]:
    """The history from then on, and the holdout that leaves its test period where it was."""
    test_begins = split_by_time(history, TrainingOptions.holdout).validation_end
    first = test_begins - round(days * DAY / history.grid.step)
    short = replace(
        history, start=history.start + first, readings=history.readings[first:], states=history.states[first:]
    )
    return short, float(history.recorded[test_begins:].sum() / short.recorded.sum())


def measure(name: str, request: DataRequest, options: TrainingOptions, days: int | None = None) -> Run:
    set_quiet(True)
    history = load_history(request)
    if days:
        history, holdout = with_only_days_before_test(history, days)
        options = replace(options, holdout=holdout)
    trained = train(history, options)
    shipped = ship(trained, "int8")
    windows, rows = trained.windows.with_card(shipped.card), trained.parts.test
    answers: dict[str, MethodOutput] = answers_of(shipped.content, windows, rows, [])
    answers["boosted trees"] = boosted_trees(windows, trained.parts, options.seed)
    evaluation = compared(windows, rows, answers, [], every_interval=False)
    leads = {
        method: np.concatenate([each.lead_steps for each in scorecard.warnings.by_fault]).tolist()
        for method, scorecard in evaluation.scorecards.items()
    }
    verdict = " ".join(filter(None, map(shipped.card.test.get, ("verdict", "verdict_figures"))))
    facts = {
        "simple_verdict": verdict,
        "file_kb": len(shipped.content) // 1000,
        "basis": shipped.card.training["basis"],
    }
    return evaluation.result | facts | {"name": name, "lead_steps": leads}


def machine_work(folder: Path, options: TrainingOptions) -> dict[str, list[tuple[Any, ...]]]:
    return {
        title: [
            (f"{title}, fold {number}" if len(folds) > 1 else title, request, own.over(options))
            for number, (request, own) in enumerate(folds, 1)
        ]
        for title, folds in machine_sets(folder).items()
    }


def methods_of(runs: list[Run]) -> dict[str, str]:
    """The sensor limit only where every run has sensors."""
    return {method: text for method, text in METHODS.items() if all(method in run["methods"] for run in runs)}


def warning_cells(runs: list[Run], method: str) -> list[str]:
    """From counts summed over the runs. False warnings a day are those of the average run."""
    figures = [run["methods"][method]["warnings"] for run in runs]
    keys = ("onsets", "confirmed", "lapsed", "fresh_onsets", "fresh_confirmed")
    onsets, confirmed, lapsed, fresh, fresh_confirmed = (sum(each[key] for each in figures) for key in keys)
    leads = [lead for run in runs for lead in run["lead_steps"][method]]
    return [
        figure(warning_f1(onsets, confirmed, lapsed)),
        f"{confirmed:,} of {onsets:,} ({confirmed / max(1, onsets):.1%})",
        share(fresh_confirmed / fresh if fresh else None),
        f"{confirmed / (confirmed + lapsed):.1%}" if confirmed + lapsed else "-",
        f"{np.median(leads):g}" if leads else "-",
        rate_text(np.mean([each["false_per_day"] for each in figures])),
    ]


def mean_cells(runs: list[Run], method: str) -> list[str]:
    return [figure(mean_of(np.array([run["methods"][method][key] for run in runs], float))) for key in _MEANS]


def print_methods(title: str, runs: list[Run]) -> None:
    rows = [
        [text, *warning_cells(runs, method), *mean_cells(runs, method)] for method, text in methods_of(runs).items()
    ]
    heads = [*_WARNING_HEADS[:-1], f"false {per_text(runs[0]['time_unit'] or '')}"]
    print("", *text_table([title, *heads, *_MEANS.values()], rows), sep="\n")


def print_means(title: str, runs: list[Run]) -> None:
    """Each set counts the same, however many faults it has."""
    f1 = {method: np.mean([run["methods"][method]["warnings"]["f1"] for run in runs]) for method in methods_of(runs)}
    rows = [[METHODS[method], figure(f1[method]), *mean_cells(runs, method)] for method in f1]
    print("", *text_table([title, "warning F1", *_MEANS.values()], rows), sep="\n")


def print_runs(runs: list[Run]) -> None:
    rows = [
        [
            run["name"],
            f"{run['file_kb']} kB, {run['precision']}",
            figure(max(fault["warning_boundary"] for fault in run["methods"]["model"]["faults"].values())),
            *warning_cells([run], "model"),
            *mean_cells([run], "model"),
        ]
        for run in runs
    ]
    print(
        "",
        *text_table(["the model on", "file", "highest boundary", *_WARNING_HEADS, *_MEANS.values()], rows),
        "",
        sep="\n",
    )
    for run in runs:
        print(f"{run['name']}: {run['simple_verdict']}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--phm", type=Path, help="the folder with the PHM files")
    parser.add_argument("--machines", type=Path, help="the folder with engines, bearings and azure")
    parser.add_argument("--ur3", type=Path, help="ur3_cobotops.csv")
    parser.add_argument("--industries", type=Path, help="the folder with nitrogen, workshop, lifts and turbines")
    parser.add_argument("--plants", default=",".join(real_sets.PLANTS))
    parser.add_argument("--prior", help="a prior's file, or none")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    options = TrainingOptions(prior=arguments.prior)
    work: dict[str, list[tuple[Any, ...]]] = {}
    if arguments.phm:
        whole = [(f"plant {n}", DataRequest(plant=n, data=arguments.phm), options) for n in arguments.plants.split(",")]
        work["PHM"] = list(whole)
        work[f"PHM, {SHORT_DAYS} days"] = [(f"{name}, {SHORT_DAYS} days", *rest, SHORT_DAYS) for name, *rest in whole]
    if arguments.ur3:
        work["UR3"] = [(f"UR3, seed {n}", real_sets.ur3(arguments.ur3), replace(options, seed=n)) for n in range(3)]
    for name, request in real_sets.industries(arguments.industries).items() if arguments.industries else ():
        work[name] = [(name, request, replace(options, holdout=real_sets.INDUSTRY_HOLDOUT))]
    work |= machine_work(arguments.machines, options) if arguments.machines else {}
    if not work:
        parser.error("name at least one of --phm, --ur3, --industries and --machines")
    runs = Parallel(arguments.jobs, verbose=10)(delayed(measure)(*each) for own in work.values() for each in own)
    by_name = {run["name"]: run for run in runs}
    groups = {title: [by_name[name] for name, *_ in group] for title, group in work.items()}
    for title, group in groups.items():
        print_methods(title, group)
    if arguments.industries:
        print_means("mean of the industries", [by_name[name] for name in real_sets.industries(arguments.industries)])
    if arguments.industries and arguments.ur3:
        onset_aps = [mean_of([run["methods"]["model"]["onset_ap"] for run in groups[name]]) for name in _WITH_SENSORS]
        print(f"\nMean onset AP of {', '.join(_WITH_SENSORS)}: {np.mean(onset_aps):.3f}")
    print_runs(runs)
    write_results("accuracy", groups)


if __name__ == "__main__":
    main()
