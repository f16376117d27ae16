"""What `listen` prints, and the map that it drafts."""

import json
import math
from typing import Any

from mpn_runtime.gateway.listening.findings import TagCheck, TagReport
from mpn_runtime.model.card import ModelCard
from mpn_runtime.stream.tag_map import Tag
from mpn_runtime.text.wording import duration_text, listed, printable


def _value_text(finding: TagCheck) -> str:
    reading = finding.heard.last
    text = f"{reading.value:.7g}" if isinstance(reading.value, float) else str(reading.value)
    text = " ".join(filter(None, (text, reading.unit, reading.text and f"({reading.text})")))
    quality = {True: "", False: " (bad)", None: " (unknown quality)"}[reading.is_good]
    return printable(text if len(text) <= 24 else text[:21] + "...") + quality


def report_text(findings: TagReport, has_model: bool) -> str:
    rows = [["wire name", "last value", "arrives", *(["matches"] if has_model else [])]]
    for finding in findings.tags:
        heard = finding.heard
        rate = "once" if heard.interval is None else f"every {duration_text(heard.interval)}"
        match = printable("; ".join(filter(None, (finding.match, finding.note))) or "-")
        rows.append([printable(heard.last.name), _value_text(finding), rate, *([match] if has_model else [])])
    widths = [min(60, max(len(row[i]) for row in rows)) for i in range(len(rows[0]))]
    lines = ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]
    for kind, names in (("channels", findings.unfed_channels), ("faults", findings.unfed_faults)):
        if names:
            lines += ["", f"Nothing feeds these {kind}: {listed(names, 60)}"]
    if has_model and not (findings.unfed_channels or findings.unfed_faults):
        lines += ["", "Every channel and fault of the model is fed."]
    return "\n".join(lines)


def report_data(findings: TagReport) -> dict[str, Any]:
    def entry(finding: TagCheck) -> dict[str, Any]:
        reading = finding.heard.last
        value = reading.value if isinstance(reading.value, str | int | float | None) else str(reading.value)
        return {
            "name": reading.name,
            "value": None if isinstance(value, float) and not math.isfinite(value) else value,
            "good": bool(reading.is_good),
            "unit": reading.unit or None,
            "count": finding.heard.count,
            "interval_seconds": finding.heard.interval,
            "matches": finding.match or None,
            "candidates": finding.candidates,
            "note": finding.note,
        }

    unfed = {"unfed_channels": findings.unfed_channels, "unfed_faults": findings.unfed_faults}
    return {"tags": list(map(entry, findings.tags)), **unfed}


def drafted_map(findings: TagReport, card: ModelCard | None, given: dict[str, Tag]) -> str:
    sure = [f"{_string(name)} = {_entry(vars(tag))}" for name, tag in given.items()]
    doubtful: list[str] = []
    unmatched: list[str] = []
    for finding in {each.heard.last.name: each for each in findings.tags}.values():
        name, target = finding.heard.last.name, finding.target
        if name in given or (target and (target.tag or target.kind in ("codes", "ignored"))):
            continue
        if finding.heard.last.is_event and finding.match:
            continue
        remark = printable(f"  # {_value_text(finding)}" + (f"; {finding.note}" if finding.note else ""))
        for wanted in [finding.match] if finding.match else finding.candidates or [""]:
            keys: dict[str, Any] = {"fault" if card and wanted in card.labels else "channel": wanted}
            keys |= dict(zip(("scale", "offset"), finding.conversion or (), strict=False))
            line = f"{_string(name)} = {_entry(keys)}{remark}"
            if finding.match and not finding.note:
                sure.append(line)
            else:
                (doubtful if wanted else unmatched).append(f"# {line}")
    unfed = [f"# {printable(name)}" for name in (*findings.unfed_channels, *findings.unfed_faults)]
    parts = {
        "For 'mpn-edge run --tags FILE'. Each line gives a wire name its channel or fault.": ["version = 1", *sure],
        "Doubtful: check each, and take away its # where it is right.": doubtful,
        "No match: fill in those that the model should read.": unmatched,
        "Nothing feeds these yet.": unfed,
    }
    return "\n".join(
        f"# {heading}\n" + "".join(f"{line}\n" for line in lines) for heading, lines in parts.items() if lines
    )


def _entry(keys: dict[str, Any]) -> str:
    usual = vars(Tag(ignore=True)) | {"ignore": False}
    said = {key: value for key, value in keys.items() if value != usual[key]} or {"channel": ""}
    return _toml(said["channel"] if list(said) == ["channel"] else said, is_inner=False)


def _toml(value: Any, is_inner: bool) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_string, value))}]"
    if isinstance(value, dict):
        pairs = (f"{_string(key) if is_inner else key} = {_toml(each, True)}" for key, each in value.items())
        return "{ " + ", ".join(pairs) + " }"
    return (
        _string(value) if isinstance(value, str) else json.dumps(value if isinstance(value, int) else round(value, 9))
    )


def _string(text: str) -> str:
    """Whatever a device calls a tag stays inside its quotes."""
    text = text.encode(errors="replace").decode()
    return '"' + "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08X}" for c in text) + '"'
