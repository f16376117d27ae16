"""An evaluation for the terminal."""

from typing import Any

from mpn_edge.display.text_table import Table, figure, text_table
from mpn_edge.display.unusual_text import cost_lines, episode_table
from mpn_edge.display.warning_text import (
    METHOD_NAMES,
    fault_table,
    lead_cell,
    limit_table,
    machine_table,
    method_table,
    per_of,
    scored_text,
)
from mpn_runtime.text.warning_figures import warnings_sentence
from mpn_runtime.text.wording import printable

# The other baselines are there for their warnings; --json has all their figures.
_ALARM_METHODS = ("model", "persistence", "time_of_day")
_MOST_MACHINES, _MOST_EPISODES = 50, 10
FIGURE_NAMES = {
    "macro_f1": "macro F1",
    "micro_f1": "micro F1",
    "macro_precision": "macro precision",
    "macro_recall": "macro recall",
    "average_precision": "average precision",
    "onset_ap": "onset AP",
    "stepwise_f1": "stepwise F1",
    "unlocalized_stepwise_f1": "stepwise F1, unlocalized",
    "false_alarms_per_day": "false alarms {per}, all faults",
    "time_in_alarm": "share of time in alarm",
}


def with_interval(figures: dict[str, Any], key: str, digits: int = 3) -> str:
    bounds = figures["intervals"][key]
    span = f" ({bounds[0]:.2f} to {bounds[1]:.2f})" if bounds and figures[key] is not None else ""
    return figure(figures[key], digits) + span


def overall_table(methods: dict[str, Any]) -> Table:
    methods = {name: methods[name] for name in _ALARM_METHODS if name in methods}
    names = {key: name.format(per=per_of(methods["model"])) for key, name in FIGURE_NAMES.items()}
    rows = [[name, *(with_interval(each, key) for each in methods.values())] for key, name in names.items()]
    rows.append(
        ["faults with an alarm before them", *(f"{each['announced']} of {each['onsets']}" for each in methods.values())]
    )
    rows.append(["median lead of those alarms", *map(lead_cell, methods.values())])
    rows.append(["calibration error", *(figure(each["calibration"]["error"]) for each in methods.values())])
    return ["", *(METHOD_NAMES[name] for name in methods)], rows


def score_table(methods: dict[str, Any]) -> Table:
    keys = ("precision", "recall", "average_precision", "onset_ap", "stepwise_f1")
    rows = [
        [label, with_interval(own, "f1"), figure(methods["persistence"]["faults"][label]["f1"])]
        + [figure(own[key]) for key in keys]
        if own["scored"]
        else [label, "too few events", *["-"] * (len(keys) + 1)]
        for label, own in methods["model"]["faults"].items()
    ]
    return ["fault", "F1", "persistence F1", "precision", "recall", "AP", "onset AP", "stepwise F1"], rows


def alarm_table(methods: dict[str, Any]) -> Table:
    rows = [
        [
            label,
            str(own["onsets"]),
            str(own["announced"]),
            lead_cell(own),
            figure(own["false_alarms_per_day"], 2),
            f"{own['time_in_alarm']:.1%}",
        ]
        for label, own in methods["model"]["faults"].items()
    ]
    return [
        "fault",
        "began",
        "alarm before it",
        "median lead",
        f"false alarms {per_of(methods['model'])}",
        "time in alarm",
    ], rows


def _unusual_lines(result: dict[str, Any]) -> list[str]:
    episodes, lines = result["unusual"]["list"], cost_lines(result["unusual"])
    if episodes:
        lines += ["", *text_table(*episode_table(episodes, result["time_unit"] or "", _MOST_EPISODES))]
    return lines + (["These are the longest; --json has all."] if len(episodes) > _MOST_EPISODES else [])


def evaluation_text(result: dict[str, Any]) -> str:
    cautions = [f"Caution: {caution}." for caution in result["warnings"]]
    if not result["methods"]:
        return "\n".join(
            map(printable, [*_unusual_lines(result), "", *cautions, f"{result['model']} on {result['source']}"])
        )
    methods, own = result["methods"], result["methods"]["model"]
    lines = [warnings_sentence(own["warnings"])] if own["warnings"] else []
    lines += [
        result["verdict"],
        *cautions,
        "",
        f"{result['model']} ({result['precision']}) on {result['source']}",
        f"{scored_text(result)}, {result['windows']:,} windows",
    ]
    if points := result.get("backtest"):
        how = f"retrained at {', '.join(point['start'] for point in points)}"
        lines.append(
            f"Backtest: {f'{len(points)} models, each tested on other machines' if points[0].get('machines') else how}"
        )
    if own["warnings"]:
        for header, rows in (fault_table(own["faults"]), method_table(methods), limit_table(methods)):
            if rows:
                lines += ["", *text_table(header, rows)]
    if result["machines"]:
        header, rows = machine_table(result["machines"])
        lines += ["", *text_table(header, rows[:_MOST_MACHINES])]
        if len(rows) > _MOST_MACHINES:
            lines += [f"... and {len(rows) - _MOST_MACHINES:,} more; --json and --report show all"]
    if result["verdict_figures"]:
        lines += ["", result["verdict_figures"]]
    if result["unusual"]:
        lines += ["", *_unusual_lines(result)]
    lines += ["", "Predictions and alarms, which also cover faults that are already on; 95% intervals in brackets"]
    for table in (overall_table, score_table, alarm_table):
        lines += ["", *text_table(*table(methods))]
    return "\n".join(map(printable, lines))
