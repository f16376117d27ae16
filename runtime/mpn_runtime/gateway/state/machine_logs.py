"""What of a family's machines has yet to be stored.

A machine's window and habits are large, and change at every step. So they are stored only now and then. In between,
its steps are, and a restart takes them in again. That spares the processor, and an SD card.
"""

import json
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from mpn_runtime.stream.assembly import Step

WHOLE, REST, FIRST_STEPS = range(3)  # the parts of a machine's state; further steps take the next numbers
_LEAST_STEPS, _SPREAD = 64, 64  # between two whole states. Machines differ, so that they do not all come due at once.
Row = tuple[str, int, bytes]


class MachineLog:
    """What has yet to be stored of one machine.

    `saved` gives the machine's state: whole, or without what the steps restore.
    """

    def __init__(self, key: str, saved: Callable[[bool], dict[str, Any]]) -> None:
        self._key, self._saved = key, saved
        self._most_steps = _LEAST_STEPS + zlib.crc32(key.encode(errors="replace")) % _SPREAD
        self._steps: list[Step] = []
        self.logged = 0  # steps since the last whole state
        self.is_unsaved, self.needs_whole = True, False

    def add(self, step: Step) -> None:
        self.is_unsaved = True
        self.logged += 1
        self.needs_whole |= self.logged > self._most_steps
        if not self.needs_whole:
            self._steps.append(step)

    def rows(self) -> Iterator[Row]:
        key = json.dumps(self._key)  # a name may be any text, and SQLite takes only valid UTF-8
        if self.needs_whole:
            yield key, WHOLE, zlib.compress(json.dumps(self._saved(True)).encode(), 1)
            return
        yield key, REST, json.dumps(self._saved(False)).encode()
        if self._steps:
            yield key, FIRST_STEPS + self.logged, json.dumps(self._steps).encode()

    def mark_stored(self) -> None:
        self.logged *= not self.needs_whole
        self._steps, self.is_unsaved, self.needs_whole = [], False, False


class MachineLogs:
    """What has yet to be stored of a family's machines."""

    def __init__(self) -> None:
        self.by_key: dict[str, MachineLog] = {}
        self._dropped: set[str] = set()

    def drop(self, key: str) -> None:
        self.by_key.pop(key, None)
        self._dropped.add(key)

    def need_whole(self) -> None:
        for log in self.by_key.values():
            log.needs_whole = True

    def outdated(self) -> list[tuple[str]]:
        """The machines whose rows are to be deleted before `rows` are written."""
        keys = self._dropped.union(key for key, log in self.by_key.items() if log.needs_whole)
        return [(json.dumps(key),) for key in keys]

    def rows(self) -> Iterator[Row]:
        return (row for log in self.by_key.values() if log.is_unsaved or log.needs_whole for row in log.rows())

    def mark_stored(self) -> None:
        self._dropped.clear()
        for log in self.by_key.values():
            if log.is_unsaved or log.needs_whole:
                log.mark_stored()


def state_from(parts: Iterable[tuple[int, bytes]]) -> dict[str, Any]:
    """One machine's, from its rows in order."""
    state: dict[str, Any] = {"forecaster": {"steps": []}}
    for part, content in parts:
        found = json.loads(zlib.decompress(content) if part == WHOLE else content)
        if part >= FIRST_STEPS:
            state["forecaster"]["steps"] += found
        else:
            state |= found | {"forecaster": state["forecaster"] | found["forecaster"]}
    return state
