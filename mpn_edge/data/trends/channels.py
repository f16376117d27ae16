"""From the pieces of all sensor files to channels."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_edge.data.limits import DataError
from mpn_edge.data.names import matching, require_matching
from mpn_edge.data.request import BY_FILE, COUNT, DataRequest, Remembered
from mpn_edge.data.tables.cell_types import any_number
from mpn_edge.data.tables.layouts import ChannelCells
from mpn_edge.data.trends.roles import is_meter, is_row_counter, repeats_the_time, rival_readings
from mpn_edge.data.trends.series import Series, ValueKind, read_series
from mpn_edge.display.progress import bar
from mpn_runtime.arrays import Array
from mpn_runtime.text.wording import counted

RECORDING = "recording"  # a kind of table in which the readings of one step share its time


def channels_of(
    pieces: dict[str, list[ChannelCells]], request: DataRequest, where: str, findings: Findings
) -> list[Series]:
    for name in list(pieces):
        pieces.update(_told_apart(pieces.pop(name), findings))
    said = {
        option: require_matching(getattr(request, option), list(pieces), "--" + option.replace("_", "-"), where)
        for option in ("ignore", "context", "numeric", "categorical", "cumulative", "on_change", "sampled")
    }
    fixed = matching([text.partition("=")[0] for text in request.where], list(pieces))
    found: list[Series] = []
    for name, group in bar(pieces.items(), "reading values", unit=" channels"):
        if name in said["ignore"]:
            findings.drop(name, "--ignore names it")
            continue
        if name in fixed:
            findings.drop(name, "--where picks rows by it")
            continue
        reading: ValueKind = (
            "number" if name in said["numeric"] else "category" if name in said["categorical"] else "guess"
        )
        if reading == "guess" and name not in said["cumulative"] and _is_typed_as_category(group[0]):
            reading = "category"
        series = read_series(group, reading, request, findings)
        if series is None:
            if name in said["context"] and not isinstance(request.context[0], Remembered):
                raise DataError(f"--context: {name} in {where} cannot be used: {findings.dropped[-1]['reason']}")
            continue
        is_unclaimed = reading == "guess" and name not in said["context"] + said["cumulative"]
        if is_unclaimed and is_row_counter(series):
            findings.drop(name, "a row counter (--numeric keeps it)")
            continue
        if is_unclaimed and repeats_the_time(series, max(group[0].stamps.columns, default=0)):
            findings.drop(name, "only gives the time again (--numeric keeps it)")
            continue
        rivals = 0 if group[0].stamps.table.format["kind"] == RECORDING else rival_readings(series)
        if rivals > max(2, 0.25 * len(series.times)):
            otherwise = "export the times with seconds"
            if request.time_format == COUNT:
                otherwise = "the count starts again, and each run needs a machine name of its own"
            findings.alert(
                "rival readings",
                f"{where}: many rows share a time but differ in {name}, and only the first counts. If they are of "
                f"different tags or machines, name that column with --tag-column or --machine-column; else {otherwise}",
            )
        elif rivals:
            findings.warn("rivals", f"{name}: left out {counted(rivals, 'reading')} at a time that already has another")
        channel = replace(series.channel, context=name in said["context"])
        if channel.kind == "number" and (name in said["cumulative"] or (is_unclaimed and is_meter(series))):
            channel = replace(channel, kind="meter", context=False)
        if channel.kind == "meter" and is_unclaimed:
            findings.warn(
                "running total",
                f"{name} is a running total, so the model sees its increments. --numeric uses its level",
            )
        # Channels of one device have their gaps in common, and so can share an array as large as their values.
        times = next((each.times for each in found if _are_same(each.times, series.times)), series.times)
        found.append(replace(series, channel=channel, times=times))
    return found


def _is_typed_as_category(piece: ChannelCells) -> bool:
    """Texts are judged as in a file, which leaves out a constant one."""
    table = piece.stamps.table
    is_typed = piece.rows is None and table.names[piece.column] in table.categorical
    return is_typed and all(any_number(text) is not None for text in table.sample(piece.column))


def _are_same(times: Array, others: Array) -> bool:
    return len(times) == len(others) and times[0] == others[0] and np.array_equal(times, others)


def _told_apart(group: list[ChannelCells], findings: Findings) -> dict[str, list[ChannelCells]]:
    """Files that cover the same time with other readings under one name are a channel each."""
    name = group[0].name
    if len({id(piece.stamps) for piece in group}) == 1 or group[0].stamps.table.machine_column:
        return {name: group}
    timed = sorted(
        (pair for piece in group if len((pair := (_times(piece), piece))[0])), key=lambda pair: pair[0].min()
    )
    if not any(_are_two_sensors(*one, *other) for one, other in pairwise(timed)):
        return {name: group}
    findings.warn(
        "channel for each file", f"several files have {name} for the same time; each is a channel named after its file"
    )
    hint = f". If its files are like machines, --machine-column {BY_FILE} gives one model for all of them"
    findings.suspect_family("the history", hint * (len(group) > 2))
    paths = [Path(piece.stamps.table.source) for piece in group]
    stems = [path.name.partition(".")[0] for path in paths]
    if len(set(stems)) < len(set(paths)):
        stems = [
            path.parent.name if len({p.name for p in paths}) == 1 else f"{path.parent.name}.{path.stem}"
            for path in paths
        ]
    named = [replace(piece, name=f"{stem}.{name}") for stem, piece in zip(stems, group, strict=True)]
    return {each.name: [piece for piece in named if piece.name == each.name] for each in named}


def _times(piece: ChannelCells) -> Array:
    seconds = piece.stamps.seconds[slice(None) if piece.rows is None else piece.rows]
    return np.asarray(seconds[~np.isnan(seconds)])


def _are_two_sensors(times: Array, one: ChannelCells, other_times: Array, other: ChannelCells) -> bool:
    """Two exports of one sensor share their times and their values where they overlap."""
    inside = other_times[other_times <= times.max()]
    if len(inside) < max(2, 0.5 * min(len(times), len(other_times))):
        return False
    shared = np.intersect1d(times, inside)
    if len(shared) < 0.5 * min(len(np.unique(inside)), int((times >= inside.min()).sum())):
        return True
    ours, theirs = (_texts_at(piece, shared[:200]) for piece in (one, other))
    differ = [
        a != b and (any_number(a) is None or any_number(a) != any_number(b))
        for a, b in zip(ours, theirs, strict=True)
        if a and b
    ]
    return bool(differ) and np.mean(differ).item() > 0.5


def _texts_at(piece: ChannelCells, times: Array) -> list[str]:
    rows = np.arange(len(piece.stamps.table)) if piece.rows is None else piece.rows
    found = np.intersect1d(piece.stamps.seconds[rows], times, return_indices=True)[1]
    return [text.strip() for text in piece.stamps.table.columns[piece.column].take(rows[found]).to_pylist()]
