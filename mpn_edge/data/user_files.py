"""The reader for a user's own trend exports and alarm logs."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from itertools import pairwise
from pathlib import Path

import numpy as np

from mpn_edge.data.assemble import assemble
from mpn_edge.data.history import Findings, History, Spelling
from mpn_edge.data.limits import DataError
from mpn_edge.data.logs.fault_log import FaultLog
from mpn_edge.data.logs.fault_states import FaultSource, choose_faults, flags_of
from mpn_edge.data.names import matching, require_matching
from mpn_edge.data.period import check_readable, cut_to_period, refuse_stray_times, span_of
from mpn_edge.data.request import DataRequest
from mpn_edge.data.tables.date_order import ORDER_NAMES, decide_log_order, decide_sensor_orders
from mpn_edge.data.tables.files import files_in, read_table
from mpn_edge.data.tables.headers import with_header
from mpn_edge.data.tables.layouts import Piece, pieces_of
from mpn_edge.data.tables.stamp_columns import Stamps
from mpn_edge.data.tables.table import Table
from mpn_edge.data.tables.time_zones import place_in_time
from mpn_edge.data.trends.roles import has_rival_readings, is_meter, is_row_counter
from mpn_edge.data.trends.series import Reading, Series, read_codes, read_series
from mpn_edge.display.progress import bar
from mpn_runtime.model.grid import time_text
from mpn_runtime.text.spellings import name_key
from mpn_runtime.text.wording import listed

_GENERIC_NAMES = frozenset({"value", "val", "reading", "column2"})


def read_user_files(request: DataRequest) -> History:
    findings = Findings()
    clocks, pieces = _read_sensor_tables(request, findings)
    logs = [FaultLog.of(table, request, findings) for table in _tables(request, findings, is_log=True)]
    zone = _decide_times(clocks, logs, request, findings)

    where = listed(map(str, request.sensors)) or "the history"
    in_logs = [name for log in logs for name in log.table.names]
    require_matching(request.fault_columns, [*pieces, *in_logs], "--fault-columns", where)
    sources: list[FaultSource] = []
    code_columns = []
    for name in matching(request.fault_columns, list(pieces)):
        flags, is_codes = flags_of(read_codes(pieces.pop(name)))
        if not flags and not is_codes:
            raise DataError(f"--fault-columns: {name} in {where} is empty, so it tells nothing about a fault")
        sources += flags
        code_columns += [name] * is_codes
    sources += [source for log in logs for source in log.sources(request, findings)]
    series = _channels(pieces, request, where, findings)
    if request.sensors and not series and not sources:
        reasons = listed(f"{entry['name']} ({entry['reason']})" for entry in findings.dropped)
        reasons = reasons or "it holds no values"
        raise DataError(f"{where} has no usable channel: {reasons}. Are --delimiter and --header-row right?")

    history = assemble(series, choose_faults(sources, request, findings), zone, request, findings)
    describe_files(clocks, "sensors", zone, findings)
    describe_files([log.start for log in logs], "faults", zone, findings)
    for group in pieces.values():
        for piece in (piece for piece in group if piece.marks.used):
            piece.stamps.table.format["decimal"] = " and ".join(sorted(piece.marks.used))
    spelling = Spelling(
        ignored=tuple(entry["name"] for entry in findings.dropped),
        code_columns=tuple(code_columns),
        time_columns=tuple(dict.fromkeys(s.table.names[i] for s in clocks for i in s.columns if s.table.has_header)),
        date_order=next((stamps.order for stamps in clocks if stamps.order), request.date_order or ""),
        time_format=request.time_format or "",
    )
    given = request.sensors + request.faults
    names = [each.resolve().name if isinstance(each, Path) else each.name for each in given]
    name = names[0].partition(".")[0].replace("*", "") if isinstance(given[0], Path) else ""
    return replace(history, name=name or "plant", source=listed(names), spelling=spelling)


def _tables(request: DataRequest, findings: Findings, is_log: bool) -> list[Table]:
    paths, tables = files_in(request.faults if is_log else request.sensors, findings), []
    for path in paths:
        table = read_table(path, request, findings, is_log)
        if len(table):
            table = with_header(table, request, findings, is_log)
        if len(table):
            tables.append(table)
        elif len(paths) == 1 or (path == paths[-1] and not tables):
            raise DataError(f"{path} is empty: it has no data rows. Export it again")
        else:
            findings.drop(str(path), "no data rows")
    return tables


def _read_sensor_tables(request: DataRequest, findings: Findings) -> tuple[list[Stamps], dict[str, list[Piece]]]:
    found = [pieces_of(table, request, findings) for table in _tables(request, findings, is_log=False)]
    by_key: dict[str, list[Piece]] = {}
    for piece in (piece for _, pieces in found for piece in pieces):
        by_key.setdefault(name_key(piece.name), []).append(piece)
    return [stamps for clocks, _ in found for stamps in clocks], {group[0].name: group for group in by_key.values()}


def _decide_times(
    clocks: list[Stamps], logs: list[FaultLog], request: DataRequest, findings: Findings
) -> tzinfo | None:
    decide_sensor_orders(clocks, request.date_order, findings)
    for stamps in clocks:
        check_readable(stamps, findings, may_be_empty=stamps.table.format["layout"] not in ("wide", "long"))
    usual = next((stamps.order for stamps in clocks if stamps.order), "")
    for log in logs:
        decide_log_order(log.stamps, request.date_order, span_of(clocks) if clocks else None, usual, findings)
    zone = place_in_time(clocks + [stamps for log in logs for stamps in log.stamps], request.timezone, findings)
    if clocks:
        cut_to_period(clocks, request, zone)
        refuse_stray_times(clocks, zone)
    elif not (request.start or request.end):
        refuse_stray_times([log.stamps[-1] for log in logs], zone)
    return zone


def _channels(pieces: dict[str, list[Piece]], request: DataRequest, where: str, findings: Findings) -> list[Series]:
    for name in list(pieces):
        pieces.update(_told_apart(pieces.pop(name), findings))
    said = {
        option: require_matching(getattr(request, option), list(pieces), "--" + option.replace("_", "-"), where)
        for option in ("ignore", "context", "numeric", "categorical", "cumulative", "on_change", "sampled")
    }
    found = []
    for name, group in bar(pieces.items(), "reading values", unit=" channels"):
        if name in said["ignore"]:
            findings.drop(name, "--ignore names it")
            continue
        reading: Reading = (
            "number" if name in said["numeric"] else "category" if name in said["categorical"] else "guess"
        )
        series = read_series(group, reading, request, findings)
        if series is None:
            if name in said["context"]:
                raise DataError(f"--context: {name} in {where} cannot be used: {findings.dropped[-1]['reason']}")
            continue
        is_unclaimed = reading == "guess" and name not in said["context"] + said["cumulative"]
        if is_unclaimed and is_row_counter(series):
            findings.drop(name, "a row counter (--numeric keeps it)")
            continue
        if has_rival_readings(series):
            findings.warn(
                f"{where}: many rows share a time but differ in value, and only the first counts. If they are of "
                "different tags or machines, name that column with --tag-column; else export the times with seconds"
            )
        channel = replace(series.channel, context=name in said["context"])
        if channel.kind == "number" and (name in said["cumulative"] or (is_unclaimed and is_meter(series))):
            channel = replace(channel, kind="meter", context=False)
            findings.warn(f"{name} is a running total, so the model sees its increments. --numeric uses its level")
        found.append(replace(series, channel=channel))
    return found


def _told_apart(group: list[Piece], findings: Findings) -> dict[str, list[Piece]]:
    """Files that cover the same time with other values under one heading, such as Value, are a channel each."""
    name = group[0].name
    if len({id(piece.stamps) for piece in group}) == 1 or any(piece.rows is not None for piece in group):
        return {name: group}
    group = sorted(group, key=lambda piece: span_of([piece.stamps]))
    for one, other in pairwise(group):
        (_, end), (start, other_end) = span_of([one.stamps]), span_of([other.stamps])
        _, rows, other_rows = np.intersect1d(one.stamps.seconds, other.stamps.seconds, return_indices=True)
        ours, theirs = (p.stamps.table.columns[p.column].take(r[:200]) for p, r in ((one, rows), (other, other_rows)))
        differ = [a != b for a, b in zip(ours.to_pylist(), theirs.to_pylist(), strict=True) if a and b]
        overlaps = min(end, other_end) - start > 0.5 * (other_end - start)
        is_generic = name_key(name.partition("(")[0]) in _GENERIC_NAMES
        if overlaps and (np.mean(differ) > 0.5 if differ else is_generic):
            findings.warn(f"several files have {name} for the same time; each is a channel named after its file")
            named = [replace(p, name=f"{Path(p.stamps.table.source).name.partition('.')[0]}.{name}") for p in group]
            return {each.name: [piece for piece in named if piece.name == each.name] for each in named}
    return {name: group}


def describe_files(clocks: Sequence[Stamps], role: str, zone: tzinfo | None, findings: Findings) -> None:
    for stamps in {id(stamps.table): stamps for stamps in clocks}.values():
        table, (first, last) = stamps.table, span_of([stamps])
        table.format["time_column"] = " + ".join(table.names[i] for i in stamps.columns)
        if stamps.order:
            table.format["dates"] = ORDER_NAMES[stamps.order]
        entry = {"path": table.source, "role": role, "rows": int((~np.isnan(stamps.seconds)).sum())}
        entry |= {"first_time": time_text(first, zone), "last_time": time_text(last, zone)}
        findings.files.append(entry | {"format": table.format})
