"""The reader for a user's own trend exports and alarm logs."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpn_edge.data.assemble import assemble
from mpn_edge.data.findings import Findings
from mpn_edge.data.history import History, Spelling
from mpn_edge.data.limits import DataError
from mpn_edge.data.logs.description import describe_log
from mpn_edge.data.logs.fault_choice import FaultGroup, named_faults
from mpn_edge.data.logs.fault_log import FaultLog, logs_of
from mpn_edge.data.logs.fault_states import FaultSource, flags_of
from mpn_edge.data.logs.joining import joined_logs
from mpn_edge.data.logs.log_flags import with_prefixes
from mpn_edge.data.machines import MachineIndex, family_of, note_passed_over, with_machine_columns
from mpn_edge.data.names import matching, require_matching
from mpn_edge.data.period import check_readable, cut_to_period, refuse_stray_times, requested_period, span_of
from mpn_edge.data.request import COUNT, DataRequest, Remembered
from mpn_edge.data.stored_options import options_to_remember
from mpn_edge.data.tables.date_order import ORDER_NAMES, decide_log_order, decide_sensor_orders
from mpn_edge.data.tables.files import files_in, read_table
from mpn_edge.data.tables.headers import with_header
from mpn_edge.data.tables.layouts import ChannelCells, pieces_of
from mpn_edge.data.tables.row_filter import filtered
from mpn_edge.data.tables.stamp_columns import Stamps
from mpn_edge.data.tables.table import Table
from mpn_edge.data.tables.time_columns import unit_of_count
from mpn_edge.data.tables.time_zones import place_in_time
from mpn_edge.data.tables.undated import with_dates
from mpn_edge.data.trends.channels import channels_of
from mpn_edge.data.trends.series import read_codes
from mpn_edge.display.progress import bar
from mpn_runtime.model.card import ModelCard
from mpn_runtime.model.grid import Count, Dial, time_text
from mpn_runtime.text.spellings import name_key
from mpn_runtime.text.wording import listed


def read_user_files(request: DataRequest, like: ModelCard | None = None) -> History:
    """An empty log says that none of the faults of the model `like` occurred."""
    known_faults = like.faults if like else ()
    findings = Findings()
    family = all_tables(request, findings, may_be_quiet=bool(known_faults and request.sensors))
    trends, log_tables = family.trends, family.logs
    clocks, pieces = _pieces_by_name(trends, request, findings)
    logs = logs_of(log_tables, request, findings)
    zone = _decide_times(clocks, logs, request, findings)
    where = listed(map(str, request.sensors), 3) or "the history"

    in_logs = [name for log in logs for name in log.table.names]
    require_matching(request.fault_columns, [*pieces, *in_logs], "--fault-columns", where)
    sources, code_columns = _fault_columns(pieces, request, where, zone, findings)
    for log in logs:
        sources += (own := log.sources(findings))
        describe_log(log, own, zone, family.names, findings)
    series = channels_of(pieces, request, where, findings)
    for table in (*trends, *(stamps.table for stamps in clocks)):
        table.let_go()
    if request.sensors and not series and not sources:
        reasons = listed(f"{entry['name']} ({entry['reason']})" for entry in findings.dropped) or "it holds no values"
        raise DataError(f"{where} has no usable channel: {reasons}. Are --delimiter and --header-row right?")

    groups = named_faults(sources, request, findings) if sources else []
    if request.faults and not logs:
        named = {group.fault.label for group in groups}
        groups += [FaultGroup(fault, []) for fault in known_faults if fault.label not in named]
    history = assemble(series, groups, zone, request, findings, names=family.names, like=like.grid if like else None)
    describe_files(clocks, "sensors", zone, findings)
    describe_files([log.start for log in logs], "faults", zone, findings)
    for piece in (piece for group in pieces.values() for piece in group if piece.marks.used):
        piece.stamps.table.format["decimal"] = " and ".join(sorted(piece.marks.used))
    if logs and not clocks and not (request.start or request.end):
        _alert_if_cut_short(history, logs, findings)
    for flag in (
        f"--{name} {value}" for name in ("start", "end") if isinstance(value := getattr(request, name), Remembered)
    ):
        findings.warn("remembered period", f"these are the model's own files, so its {flag} holds")

    given = request.sensors + request.faults
    names = [each.resolve().name if isinstance(each, Path) else each.name for each in given]
    name = names[0].partition(".")[0].replace("*", "") if isinstance(given[0], Path) else ""
    spelling = replace(_spelling(history, clocks, logs, code_columns, request), machine_columns=family.headings)
    return replace(history, name=name or "plant", source=listed(names), spelling=spelling)


def all_tables(request: DataRequest, findings: Findings, may_be_quiet: bool = False) -> MachineIndex:
    """The trend tables and the logs, with the rows that --where keeps."""
    trends, logs = _tables(request, findings, is_log=False), _tables(request, findings, True, may_be_quiet)
    if request.machine_column:
        trends = with_machine_columns(trends, request.machine_column)
        logs = with_machine_columns(logs, request.machine_column, trends)
    logs = joined_logs(logs, request)
    kept = filtered(trends + logs, request.where)
    for table, whole in zip(kept, trends + logs, strict=True):
        if not len(table):
            findings.drop(whole.source, "--where keeps none of its rows")
    if not any(map(len, kept)):
        raise DataError(f"--where: no row meets all of {listed(request.where)}")
    if request.machine_column and any(isinstance(each, Remembered) for each in request.where):
        note_passed_over(trends or logs, kept, findings)
    trends, logs = list(filter(len, kept[: len(trends)])), with_prefixes(list(filter(len, kept[len(trends) :])))
    return family_of(trends, logs, findings) if request.machine_column else MachineIndex([], trends, logs, ())


def _tables(request: DataRequest, findings: Findings, is_log: bool, may_be_quiet: bool = False) -> list[Table]:
    paths, tables = files_in(request.faults if is_log else request.sensors, findings), []
    for path in bar(paths, "reading", unit=" files", disable=len(paths) < 2):
        table = read_table(path, request, findings, is_log)
        if len(table):
            table = with_header(table, request, findings, is_log)
        if len(table):
            tables.append(with_dates(table, request, findings))
        elif may_be_quiet:
            findings.warn("empty log", f"{path} has no rows, so it counts as a time without faults")
        elif len(paths) == 1 or (path == paths[-1] and not tables):
            quiet = (
                ". If no fault occurred, --like names the model whose faults are meant"
                if is_log and request.sensors
                else ""
            )
            raise DataError(f"{path} is empty: it has no data rows. Export it again{quiet}")
        else:
            findings.drop(str(path), "no data rows")
    return tables


def _pieces_by_name(
    tables: list[Table], request: DataRequest, findings: Findings
) -> tuple[list[Stamps], dict[str, list[ChannelCells]]]:
    found = [pieces_of(table, request, findings) for table in tables]
    by_key: dict[str, list[ChannelCells]] = {}
    for piece in (piece for _, pieces in found for piece in pieces):
        by_key.setdefault(name_key(piece.name), []).append(piece)
    return [stamps for clocks, _ in found for stamps in clocks], {group[0].name: group for group in by_key.values()}


def _fault_columns(
    pieces: dict[str, list[ChannelCells]], request: DataRequest, where: str, zone: Dial, findings: Findings
) -> tuple[list[FaultSource], list[str]]:
    """Takes them out of `pieces`. Also returns those that hold codes."""
    sources: list[FaultSource] = []
    code_columns = []
    for name in matching(request.fault_columns, list(pieces)):
        series = read_codes(pieces.pop(name))
        flags, is_codes = flags_of(series)
        if not flags and not is_codes:
            raise DataError(f"--fault-columns: {name} in {where} is empty, so it tells nothing about a fault")
        if (
            flags
            and series.machines is None
            and flags[0].is_sampled
            and (row := int((series.times <= flags[0].times[-1]).sum())) < 0.95 * len(series.times)
        ):
            findings.alert(
                "ends early",
                f"{name} has no values after row {row:,} of {len(series.times):,}. After "
                f"{time_text(flags[0].times[-1], zone)} its state is unknown, and it is neither learned nor scored",
            )
        sources += flags
        if is_codes:
            code_columns += [name]
    return sources, code_columns


def _alert_if_cut_short(history: History, logs: list[FaultLog], findings: Findings) -> None:
    starts = np.concatenate([log.start.seconds for log in logs])
    if (before := int((starts < history.grid.seconds(history.start - 1)).sum())) > 0.3 * len(starts):
        findings.alert(
            "short period",
            f"the period begins on {history.time_text(0)[:10]}, the day of the earliest end, but {before:,} of the "
            f"{len(starts):,} rows are from before it. Check how the ends were read",
        )


def _spelling(
    history: History, clocks: list[Stamps], logs: list[FaultLog], code_columns: list[str], request: DataRequest
) -> Spelling:
    findings = history.findings
    left_out = [name for fault in findings.faults if fault["left_out"] for name in (fault["name"], *fault["includes"])]
    timed = clocks or [log.start for log in logs if history.grid.unit]
    order = next((stamps.order for stamps in clocks if stamps.order), request.date_order or "")
    decided: dict[str, Any] = {"date_order": order or next((log.start.order for log in logs), "")}
    if len(logs) == 1:
        decided |= logs[0].options
    if left_out:
        decided |= {"predict": tuple(fault.label for fault in history.faults), "top": None}
    return Spelling(
        ignored=(*(entry["name"] for entry in findings.dropped), *left_out),
        code_columns=tuple(code_columns),
        time_columns=tuple(dict.fromkeys(s.table.names[i] for s in timed for i in s.columns if s.table.has_header)),
        date_order=str(order),
        time_format=request.time_format or "",
        options=options_to_remember(request, decided),
    )


def _decide_times(clocks: list[Stamps], logs: list[FaultLog], request: DataRequest, findings: Findings) -> Dial:
    decide_sensor_orders(clocks, request.date_order, findings)
    for stamps in clocks:
        check_readable(stamps, findings, may_be_empty=stamps.table.format["layout"] not in ("wide", "long"))
    usual = next((stamps.order for stamps in clocks if stamps.order), "")
    for log in logs:
        decide_log_order(log.stamps, request.date_order, span_of(clocks) if clocks else None, usual, findings)
    every = clocks + [stamps for log in logs for stamps in log.stamps]
    zone: Dial = Count(unit_of_count(every[0].table.names[every[0].columns[0]]))
    if request.time_format != COUNT:
        zone = place_in_time(every, request.timezone, findings)
    if clocks:
        cut_to_period(clocks, request, zone)
        refuse_stray_times(clocks, zone, by_machine=bool(request.machine_column))
    else:
        start, end = requested_period(request, zone)
        last_times = (log.last_times for log in logs)
        within = [
            replace(s, seconds=np.where((start <= s.seconds) & (s.seconds <= end), s.seconds, np.nan))
            for s in last_times
        ]
        refuse_stray_times(within, zone)
    return zone


def describe_files(clocks: Sequence[Stamps], role: str, zone: Dial, findings: Findings) -> None:
    for stamps in {id(stamps.table): stamps for stamps in clocks}.values():
        table = stamps.table
        table.format["time_column"] = " + ".join(table.names[i] for i in stamps.columns)
        if stamps.order:
            table.format["dates"] = ORDER_NAMES[stamps.order]
        for number, path in enumerate(table.files or [table.source]):
            part = replace(stamps, seconds=stamps.seconds[table.file_of_row == number]) if table.files else stamps
            first, last = span_of([part])
            entry = {"path": path, "role": role, "rows": int((~np.isnan(part.seconds)).sum())}
            entry |= {"first_time": time_text(first, zone), "last_time": time_text(last, zone)}
            findings.files.append(entry | {"format": table.format})
