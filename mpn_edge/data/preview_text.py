"""The text that lets a user see a wrong guess at a glance: roles, first events and first values."""

from typing import Any

from mpn_edge.data.history import History
from mpn_edge.data.logs.description import NOT_USED
from mpn_edge.display.text_table import text_table
from mpn_runtime.text.wording import duration_text, listed, quoted


def samples_text(samples: list[str]) -> str:
    return ", ".join(quoted(each, 32) for each in samples) or "(empty)"


def column_table(log: dict[str, Any]) -> list[str]:
    rows = [[each["name"], each["role"], samples_text(each["samples"])] for each in log["columns"]]
    return text_table(["column", "role", "such as"], rows)


def event_table(log: dict[str, Any], unit: str) -> list[str]:
    if not (events := log["events"]):
        return ["It has no events."]
    has_machines = any(each["machine"] for each in events)
    rows = [
        [e["fault"], *([e["machine"] or ""] if has_machines else []), e["start"], _length_text(e, unit)] for e in events
    ]
    return text_table(["first events", *(["machine"] if has_machines else []), "start", "length"], rows)


def first_value_text(history: History, name: str) -> str:
    value = history.findings.first_values.get(name, "")
    return value if isinstance(value, str) else f"{value:.10g}"


def short_form(history: History) -> list[str]:
    """A line for each log, and one for the sensors."""
    lines = []
    for log in history.findings.logs:
        used = [each for each in log["columns"] if each["role"] != NOT_USED]
        line = f"{log['path']}: " + listed((f"{each['role']} = {each['name']}" for each in used), 8, longest=60)
        for event in log["events"][:1]:
            machine = f" on {quoted(event['machine'])}" if event["machine"] else ""
            length = _length_text(event, history.grid.unit)
            line += f". First: {quoted(event['fault'])}{machine} at {event['start']} ({length})"
        lines.append(line)
    names = [each.name for each in history.channels if each.name in history.findings.first_values]
    values = listed((f"{name} = {first_value_text(history, name)}" for name in names), 6, longest=60)
    return lines + ([f"First values: {values}"] if names else [])


def _length_text(event: dict[str, Any], unit: str) -> str:
    seconds = event["seconds"]
    return "no end yet" if seconds is None else duration_text(seconds, unit) if seconds else "an instant"
