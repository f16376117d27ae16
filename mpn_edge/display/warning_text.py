"""What `export`, `evaluate`, `inspect` and the report say first: how the warnings fared."""

from collections.abc import Sequence
from typing import Any

from mpn_edge.display.text_table import Table, figure, share, text_table
from mpn_runtime.model.card import ModelCard
from mpn_runtime.text.warning_figures import rate_text, warnings_sentence
from mpn_runtime.text.wording import counted, duration_text, listed, per_text

METHOD_NAMES = {
    "model": "model",
    "yesterday": "yesterday's onset",
    "just_cleared": "just cleared",
    "time_of_day": "time of day",
    "sensor_limit": "one sensor limit",
    "persistence": "persistence",
}


_RULES = {
    "yesterday": "warn at the time at which it began yesterday",
    "just_cleared": "warn when it has just cleared",
    "time_of_day": "warn at its usual times of day",
    "persistence": "never warn",
}
_SHORTCOMINGS = {
    "announces_few": "only a few of them",
    "too_few_warnings": "not proven: too few warnings",
    "as_true_by_guessing": "it comes so often that guessing does as well",
}


def rule_text(name: str, limits: Sequence[str | None]) -> str:
    """`limits` are those of the sensor limit, for the faults in question."""
    if name != "sensor_limit":
        return _RULES.get(name, name)
    named = [limit for limit in limits if limit]
    return f"one sensor limit{' for each fault' * (len(named) > 1)}: {listed(named, 3) or 'none was found'}"


def silence_note(card: ModelCard) -> list[str]:
    if not (card.warning_rule and card.warning_rule.is_silent):
        return []
    if "max_false_warnings" in card.training:
        return ["this model raises no warnings: in its history, none came true within --max-false-warnings"]
    return [
        f"this model raises no warnings{card.warning_rule.exception}. In its history, warnings would have come true "
        "too rarely, or no more often than by chance. It still tells of faults that are on"
    ]


def warm_up_note(onsets: int) -> list[str]:
    if not onsets:
        return []
    return [
        f"the figures leave out {counted(onsets, 'fault')} that began before a machine had sent enough readings for "
        "its first prediction. A gateway cannot announce such faults"
    ]


def lead_cell(figures: dict[str, Any]) -> str:
    return (
        "-"
        if figures["median_lead_seconds"] is None
        else duration_text(figures["median_lead_seconds"], figures.get("time_unit", ""))
    )


def per_of(figures: dict[str, Any]) -> str:
    return per_text(figures.get("time_unit", ""))


def _headings(figures: dict[str, Any]) -> list[str]:
    return ["announced", "lead", "came true", f"false {per_of(figures)}"]


def _headings_of(parts: dict[str, Any]) -> list[str]:
    return _headings(next((each["warnings"] for each in parts.values() if each["warnings"]), {}))


def _cells(figures: dict[str, Any]) -> list[str]:
    return [
        f"{figures['confirmed']:,}",
        lead_cell(figures),
        share(figures["came_true"]),
        rate_text(figures["false_per_day"]),
    ]


def _outlook_cell(fault: dict[str, Any]) -> str:
    if fault["outlook"] == "too_few_events":
        return "too few events"
    if (method := fault["foreseen_by"]) is None:
        return _SHORTCOMINGS.get(fault.get("shortcoming", ""), "no")
    return "yes" if method == "model" else f"by a simple rule ({rule_text(method, [fault.get('limit')])})"


def fault_table(faults: dict[str, Any]) -> Table:
    rows = [
        [label, f"{fault['warnings']['onsets']:,}", *_cells(fault["warnings"]), _outlook_cell(fault)]
        for label, fault in faults.items()
    ]
    return ["fault", "began", *_headings_of(faults), "can it be foreseen?"], rows


def machine_table(machines: dict[str, Any]) -> Table:
    """First those on which most went wrong."""
    ranked = sorted(machines.items(), key=lambda each: each[1]["confirmed"] - each[1]["onsets"] - each[1]["lapsed"])
    rows = [[name, f"{own['onsets']:,}", *_cells(own)[:2], f"{own['lapsed']:,}"] for name, own in ranked]
    return ["machine", "faults", "announced", "lead", "false warnings"], rows


def method_table(methods: dict[str, Any]) -> Table:
    """Persistence never warns, so it has no row."""
    rows = [
        [text, figure(each["f1"]), share(each["announced"]), share(each["fresh_announced"]), *_cells(each)[1:]]
        for name, text in METHOD_NAMES.items()
        if name != "persistence" and name in methods and (each := methods[name]["warnings"])
    ]
    return ["method", "warning F1", "announced", "of fresh faults", *_headings_of(methods)[1:]], rows


def limit_table(methods: dict[str, Any]) -> Table:
    faults = methods["sensor_limit"]["faults"] if "sensor_limit" in methods else {}
    rows = [[label, each["limit"], *_cells(each["warnings"])] for label, each in faults.items() if each["limit"]]
    return ["fault", "its best sensor limit", *_headings_of(methods)], rows


def scored_text(result: dict[str, Any]) -> str:
    """The period, and a family's machines."""
    period = f"{result.get('time_unit') or ''} {result['start']} to {result['end']}".lstrip()
    names = result.get("machines")
    return f"{counted(len(names), 'machine')} ({listed(names, 4)}), {period}" if names else period


def held_out_lines(test: dict[str, Any]) -> list[str]:
    """From the test figures in a model card."""
    lines = [warnings_sentence(test["warnings"]), test["verdict"]]
    lines += [f"Caution: {note}." for note in warm_up_note(test.get("onsets_while_warming_up", 0))]
    if test["beats_baselines"] is None:
        lines += ["'mpn-edge evaluate --backtest 5' scores more of the history."]
    period = f"Tested on {scored_text(test)}, which it had not seen:"
    return [*lines, "", period, *text_table(*fault_table(test["faults"]))]


def succession_lines(found: dict[str, Any]) -> list[str]:
    verdict = [found[key] for key in ("verdict", "shortfall") if key in found]
    if "start" not in found:
        return verdict
    rows = [[name, figure(found[name]["f1"]), *_cells(found[name])] for name in ("old", "new")]
    table = text_table(["model", "warning F1", *_headings(found["new"])], rows)
    period = (
        f"{found['start']} to {found['end']}, which neither has learned from; {found['new']['onsets']:,} faults began"
    )
    return [f"Both models, {period}", *table, *verdict]
