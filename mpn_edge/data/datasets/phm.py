"""The reader for the plants of the PHM Society 2015 data challenge."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpn_edge.data.assemble import assemble
from mpn_edge.data.findings import Findings
from mpn_edge.data.history import History, Spelling
from mpn_edge.data.limits import MAX_CHANNELS, DataError
from mpn_edge.data.logs.columns import Columns
from mpn_edge.data.logs.fault_choice import FaultGroup
from mpn_edge.data.logs.fault_log import FaultLog
from mpn_edge.data.logs.fault_states import FaultSource
from mpn_edge.data.logs.layout import LogLayout
from mpn_edge.data.names import matching, require_matching
from mpn_edge.data.period import check_readable, cut_to_period, refuse_stray_times
from mpn_edge.data.request import DataRequest
from mpn_edge.data.tables.date_order import decide_sensor_orders
from mpn_edge.data.tables.files import read_table
from mpn_edge.data.tables.headers import with_header
from mpn_edge.data.tables.layouts import ChannelCells, rows_by_tag
from mpn_edge.data.tables.stamp_columns import Stamps, read_stamps
from mpn_edge.data.tables.table import Table
from mpn_edge.data.tables.time_zones import place_in_time
from mpn_edge.data.tables.values import DecimalMarks
from mpn_edge.data.trends.series import Series, read_series
from mpn_edge.data.user_files import describe_files
from mpn_runtime.errors import UsageError
from mpn_runtime.model.card import Fault
from mpn_runtime.model.grid import TimeGrid
from mpn_runtime.stream.row_reader import PHM_COLUMNS
from mpn_runtime.text.machine_names import natural_order
from mpn_runtime.text.spellings import name_key
from mpn_runtime.text.zones import zone_name

STEP = 900.0
FAULT_NAMES = (
    "DeltaT1CoolingZoneInSpec",
    "DeltaT2CoolingZoneInSpec",
    "DeltaT2CoolingZoneNotSpec",
    "CoolingZoneNotSpec",
    "SupplyTempTooCold",
)
FAULTS = (
    *(Fault(f"F{code}", (str(code), name)) for code, name in enumerate(FAULT_NAMES, 1)),
    Fault("F6", ("6",), catch_all=True),
)
_CONTENT = {"a": "component sensors", "b": "zone sensors", "c": "fault log"}
_LAYOUT = {
    "a": ("component", "time", *PHM_COLUMNS["a"]),
    "b": ("zone", "time", *PHM_COLUMNS["b"]),
    "c": ("start", "end", "fault"),
}
_FILE_NAME = re.compile(r"(?:site|plant)[-_]?(\d+)([abc])\.csv(?:\.gz)?", re.IGNORECASE)


def files_by_plant(folder: Path) -> dict[int, dict[str, Path]]:
    found: dict[int, dict[str, Path]] = {}
    if folder.is_dir():
        for path in sorted(folder.iterdir()):
            if name := _FILE_NAME.fullmatch(path.name):
                found.setdefault(int(name[1]), {}).setdefault(name[2].lower(), path)
    return dict(sorted(found.items()))


def read_phm(number: int, folder: Path, request: DataRequest) -> History:
    if request.group:
        raise UsageError("--group is for your own logs: the PHM faults are fixed as F1 to F6")
    findings = Findings()
    tables = _tables(number, folder, request, findings)
    clocks = {part: read_stamps(tables[part], (1,), request) for part in "ab" if part in tables}
    log = FaultLog.read_as(Columns(tables["c"]), LogLayout("intervals", (0,), (2,), end=(1,)), request)
    log = replace(log, is_as_published=True)
    columns = [*clocks.values(), *log.stamps]
    for stamps in columns:  # the contest's own release writes month/day/year
        decide_sensor_orders([stamps], request.date_order or "mdy", findings)
    for stamps in clocks.values():
        check_readable(stamps, findings)
    zone = place_in_time(columns, request.timezone, findings)
    if clocks:
        cut_to_period(list(clocks.values()), request, zone)
        refuse_stray_times(list(clocks.values()), zone)

    pieces = [piece for part, stamps in clocks.items() for piece in _pieces(part, stamps, request)]
    names = [piece.name for piece in pieces]
    ignored = require_matching(request.ignore, names, "--ignore", f"plant {number}")
    for name in ignored:
        findings.drop(name, "--ignore names it")
    context = require_matching(request.context, names, "--context", f"plant {number}") or matching(["*.R*"], names)
    series = [_series(piece, piece.name in context, request, findings) for piece in pieces if piece.name not in ignored]

    grid = TimeGrid(STEP, 0.0, zone_name(zone) if zone else None)
    history = assemble([s for s in series if s], _by_label(log.sources(findings)), zone, request, findings, grid)
    describe_files(list(clocks.values()), "sensors", zone, findings)
    describe_files([log.start], "faults", zone, findings)
    source = f"PHM 2015 plant {number} ({', '.join(_CONTENT[part] for part in tables)})"
    spelling = Spelling(ignored=tuple(entry["name"] for entry in findings.dropped), date_order="mdy")
    return _with_chosen_faults(replace(history, name=f"plant{number}", source=source, spelling=spelling), request)


def _tables(number: int, folder: Path, request: DataRequest, findings: Findings) -> dict[str, Table]:
    if not folder.is_dir():
        raise DataError(f"--data: {folder} is not a folder. It should hold files such as site{number}c.csv")
    paths, tables = files_by_plant(folder).get(number, {}), {}
    for part, layout in _LAYOUT.items():
        table = read_table(paths[part], request, findings) if part in paths else None
        if table is not None and len(table):
            table = with_header(table, request, findings)
        if table is None or not len(table):
            state = f"{paths[part]} is empty" if part in paths else f"{folder} has no site{number}{part}.csv"
            if part == "c":
                raise DataError(
                    f"{state}, and plant {number} needs its fault log. Try: mpn-edge fetch --plant {number}"
                )
            findings.warn("absent part", f"{state}: going on without {_CONTENT[part]}")
            continue
        filled = [i for i in range(len(table.columns)) if table.sample(i, 1)]
        if len(table.columns) < len(layout) or filled[-1] >= len(layout):
            raise DataError(f"{table.place(0)}: {filled[-1] + 1} fields, where {', '.join(layout)} are expected")
        table.format["layout"] = f"PHM {_CONTENT[part]}"
        tables[part] = replace(table, names=[*layout, *table.names[len(layout) :]])
    return tables


def _pieces(part: str, stamps: Stamps, request: DataRequest) -> list[ChannelCells]:
    table, columns = stamps.table, range(2, len(_LAYOUT[part]))
    units = rows_by_tag([table.cells(0)], table)
    if len(units) * len(columns) > MAX_CHANNELS:
        raise DataError(f"{table.source} names {len(units):,} units in its first column; is it a PHM '{part}' file?")
    marks, cells = DecimalMarks(table, list(columns), request), {i: table.cells(i) for i in columns}
    return [
        ChannelCells(f"{unit}.{table.names[i]}", "", stamps, marks, cells[i].take(units[unit]), i, units[unit])
        for unit in sorted(filter(None, units), key=natural_order)
        for i in columns
    ]


def _series(piece: ChannelCells, is_context: bool, request: DataRequest, findings: Findings) -> Series | None:
    assert piece.cells is not None
    is_text_mode = piece.name.endswith(".R4") and any(text.isalpha() for text in piece.cells.texts)
    series = read_series([piece], "category" if is_text_mode else "guess", request, findings)
    if series is None:
        return None
    channel = replace(series.channel, context=is_context)
    if piece.name.endswith(".E1") and channel.kind == "number":
        # By the contest's rules, energy that resets or stands still is invalid.
        channel = replace(channel, kind="meter", stall_is_missing=True, context=False)
    return replace(series, channel=channel)


def _by_label(sources: list[FaultSource]) -> list[FaultGroup]:
    position = {name_key(name): i for i, fault in enumerate(FAULTS) for name in (fault.label, *fault.aliases)}
    places = [position.get(name_key(source.name), len(FAULTS) - 1) for source in sources]
    others = sorted({source.name for source in sources if name_key(source.name) not in position})
    faults = (*FAULTS[:-1], replace(FAULTS[-1], aliases=(*FAULTS[-1].aliases, *others)))
    return [
        FaultGroup(fault, [s for s, place in zip(sources, places, strict=True) if place == i])
        for i, fault in enumerate(faults)
    ]


def _with_chosen_faults(history: History, request: DataRequest) -> History:
    if not request.predict:
        return history
    labels = require_matching(request.predict, [fault.label for fault in FAULTS], "--predict", history.name)
    kept = np.array([fault.label in labels for fault in FAULTS])
    ignored = [name for fault in history.faults if fault.label not in labels for name in (fault.label, *fault.aliases)]
    history.findings.faults = [fault for fault in history.findings.faults if fault["name"] in labels]
    return replace(
        history,
        faults=tuple(fault for fault in history.faults if fault.label in labels),
        states=history.states[:, kept],
        spelling=replace(history.spelling, ignored=(*history.spelling.ignored, *ignored)),
    )
