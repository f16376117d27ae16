"""An evaluation for the terminal."""

from typing import Any

from mpn_edge.display.text_table import figure, text_table
from mpn_runtime.text.wording import duration_text, printable

METHOD_NAMES = {"model": "model", "persistence": "persistence", "time_of_day": "time of day"}
FIGURE_NAMES = {
    "macro_f1": "macro F1",
    "micro_f1": "micro F1",
    "macro_precision": "macro precision",
    "macro_recall": "macro recall",
    "average_precision": "average precision",
    "onset_ap": "onset AP",
    "stepwise_f1": "stepwise F1",
    "unlocalized_stepwise_f1": "stepwise F1, unlocalized",
    "false_alarms_per_day": "false alarms a day, all faults",
    "time_in_alarm": "share of time in alarm",
}


def with_interval(figures: dict[str, Any], key: str, digits: int = 3) -> str:
    bounds = figures["intervals"][key]
    span = f" ({bounds[0]:.2f} to {bounds[1]:.2f})" if bounds and figures[key] is not None else ""
    return figure(figures[key], digits) + span


def lead_text(figures: dict[str, Any]) -> str:
    return "-" if figures["median_lead_seconds"] is None else duration_text(figures["median_lead_seconds"])


def overall_table(methods: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    rows = [[name, *(with_interval(each, key) for each in methods.values())] for key, name in FIGURE_NAMES.items()]
    rows.append(["faults announced", *(f"{each['announced']} of {each['onsets']}" for each in methods.values())])
    rows.append(["median lead time", *map(lead_text, methods.values())])
    rows.append(["calibration error", *(figure(each["calibration"]["error"]) for each in methods.values())])
    return ["", *(METHOD_NAMES[name] for name in methods)], rows


def score_table(methods: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    keys = ("precision", "recall", "average_precision", "onset_ap", "stepwise_f1")
    rows = [
        [label, with_interval(own, "f1"), figure(methods["persistence"]["faults"][label]["f1"])]
        + [figure(own[key]) for key in keys]
        if own["scored"]
        else [label, "too few events", *["-"] * (len(keys) + 1)]
        for label, own in methods["model"]["faults"].items()
    ]
    return ["fault", "F1", "persistence F1", "precision", "recall", "AP", "onset AP", "stepwise F1"], rows


def alarm_table(methods: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    rows = [
        [
            label,
            str(own["onsets"]),
            str(own["announced"]),
            lead_text(own),
            figure(own["false_alarms_per_day"], 2),
            f"{own['time_in_alarm']:.1%}",
        ]
        for label, own in methods["model"]["faults"].items()
    ]
    return ["fault", "began", "announced", "median lead", "false alarms a day", "time in alarm"], rows


def evaluation_text(result: dict[str, Any]) -> str:
    lines = [
        result["verdict"],
        f"{result['model']} ({result['precision']}) on {result['source']}",
        f"{result['start']} to {result['end']}, {result['windows']:,} windows; 95% intervals in brackets",
    ]
    for table in (overall_table, score_table, alarm_table):
        lines += ["", *text_table(*table(result["methods"]))]
    lines += [f"warning: {warning}" for warning in result["warnings"]]
    return "\n".join(map(printable, lines))
