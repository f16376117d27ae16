"""Tells a count that starts again, as after an overhaul, from a history that is sent again from its start."""

import zlib

from mpn_runtime.stream.record import Record

_FIRST_STEPS = 3


class CountResetDetector:
    """Tells whether a count has started again. Remembers what the first steps of the present run read."""

    def __init__(self) -> None:
        self.seen: list[list[int]] = []

    def is_new_run(self, index: int, record: Record, position: int | None, is_returning: bool) -> bool:
        is_far_back = position is not None and position > index + 2 * _FIRST_STEPS
        if index > _FIRST_STEPS or not record.values:
            return is_far_back and is_returning
        mark = [index, zlib.crc32(repr(sorted(map(float, record.values.values()), key=repr)).encode())]
        if not is_far_back and all(index != step for step, _ in self.seen):
            self.seen.append(mark)
        return is_far_back and (is_returning or mark not in self.seen)
