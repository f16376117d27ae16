"""What `export`, `evaluate`, `inspect` and the report say first: how the warnings fared."""

from typing import Any

from mpn_edge.display.text_table import Table, figure, share, text_table
from mpn_runtime.model.card import ModelCard
from mpn_runtime.text.warning_figures import rate_text, warnings_sentence
from mpn_runtime.text.wording import duration_text

METHOD_NAMES = {
    "model": "model",
    "yesterday": "yesterday's onset",
    "just_cleared": "just cleared",
    "time_of_day": "time of day",
    "persistence": "persistence",
}


def silence_note(card: ModelCard) -> list[str]:
    if not (card.warning_rule and card.warning_rule.is_silent):
        return []
    if "max_false_warnings" in card.training:
        return ["this model raises no warnings: on validation data, none came true within --max-false-warnings"]
    return [
        "this model raises no warnings: on validation data, no boundary earned its false ones. Its alarms still work, "
        "and --max-false-warnings N sets a budget instead"
    ]


def lead_cell(figures: dict[str, Any]) -> str:
    return "-" if figures["median_lead_seconds"] is None else duration_text(figures["median_lead_seconds"])


def _cells(figures: dict[str, Any]) -> list[str]:
    return [
        f"{figures['confirmed']:,}",
        lead_cell(figures),
        share(figures["came_true"]),
        rate_text(figures["false_per_day"]),
    ]


def _outlook_cell(fault: dict[str, Any]) -> str:
    if fault["outlook"] != "foreseeable":
        return "too few events" if fault["outlook"] == "too_few_events" else "no"
    return "yes" if fault["foreseen_by"] == "model" else f"yes, but only by {METHOD_NAMES[fault['foreseen_by']]}"


def fault_table(faults: dict[str, Any]) -> Table:
    rows = [
        [label, f"{fault['warnings']['onsets']:,}", *_cells(fault["warnings"]), _outlook_cell(fault)]
        for label, fault in faults.items()
    ]
    return ["fault", "began", "announced", "lead", "came true", "false a day", "can it be foreseen?"], rows


def method_table(methods: dict[str, Any]) -> Table:
    """Persistence never warns, so it has no row."""
    rows = [
        [text, figure(each["f1"]), share(each["announced"]), share(each["fresh_announced"]), *_cells(each)[1:]]
        for name, text in METHOD_NAMES.items()
        if name != "persistence" and (each := methods[name]["warnings"])
    ]
    return ["method", "warning F1", "announced", "of fresh faults", "lead", "came true", "false a day"], rows


def held_out_lines(test: dict[str, Any]) -> list[str]:
    """From the test figures in a model card."""
    lines = [f"Test period {test['start']} to {test['end']}", *text_table(*fault_table(test["faults"]))]
    lines += ["", warnings_sentence(test["warnings"]), test["verdict"]]
    return lines + ["'mpn-edge evaluate --backtest 5' scores more of the history."] * (test["beats_baselines"] is None)


def succession_lines(found: dict[str, Any]) -> list[str]:
    if "start" not in found:
        return [found["verdict"]]
    rows = [[name, figure(found[name]["f1"]), *_cells(found[name])] for name in ("old", "new")]
    table = text_table(["model", "warning F1", "announced", "lead", "came true", "false a day"], rows)
    period = (
        f"{found['start']} to {found['end']}, which neither has learned from; {found['new']['onsets']:,} faults began"
    )
    return [f"Both models, {period}", *table, found["verdict"]]
