"""The reader for the Opportunity activity recordings, written from their documented layout."""

from pathlib import Path

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_edge.data.gridding import check_size
from mpn_edge.data.history import History, Machine
from mpn_edge.data.limits import DataError
from mpn_edge.data.request import DataRequest
from mpn_edge.data.tables.files import read_table
from mpn_edge.data.tables.ragged_rows import without_misshapen_rows
from mpn_edge.data.tables.values import parse_values
from mpn_edge.scoring.onsets import occurrence_count
from mpn_runtime.arrays import Array
from mpn_runtime.model.card import Channel, Fault
from mpn_runtime.model.grid import TimeGrid
from mpn_runtime.text.wording import counted, quoted

WINDOW, HORIZON = 75, 25
_GRID = TimeGrid(1 / 30)
_WIDTH = 250
_SENSORS = slice(1, 243)
_ACTIVITY, _MOTION, _OBJECT = 244, 247, 248
# Recordings are laid end to end with a gap that no window, horizon or held reading can bridge.
_GAP_STEPS = 1800

ACTIVITIES = ("Relaxing", "Coffee time", "Early morning", "Cleanup", "Sandwich time")  # codes 101...
MOTIONS = "unlock stir lock close reach open sip clean bite cut spread release move"  # codes 401...
OBJECTS = (  # codes 501...
    "Bottle,Salami,Bread,Sugar,Dishwasher,Switch,Milk,Drawer3 (lower),Spoon,Knife cheese,Drawer2 (middle),Table,Glass,"
    "Cheese,Chair,Door1,Door2,Plate,Drawer1 (top),Fridge,Cup,Knife salami,Lazychair"
)
_LABELS = {
    _MOTION: dict(enumerate(MOTIONS.split(), 401)),
    _OBJECT: dict(enumerate(OBJECTS.split(","), 501)),
    _ACTIVITY: dict(enumerate(ACTIVITIES, 101)),
}


def read_opportunity(folder: Path, request: DataRequest) -> History:
    findings = Findings()
    paths = sorted(folder.rglob("*.dat")) if folder.is_dir() else []
    # The paper uses the runs of daily living; the drill runs have no high-level activity.
    paths = [path for path in paths if "drill" not in path.name.casefold()]
    if not paths:
        raise DataError(f"--opportunity: {folder} holds no recordings. It should hold files such as S1-ADL1.dat")
    gap = np.full((_GAP_STEPS, _WIDTH), np.nan)
    rows = np.concatenate([part for path in paths for part in (gap, _recording(path, request, findings))][1:])

    activity = np.where(rows[:, _ACTIVITY] == 0, np.nan, rows[:, _ACTIVITY] - 101)
    readings = np.column_stack([rows[:, _SENSORS], activity])
    channels = (
        *(Channel(f"column{number + 1}") for number in range(_SENSORS.start, _SENSORS.stop)),
        Channel("activity", context=True, kind="category", categories=ACTIVITIES),
    )
    for channel, values in zip(channels, readings.T, strict=True):
        values = values[~np.isnan(values)]
        has_range = len(values) and channel.kind == "number"
        low, high = (float(values.min()), float(values.max())) if has_range else (None, None)
        findings.readings[channel.name] = {"count": len(values), "min": low, "max": high, "unit": ""}
    labels = [(column, code, name) for column in (_MOTION, _OBJECT) for code, name in _LABELS[column].items()]
    states = [np.where(np.isnan(rows[:, column]), np.nan, rows[:, column] == code) for column, code, _ in labels]
    findings.faults = [
        {"name": name, "events": (runs := occurrence_count(state)), "count": runs, "steps_on": int((state == 1).sum())}
        | {"chattering": False, "standing": False, "left_out": None, "includes": [str(code)]}
        for (_, code, name), state in zip(labels, states, strict=True)
    ]
    return History(
        name="opportunity",
        source=f"Opportunity ({counted(len(paths), 'recording')})",
        grid=_GRID,
        start=0,
        channels=channels,
        readings=readings,
        faults=tuple(Fault(name, (str(code),)) for _, code, name in labels),
        states=np.column_stack(states).astype(np.float32),
        window=WINDOW,
        horizon=HORIZON,
        findings=findings,
    )


def _recording(path: Path, request: DataRequest, findings: Findings) -> Array:
    table = without_misshapen_rows(read_table(path, request, findings), findings, 0)
    if len(table.columns) < _WIDTH or any(table.sample(i, 1) for i in range(_WIDTH, len(table.columns))):
        raise DataError(f"{path} has {len(table.columns)} columns; an Opportunity recording has {_WIDTH}")
    numbers = np.empty((len(table), _WIDTH))
    for column in range(_WIDTH):
        cells = table.cells(column)
        values = parse_values(cells, ".")
        is_wrong = values.is_word | (~(values.numbers >= 0) if column == 0 else False)
        if column in _LABELS:
            is_wrong |= ~np.isin(values.numbers, [0, *_LABELS[column]])
        if is_wrong[cells.codes].any():
            row = int(is_wrong[cells.codes].argmax())
            text = quoted(cells.text_at(row))
            raise DataError(f"{table.place(row)}: {text} does not belong in column {column + 1}. Get the file again")
        numbers[:, column] = values.numbers[cells.codes]
    steps = _GRID.indices((numbers[:, 0] - numbers[:, 0].min()) / 1000)
    check_size(_GRID, [Machine("", 0, int(steps.max()) + 1, 0)], _WIDTH)
    on_grid = np.full((steps.max() + 1, _WIDTH), np.nan)
    on_grid[steps[::-1]] = numbers[::-1]
    findings.files.append({"path": str(path), "role": "recording", "rows": len(table), "format": table.format})
    return on_grid
