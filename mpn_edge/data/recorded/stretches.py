"""Reads a recording's files into arrays: a stretch for each run of steps that has the same columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np

from mpn_edge.data.findings import Findings
from mpn_edge.data.limits import MAX_CELLS, DataError
from mpn_edge.data.request import BY_FILE
from mpn_edge.display.progress import bar
from mpn_runtime.arrays import Array
from mpn_runtime.errors import reason_of
from mpn_runtime.gateway.plant.recording.segments import RECORDING_VERSION, SUFFIX, members_of, segments_in
from mpn_runtime.model.card import ModelCard
from mpn_runtime.model.grid import EARLIEST, LATEST
from mpn_runtime.text.wording import counted, listed

_MOST_SEGMENT_BYTES = 256 * 2**20


@dataclass(frozen=True, eq=False)
class Layout:
    card: ModelCard
    has_model: bool


class Stretch(NamedTuple):
    layout: Layout
    seconds: Array
    readings: Array
    states: Array
    machines: Array  # each step's: as read, a name or nothing; then its number

    def keeping(self, steps: Array) -> "Stretch":
        return Stretch(self.layout, *(array[steps] for array in self[1:]))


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


def read_stretches(folders: Sequence[Path], findings: Findings, are_machines: bool) -> list[Stretch]:
    """With `are_machines`, the recording of one plant is that of a machine of its name."""
    name_of = _machine_names(folders) if are_machines else {}
    blocks, cells = [], 0
    for path in bar([path for folder in folders for path in segments_in(folder)], "reading", unit=" files"):
        for block in _blocks_of(path, name_of.get(path.parent, ""), findings):
            blocks.append(block)
            if (cells := cells + block.readings.size + block.states.size) > MAX_CELLS:
                raise DataError(f"{path.parent} has more than {MAX_CELLS:,} values. Move its oldest files away")
    if not blocks:
        raise DataError(f"{listed(map(str, folders))} holds no whole step. If its gateway has just started, wait")
    runs = ((layout, [block[1:] for block in run]) for layout, run in groupby(blocks, lambda block: block.layout))
    return [Stretch(layout, *map(np.concatenate, zip(*arrays, strict=True))) for layout, arrays in runs]


def _machine_names(folders: Sequence[Path]) -> dict[Path, str]:
    """Gateways that give their plants one name are told apart by their state folders."""
    names = [unquote(folder.name.removesuffix(SUFFIX)) for folder in folders]
    names = names if len(set(names)) == len(names) else [folder.resolve().parent.name for folder in folders]
    return dict(zip(folders, names, strict=True))


def _blocks_of(path: Path, machine: str, findings: Findings) -> Iterator[Stretch]:
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_SEGMENT_BYTES)
    except FileNotFoundError:  # the gateway has just made room
        return
    except OSError as error:
        raise DataError(f"cannot read {path}: {reason_of(error)}. Copy the folder, or run as its owner") from error
    layouts: dict[int, Layout] = {}
    damaged = 0
    for member in members_of(content):
        try:
            head, *rows = member or []
            if "recording_version" not in head:
                yield _block(layouts[head["layout"]], rows, machine)
            elif head["recording_version"] > RECORDING_VERSION:
                raise DataError(f"{path} is a recording of a newer release. Upgrade mpn-edge")
            else:
                layouts[head["layout"]] = Layout(ModelCard.from_dict(head["card"]), head["has_model"])
        except (ValueError, LookupError, TypeError, OverflowError, AttributeError):
            damaged += 1
    if damaged:
        findings.warn("damage", f"{path}: passed over {counted(damaged, 'damaged part')}, as a power cut leaves")


def _block(layout: Layout, rows: list[Any], machine: str) -> Stretch:
    card, (steps, values, marks, *named) = layout.card, zip(*rows, strict=True)
    seconds = card.grid.origin + np.array(steps, float) * card.grid.step
    if not ((seconds >= EARLIEST) & (seconds < LATEST)).all():
        raise ValueError("no time")
    codes = np.frombuffer("".join(marks).encode(), "S1").reshape(len(rows), len(card.faults))
    states = np.where(codes == b"-", np.nan, codes == b"1").astype(np.float32)
    readings = np.array(values, float).reshape(len(rows), len(card.channels))
    return Stretch(layout, seconds, readings, states, np.array(named[0] if named else [machine] * len(rows), str))
