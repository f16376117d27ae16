"""What `check` shows: all that the reader understood, guessed and dropped."""

from typing import Any

import numpy as np

from mpn_edge.data.history import History, all_missing, runs_of
from mpn_edge.data.splits import length_problem
from mpn_edge.display.text_table import text_table
from mpn_runtime.text.wording import counted, duration_text, listed, printable

_DELIMITER_NAMES = {"\t": "tab", " ": "space", ",": "comma", ";": "semicolon", "|": "bar"}


def summarize(history: History) -> dict[str, Any]:
    findings = history.findings
    gaps = runs_of(all_missing(history.readings) if history.channels else ~history.recorded)
    longest = gaps[np.argsort(gaps[:, 0] - gaps[:, 1], kind="stable")[:3]].tolist()
    faults = [
        {
            "name": fault.label,
            "count": len(runs_of(states[~np.isnan(states)] == 1)),
            "steps_on": int((states == 1).sum()),
            "includes": list(fault.aliases) + ["every other name"] * fault.catch_all,
        }
        for fault, states in zip(history.faults, history.states.T, strict=True)
    ]
    warnings = findings.notes
    if never := [str(fault["name"]) for fault in faults if not fault["count"]]:
        warnings.append(f"never on in this period: {listed(never)}")
    if history.faults and (problem := length_problem(history, history.window, history.horizon, 0.2)):
        warnings.append(problem)
    return {
        "source": history.source,
        "simulated": history.simulated,
        "start": history.time_text(0),
        "end": history.time_text(len(history) - 1),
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
        "faults": faults,
        "dropped": findings.dropped,
        "warnings": warnings,
    }


def summary_text(summary: dict[str, Any]) -> str:
    step, gaps = summary["step_seconds"], summary["gaps"]
    zone = summary["timezone"] or "no time zone: times as written"
    longest = ", ".join(f"{duration_text(gap['steps'] * step)} from {gap['start']}" for gap in gaps["longest"])
    lines = [line for entry in summary["files"] for line in _file_lines(entry)]
    lines += [
        "",
        f"Period  {summary['start']} to {summary['end']} ({zone})",
        f"Step    {duration_text(step)} ({summary['aggregate']} reading); {counted(summary['steps'], 'step')}",
        f"Gaps    {gaps['count']:,}, {counted(gaps['steps'], 'step')} in all; longest {longest}"
        if longest
        else "Gaps    none",
    ]
    if summary["channels"]:
        rows = [[c["name"], c["role"], f"{c['count']:,}", _range_text(c)] for c in summary["channels"]]
        lines += ["", *text_table(["channel", "role", "readings", "range"], rows)]
    if summary["faults"]:
        rows = [
            [f["name"], f"{f['count']:,}", f"{f['steps_on'] / summary['steps']:.1%}", listed(f["includes"], 4)]
            for f in summary["faults"]
        ]
        lines += ["", *text_table(["fault", "times", "of the time", "includes"], rows)]
    else:
        lines += ["", "No faults yet: to train, add --faults FILE or --fault-columns A,B."]
    if summary["warnings"]:
        lines += ["", "Notes", *(f"- {warning}" for warning in summary["warnings"])]
    return "\n".join(map(printable, lines))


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
    parts += [f"{role} = {name}" for role, name in roles.items() if name]
    return [f"{entry['path']}: {counted(entry['rows'], 'row')} of {entry['role']}", "  " + "; ".join(parts)]


def _range_text(channel: dict[str, Any]) -> str:
    if channel["min"] is None:
        return listed(channel["categories"], 6)
    return f"{channel['min']:.6g} to {channel['max']:.6g} {channel['unit']}"
