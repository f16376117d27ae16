"""Reads a recording's files into arrays: a stretch for steps that have the same columns."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from mpn_edge.data.findings import Findings
from mpn_edge.data.limits import MAX_CELLS, DataError
from mpn_edge.data.recorded.layouts import RecordingLayout
from mpn_edge.data.request import BY_FILE
from mpn_edge.data.tables.typed import text_of, texts_of_numbers
from mpn_edge.display.progress import bar
from mpn_runtime.arrays import Array
from mpn_runtime.errors import UsageError, reason_of
from mpn_runtime.gateway.plant.recording.segments import RECORDING_VERSION, SUFFIX, members_of, segments_in
from mpn_runtime.model.grid import EARLIEST, LATEST
from mpn_runtime.text.wording import counted, listed

_MOST_SEGMENT_BYTES = 256 * 2**20
_MOST_WAITING_CELLS = 2_000_000  # as Python objects they take ten times the room


class RecordedColumn(NamedTuple):
    """The values of one wire name, as text. A step may have several, and has an empty one if nothing came."""

    steps: Array
    texts: Any  # an Arrow array
    means: Array  # of the step, beside its first value, where it has several readings


class RecordedBlock(NamedTuple):
    """The recorded steps that share one layout."""

    layout: RecordingLayout
    centres: Array  # the time of each step
    seconds: Array  # that of its readings
    offsets: Array  # from UTC, as the times were written; NaN where they had none
    machines: Array  # a name, or nothing
    states: Array
    columns: list[RecordedColumn]


def recordings_in(path: Path, are_machines: bool) -> list[Path]:
    """`path` is one plant's recording, or a state folder that has one."""
    if not path.is_dir():
        raise DataError(f"--recorded: {path} is no folder. Name the state folder of a gateway that records")
    found = [path] if segments_in(path) else [each for each in sorted(path.glob(f"*{SUFFIX}")) if segments_in(each)]
    if not found:
        raise DataError(f"--recorded: {path} holds no recorded step yet. Is its gateway told to record?")
    if len(found) > 1 and not are_machines:
        raise DataError(
            f"--recorded: {path} holds several plants. Name one of {listed(map(str, found), longest=300)}. If they are "
            f"like machines, add --machine-column {BY_FILE}"
        )
    return found


def read_stretches(folders: Sequence[Path], findings: Findings, are_machines: bool) -> list[RecordedBlock]:
    """With `are_machines`, the recording of one plant is that of a machine of its name."""
    name_of = _machine_names(folders) if are_machines else {}
    stretches, cells = [], 0
    for path in bar([path for folder in folders for path in segments_in(folder)], "reading", unit=" files"):
        for stretch in _stretches_of(path, name_of.get(path.parent, ""), findings):
            stretches.append(stretch)
            if (cells := cells + len(stretch.seconds) * len(stretch.columns) + stretch.states.size) > MAX_CELLS:
                raise DataError(f"{path.parent} has more than {MAX_CELLS:,} values. Move its oldest files away")
    if not stretches:
        raise DataError(f"{listed(map(str, folders))} holds no whole step. If its gateway has just started, wait")
    return stretches


def _machine_names(folders: Sequence[Path]) -> dict[Path, str]:
    """Gateways that give their plants one name are told apart by their state folders."""
    names = [unquote(folder.name.removesuffix(SUFFIX)) for folder in folders]
    names = names if len(set(names)) == len(names) else [folder.resolve().parent.name for folder in folders]
    return dict(zip(folders, names, strict=True))


def _stretches_of(path: Path, machine: str, findings: Findings) -> Iterator[RecordedBlock]:
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_SEGMENT_BYTES)
    except FileNotFoundError:  # the gateway has just made room
        return
    except OSError as error:
        raise DataError(f"cannot read {path}: {reason_of(error)}. Copy the folder, or run as its owner") from error
    layouts: dict[int, RecordingLayout] = {}
    waiting: dict[
        RecordingLayout, list[Any]
    ] = {}  # the machines of a family take turns, and may differ in their layouts
    damaged, is_cut_off, cells = 0, False, 0
    for member in members_of(content):
        is_cut_off = member is None
        try:
            head, *lines = member or []
            if "recording_version" not in head:
                layout = layouts[head["layout"]]
                lines = [_checked(layout, layout.current_form(line), machine) for line in lines]
                if cells > _MOST_WAITING_CELLS or (layout not in waiting and not layout.machine_columns):
                    yield from (_stretch(*each) for each in waiting.items() if each[1])
                    waiting, cells = {}, 0
                waiting.setdefault(layout, []).extend(lines)
                cells += len(lines) * (1 + len(layout.wires))
            elif head["recording_version"] > RECORDING_VERSION:
                raise DataError(f"{path} is a recording of a newer release. Upgrade mpn-edge")
            elif head["layout"] not in layouts:
                layouts[head["layout"]] = RecordingLayout.of(head)
        except (ValueError, LookupError, TypeError, OverflowError, AttributeError, UsageError):
            damaged += 1
    yield from (_stretch(*each) for each in waiting.items() if each[1])
    if damaged:
        cause = "as a power cut leaves" + (", or a copy made while the gateway was writing" if is_cut_off else "")
        findings.warn(
            "damage", f"{path}: passed over {counted(damaged, 'damaged part')}, {cause}. Those steps are lost"
        )


def _checked(layout: RecordingLayout, line: list[Any], machine: str) -> tuple[Any, ...]:
    step, shift, offset, cells, marks, *named = line
    centre = layout.grid.seconds(step)
    is_whole = len(cells) == len(layout.wires) and len(marks.encode()) == len(layout.faults)
    if not (is_whole and EARLIEST <= centre + shift < LATEST):
        raise ValueError("no step")
    return centre, centre + shift, np.nan if offset is None else float(offset), str([*named, machine][0]), marks, cells


def _stretch(layout: RecordingLayout, lines: list[Any]) -> RecordedBlock:
    centres, seconds, offsets, machines, marks, cells = zip(*lines, strict=True)
    codes = np.frombuffer("".join(marks).encode(), "S1").reshape(len(lines), len(layout.faults))
    states = np.where(codes == b"-", np.nan, codes == b"1").astype(np.float32)
    columns = list(map(_column, zip(*cells, strict=True)))
    return RecordedBlock(
        layout, np.array(centres), np.array(seconds), np.array(offsets), np.array(machines), states, columns
    )


def _column(cells: Sequence[Any]) -> RecordedColumn:
    steps, means = np.arange(len(cells)), np.full(len(cells), np.nan)
    if list in (kinds := set(map(type, cells))):
        lists = [cell if type(cell) is list and len(cell) > 1 else [None, cell] for cell in cells]
        counts = np.array([len(each) - 1 for each in lists])
        steps, means = steps.repeat(counts), np.full(counts.sum(), np.nan)
        means[counts.cumsum() - counts] = [each[0] if type(each[0]) is float else np.nan for each in lists]
        cells = [value for each in lists for value in each[1:]]
        kinds = set(map(type, cells))
    if kinds <= {int, float, type(None)}:
        with suppress(OverflowError, pa.ArrowException):  # a whole number may be too large for its type
            return RecordedColumn(
                steps, texts_of_numbers(pa.array(cells, pa.float64() if float in kinds else pa.int64())), means
            )
    texts = ("" if cell is None else text_of(cell).encode(errors="replace") for cell in cells)
    return RecordedColumn(steps, pa.array(list(texts), pa.string()), means)
