"""The files of a recording: JSON lines in gzip members, only ever appended, so that any process may read along.

A member is a layout, which names the columns, or some steps in one layout. Each has its own checksum, so what a power
cut tears costs only itself.
"""

import json
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

from mpn_runtime.gateway.plant.recording.rows import Row
from mpn_runtime.model.card import ModelCard, plain

RECORDING_VERSION = 3
SUFFIX = ".recording"
_GZIP, _MAGIC = 31, b"\x1f\x8b\x08"
_MOST_MEMBER_BYTES = 32 * 2**20
_CHUNK = 2**14
_compact_json = json.JSONEncoder(separators=(",", ":")).encode
_STATE_MARKS: dict[float | None, str] = {0.0: "0", 1.0: "1"}


def folder_of(state: Path, plant: str) -> Path:
    return state / f"{quote(plant, safe='')[:200]}{SUFFIX}"


def segments_in(folder: Path) -> list[Path]:
    """Oldest first."""
    return sorted(folder.glob("[0-9]" * 8 + ".jsonl.gz"))


def next_segment(folder: Path, last: Path | None) -> Path:
    return folder / f"{int(last.name[:8]) + 1 if last else 1:08}.jsonl.gz"


def layout_of(card: ModelCard, model: ModelCard | None, is_zone_named: bool, has_mixed_times: bool) -> dict[str, Any]:
    """`card` is that of the recording's stream."""
    learned: dict[str, Any] = {"training": {}, "test": {}, "references": (), "habits": {}, "relies_on": {}}
    described = {
        "name": card.name,
        "grid": plain(card.grid),
        "is_zone_named": is_zone_named,
        "has_mixed_times": has_mixed_times,
        "machine_columns": card.machine_columns,
        "wires": plain(card.channels),
        "faults": card.labels,
        "model": model and replace(model, **learned, weekly_profile="", warning_rule=None, unusual=None).to_dict(),
    }
    return {"recording_version": RECORDING_VERSION, "layout": zlib.crc32(json.dumps(described).encode())} | described


def line_of(card: ModelCard, row: Row, machine: str | None) -> str | None:
    """[step, seconds from it, UTC offset, cells, states] and any machine. None for a step of which nothing is known."""
    cells = row.cells(card.channels)
    if not row.states and cells.count(None) == len(cells):
        return None
    states = "".join([_STATE_MARKS.get(row.states.get(fault.label), "-") for fault in card.faults])
    # Samples from all over a step have no time but the step's.
    is_one_moment = row.times and row.times[1] - row.times[0] < card.grid.step / 10
    shift = round(row.times[0] - card.grid.seconds(row.index), 3) or 0 if is_one_moment else 0
    line = [row.index, shift, row.utc_offset, cells, states, *([] if machine is None else [machine])]
    return _compact_json(line)


def member_of(head: dict[str, Any], lines: Sequence[str]) -> bytes:
    return zlib.compress("\n".join([json.dumps(head), *lines, ""]).encode(), wbits=_GZIP)


def members_of(content: bytes) -> Iterator[list[Any] | None]:
    """Each one's lines, parsed. None for damage."""
    position = 0
    while 0 <= position < len(content):
        try:
            text, position = _inflated(content, position)
            yield json.loads(b"[%s]" % text.rstrip().replace(b"\n", b","))
        except (zlib.error, EOFError, ValueError, RecursionError) as error:
            position = content.find(_MAGIC, position + isinstance(error, zlib.error | EOFError))
            yield None


def _inflated(content: bytes, position: int) -> tuple[bytes, int]:
    inflater, text = zlib.decompressobj(_GZIP), bytearray()
    while not inflater.eof:
        if position >= len(content):
            raise EOFError
        text += inflater.decompress(chunk := content[position : position + _CHUNK])
        position += len(chunk)
        if len(text) > _MOST_MEMBER_BYTES:
            raise zlib.error("too large")
    return bytes(text), position - len(inflater.unused_data)
