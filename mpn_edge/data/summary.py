"""What `check` shows: all that the reader understood, guessed and dropped."""

from typing import Any

import numpy as np

from mpn_edge.data.datasets.simulator import simulated_notice
from mpn_edge.data.history import History, all_missing, runs_of
from mpn_edge.data.preview_text import column_table, event_table, first_value_text
from mpn_edge.data.splits import length_problem
from mpn_edge.display.text_table import text_table
from mpn_edge.scoring.onsets import occurrence_count
from mpn_runtime.text.wording import counted, listed, printable

_DELIMITER_NAMES = {"\t": "tab", " ": "space", ",": "comma", ";": "semicolon", "|": "bar"}
_MOST_LOGS = 3
_NO_FAULTS = (
    "No faults yet: a model will watch for unusual behaviour. For warnings, add --faults FILE or --fault-columns A,B."
)


def summarize(history: History) -> dict[str, Any]:
    findings = history.findings
    gaps = runs_of(all_missing(history.readings) if history.channels else ~history.recorded)
    longest = gaps[np.argsort(gaps[:, 0] - gaps[:, 1], kind="stable")[:3]].tolist()
    warnings = findings.notes + _history_notes(history)
    return {
        "source": history.source,
        "simulated": history.simulated,
        **dict(zip(("start", "end"), history.period(), strict=True)),
        "step_seconds": history.grid.step,
        "steps": len(history),
        "timezone": history.grid.timezone,
        "aggregate": history.aggregate,
        "gaps": {
            "count": len(gaps),
            "steps": int(np.diff(gaps).sum()),
            "longest": [{"start": history.time_text(first), "steps": stop - first} for first, stop in longest],
        },
        "files": findings.files,
        "channels": [
            {"name": c.name, **findings.readings[c.name], "role": c.role, "categories": list(c.categories)}
            for c in history.channels
        ],
        "faults": findings.faults,
        "logs": findings.logs,
        "first_values": findings.first_values,
        "better_step_seconds": findings.better_step,
        "dropped": findings.dropped,
        "alerts": findings.alerts,
        "warnings": warnings,
        "time_unit": history.grid.unit or None,
        "machines": [_machine_summary(history.of(each)) | {"name": each.name} for each in history.machines],
        "machines_without_readings": findings.unread_machines,
    }


def _machine_summary(own: History) -> dict[str, Any]:
    is_unread = all_missing(own.readings.T)
    return {
        **dict(zip(("start", "end"), own.period(), strict=True)),
        "steps": len(own),
        "steps_without_readings": int(all_missing(own.readings).sum()) if own.channels else 0,
        "faults": sum(map(occurrence_count, own.states.T)),
        "lacks": [channel.name for channel, lacks in zip(own.channels, is_unread, strict=True) if lacks],
    }


def _machine_table(machines: list[dict[str, Any]]) -> list[str]:
    counts = ("steps", "steps_without_readings", "faults")
    rows = [
        [each["name"], each["start"], each["end"], *(f"{each[key]:,}" for key in counts), listed(each["lacks"], 4)]
        for each in machines
    ]
    return text_table(["machine", "from", "to", "steps", "unread", "faults", "lacks"], rows)


def _history_notes(history: History) -> list[str]:
    notes = [simulated_notice(history.source.split()[-1])] if history.simulated else []
    if never := [fault["name"] for fault in history.findings.faults if not fault["count"]]:
        notes.append(f"never on in this period: {listed(never)}")
    lacking = (each.name for each in history.machines if all_missing(history.readings[each.rows].T).any())
    if names := listed(lacking):
        notes.append(f"these machines lack a channel, which counts as missing there: {names}")
    if names := listed(each.name for each in history.machines if each.steps < history.window):
        notes.append(f"these machines have fewer steps than the {history.window} that a model looks back: {names}")
    problem = length_problem(history, history.window, history.horizon, 0.2, has_prior=True) if history.faults else None
    return [*notes, problem] if problem else notes


def summary_text(history: History, verbose: bool = False) -> str:
    """Without `verbose`, it fits a screen or two."""
    summary, findings = summarize(history), history.findings
    length, gaps, unit = history.grid.length_text, summary["gaps"], history.grid.unit
    zone = f"in {unit}s, with no calendar" if unit else summary["timezone"] or "no time zone: times as written"
    longest = ", ".join(f"{length(gap['steps'])} from {gap['start']}" for gap in gaps["longest"])
    alerts = findings.alerts if verbose else findings.folded_alerts
    lines = [*(f"WARNING: {alert}" for alert in alerts), *([""] if alerts else [])]
    lines += _some(
        [_file_lines(entry) for entry in summary["files"]] if verbose else _folded_files(summary["files"]), 6, verbose
    )
    for log in summary["logs"] if verbose else summary["logs"][:_MOST_LOGS]:
        lines += ["", *([f"{log['path']}:"] if len(summary["logs"]) > 1 else [])]
        lines += [*_some([[line] for line in column_table(log)], 31, verbose), "", *event_table(log, unit)]
    lines += [
        "",
        f"Period  {summary['start']} to {summary['end']} ({zone})",
        f"Step    {length(1)} ({summary['aggregate']} reading); {counted(summary['steps'], 'step')}",
        f"Gaps    {gaps['count']:,}, {counted(gaps['steps'], 'step')} in all; longest {longest}"
        if longest
        else "Gaps    none",
    ]
    if machines := summary["machines"]:
        lines += [f"Family  {counted(len(machines), 'machine')}", ""]
        lines += _some([[line] for line in _machine_table(machines)], 13, verbose)
    if summary["channels"]:
        rows = [
            [c["name"], c["role"], f"{c['count']:,}", first_value_text(history, c["name"]), _range_text(c)]
            for c in summary["channels"]
        ]
        lines += [
            "",
            *_some(
                [[line] for line in text_table(["channel", "role", "readings", "first", "range"], rows)], 25, verbose
            ),
        ]
    if summary["faults"]:
        lines += ["", *_some([[line] for line in _fault_table(summary)], 21, verbose)]
    else:
        lines += ["", _NO_FAULTS]
    notes = (findings.notes[len(alerts) :] if verbose else findings.folded_notes) + _history_notes(history)
    if notes:
        lines += ["", "Notes", *_some([[f"- {note}"] for note in notes], 20, verbose)]
    return "\n".join(map(printable, lines))


def _some(items: list[list[str]], most: int, verbose: bool) -> list[str]:
    is_cut = not verbose and len(items) > most + 1
    lines = [line for item in (items[:most] if is_cut else items) for line in item]
    return lines + ([f"... and {len(items) - most:,} more; --verbose shows all"] if is_cut else [])


def _fault_table(summary: dict[str, Any]) -> list[str]:
    def remarks(fault: dict[str, Any]) -> str:
        found = [word for word in ("chattering", "standing") if fault[word]]
        if why := fault["left_out"]:
            found += ["left out" + (f" ({why})" if why not in found else "")]
        return ", ".join(found + ([f"includes {listed(fault['includes'], 4)}"] if fault["includes"] else []))

    rows = [
        [f["name"], f"{f['events']:,}", f"{f['count']:,}", f"{f['steps_on'] / summary['steps']:.1%}", remarks(f)]
        for f in sorted(summary["faults"], key=lambda fault: -fault["events"])
    ]
    return text_table(["fault", "events", "on the grid", "of the time", ""], rows)


def _folded_files(files: list[dict[str, Any]]) -> list[list[str]]:
    """Files that were read alike are counted."""
    alike: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for entry in files:
        alike.setdefault((entry["role"], _file_lines(entry)[1]), []).append(entry)
    return [
        _file_lines(
            group[0]
            | {"path": listed((e["path"] for e in group), 2, longest=300), "rows": sum(e["rows"] for e in group)}
        )
        for group in alike.values()
    ]


def _file_lines(entry: dict[str, Any]) -> list[str]:
    found = entry["format"]
    parts = [found.get("encoding", found["kind"])]
    if "delimiter" in found:
        parts.append(f"{_DELIMITER_NAMES.get(found['delimiter'], found['delimiter'])}-separated")
    if "sheet" in found:
        parts.append(f"sheet {found['sheet']}")
    if "," in found.get("decimal", ""):
        parts.append("decimal comma")
    if "header_lines" in found:
        parts.append(
            f"header in line {'+'.join(map(str, found['header_lines']))}" if found["header_lines"] else "no header"
        )
    parts += [found[key] for key in ("layout", "dates") if key in found]
    roles = found.get("columns") or {"time": found.get("time_column")} | {"tag": listed(found.get("tag_columns", []))}
    roles = {"machine": found.get("machine")} | roles if "machine" in found else roles
    parts += [f"{role} = {name}" for role, name in roles.items() if name]
    return [f"{entry['path']}: {counted(entry['rows'], 'row')} of {entry['role']}", "  " + "; ".join(parts)]


def _range_text(channel: dict[str, Any]) -> str:
    if channel["min"] is None:
        return listed(channel["categories"], 6)
    return f"{channel['min']:.6g} to {channel['max']:.6g} {channel['unit']}"
