"""The files of a recording: JSON lines in gzip members, only ever appended, so that any process may read along.

A member is a layout, which names the columns, or some steps in one layout. Each has its own checksum, so what a power
cut tears costs only itself.
"""

import json
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

from mpn_runtime.model.card import ModelCard
from mpn_runtime.stream.assembly import Step

RECORDING_VERSION = 2  # a family's steps name their machine. Those of one plant are still of version 1.
SUFFIX = ".recording"
# Without a model, this fault is never on. It is off where the plant reported its faults, known by then or not.
REPORTED = "@reported"
_GZIP, _MAGIC = 31, b"\x1f\x8b\x08"
_MOST_MEMBER_BYTES = 32 * 2**20
_CHUNK = 2**14
_STATE_MARKS = {0.0: "0", 1.0: "1"}


def folder_of(state: Path, plant: str) -> Path:
    return state / f"{quote(plant, safe='')[:200]}{SUFFIX}"


def segments_in(folder: Path) -> list[Path]:
    """Oldest first."""
    return sorted(folder.glob("[0-9]" * 8 + ".jsonl.gz"))


def next_segment(folder: Path, last: Path | None) -> Path:
    return folder / f"{int(last.name[:8]) + 1 if last else 1:08}.jsonl.gz"


def layout_of(card: ModelCard, has_model: bool) -> dict[str, Any]:
    learned: dict[str, Any] = {"training": {}, "test": {}, "references": (), "habits": {}, "relies_on": {}}
    kept = replace(card, **learned, weekly_profile="", warning_rule=None, unusual=None).to_dict()
    number = zlib.crc32(json.dumps(kept).encode())
    version = RECORDING_VERSION if card.machine_columns else 1
    return {"recording_version": version, "layout": number, "has_model": has_model, "card": kept}


def line_of(step: Step, machine: str | None) -> str:
    """[step, readings, states] and any machine, with null and - for what is unknown."""
    values = [None if v != v else int(v) if v % 1 == 0 and abs(v) < 1e15 else v for v in step.readings]
    states = "".join([_STATE_MARKS.get(state, "-") for state in step.states])
    return json.dumps([step.number, values, states, *([] if machine is None else [machine])], separators=(",", ":"))


def member_of(head: dict[str, Any], lines: list[str]) -> bytes:
    return zlib.compress("\n".join([json.dumps(head), *lines, ""]).encode(), wbits=_GZIP)


def members_of(content: bytes) -> Iterator[list[Any] | None]:
    """Each one's lines, parsed. None for damage, except at the very end, where the gateway may be writing."""
    position = 0
    while 0 <= position < len(content):
        try:
            text, position = _inflated(content, position)
            yield json.loads(b"[%s]" % text.rstrip().replace(b"\n", b","))
        except (zlib.error, EOFError, ValueError, RecursionError) as error:
            position = content.find(_MAGIC, position + isinstance(error, zlib.error | EOFError))
            if position >= 0 or not isinstance(error, EOFError):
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
