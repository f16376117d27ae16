"""Writes a plant's closed steps, within a limit of size. A failing disk never stops the plant."""

import os
from collections import deque
from collections.abc import Callable
from itertools import groupby
from pathlib import Path
from typing import Any

from mpn_runtime.errors import MpnError, reason_of
from mpn_runtime.gateway.plant.recording.discovery import MOST_FAULTS, MOST_WIRES
from mpn_runtime.gateway.plant.recording.rows import Row
from mpn_runtime.gateway.plant.recording.segments import line_of, member_of, next_segment, segments_in
from mpn_runtime.gateway.sources.base import Notice
from mpn_runtime.model.card import ModelCard
from mpn_runtime.text.wording import quoted

_SEGMENTS = 16
_MOST_SEGMENT_BYTES = 32 * 2**20
_MOST_WAITING_BYTES = 2 * 2**20
_STEPS_IN_A_MEMBER = 100  # at most: a member that is torn is lost as a whole


class Recorder:
    """Appends a plant's rows to its recording.

    Steps wait in memory until `write`, which goes with each save of the state: a card is woken once for both.
    """

    def __init__(self, folder: Path, limit_mb: float, tell: Callable[[Notice], None]) -> None:
        try:
            folder.mkdir(exist_ok=True)
        except OSError as error:
            raise MpnError(f"cannot record into {folder}: {reason_of(error)}. Choose a writable --state") from error
        self._folder, self._limit, self._tell = folder, limit_mb * 1e6, tell
        self._segment_bytes = min(self._limit / _SEGMENTS, _MOST_SEGMENT_BYTES)
        self._described: set[tuple[Path, int]] = set()  # the layouts that were written, and where
        self._waiting: deque[tuple[dict[str, Any], str]] = deque()
        self._waiting_bytes = 0
        self.is_failing = self._has_dropped = self._has_passed_over = False

    @property
    def has_waiting(self) -> bool:
        return bool(self._waiting)

    def note_too_many(self, name: str) -> None:
        if not self._has_passed_over:
            self._has_passed_over = True
            message = (
                f"{quoted(name, 200)} and further names are not recorded: the limit is {MOST_WIRES:,} wire names and "
                f"{MOST_FAULTS:,} faults. Read fewer topics or nodes, or leave some out with ignore = true in the map"
            )
            self._tell(Notice("recording_full", message))

    def add(self, layout: dict[str, Any], card: ModelCard, row: Row, machine: str | None) -> None:
        if (line := line_of(card, row, machine)) is None:
            return
        self._waiting.append((layout, line))
        self._waiting_bytes += len(line)
        if self._waiting_bytes > min(self._segment_bytes, _MOST_WAITING_BYTES / 2) and not self.is_failing:
            self.write()
        while self._waiting_bytes > _MOST_WAITING_BYTES:
            self._waiting_bytes -= len(self._waiting.popleft()[1])

    def write(self) -> None:
        if not self._waiting:
            return
        try:
            self._append(self._segment())
        except OSError as error:
            self._described.clear()
            if not self.is_failing:
                cause = f"cannot write to {self._folder} ({reason_of(error)})"
                self._tell(Notice("recording_failing", f"{cause}. The latest steps wait in memory"))
            self.is_failing = True
            return
        self._waiting.clear()
        if self.is_failing:
            self._tell(Notice("recording_recovered", "steps are being recorded again"))
        self._waiting_bytes, self.is_failing = 0, False

    def _append(self, path: Path) -> None:
        members = []
        for number, steps in groupby(self._waiting, lambda each: each[0]["layout"]):
            layouts, lines = zip(*steps, strict=True)
            if (path, number) not in self._described:
                members.append(member_of(layouts[0], []))
                self._described.add((path, number))
            for first in range(0, len(lines), _STEPS_IN_A_MEMBER):
                members.append(member_of({"layout": number}, lines[first : first + _STEPS_IN_A_MEMBER]))
        with path.open("ab", buffering=0) as file:
            size = file.tell()
            if file.write(content := b"".join(members)) < len(content):
                file.truncate(size)  # they will be written again
                raise OSError("no space left")
            os.fsync(file.fileno())  # the state that is saved next counts on them

    def _segment(self) -> Path:
        """The one to append to, with room made for it."""
        self._folder.mkdir(exist_ok=True)
        sizes = {path: path.stat().st_size for path in segments_in(self._folder)}
        last = max(sizes, default=None)
        chosen = last if last and sizes[last] < self._segment_bytes else next_segment(self._folder, last)
        if chosen not in sizes:
            self._described.clear()
        while len(sizes) > 1 and sum(sizes.values()) + self._waiting_bytes > self._limit:
            (oldest := min(sizes)).unlink()
            del sizes[oldest]
            if not self._has_dropped:
                self._has_dropped = True
                limit = f"{self._limit / 1e6:g} MB (--record-limit)"
                self._tell(Notice("recording_full", f"the recording has reached {limit}: its oldest steps make room"))
        return chosen
