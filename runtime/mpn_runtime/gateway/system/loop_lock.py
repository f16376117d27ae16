"""Lets other threads look at the plants between two tasks of the gateway's loop, when no step is half done."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

# After a look, an onlooker rests this many times as long: it takes a tenth of the gateway's time at most.
_REST = 9


class LoopLock:
    """The lock on the plants. The loop holds it for each task."""

    def __init__(self) -> None:
        self._current = threading.Lock()
        self._next = threading.Lock()  # with one lock alone, a busy loop would always win it back

    def __enter__(self) -> None:
        with self._next:
            self._current.acquire()

    def __exit__(self, *_: object) -> None:
        self._current.release()

    @contextmanager
    def until(self, deadline: float) -> Iterator[bool]:
        """Says whether the turn came in time."""
        with _held(self._next, deadline) as is_next:
            has_turn = is_next and self._current.acquire(timeout=_left(deadline))
        try:
            yield has_turn
        finally:
            if has_turn:
                self._current.release()


class LoopReader:
    """Gives one kind of client its turns at the loop's lock. Its threads must not wait for the network in a turn."""

    def __init__(self, loop_lock: LoopLock, patience: float) -> None:
        self._lock, self._patience = loop_lock, patience
        self._alone, self._rested_at = threading.Lock(), 0.0

    @contextmanager
    def look(self) -> Iterator[bool]:
        """Says whether the plants stand still. They may not, if the loop has not let go within the patience."""
        with _held(self._alone, time.monotonic() + self._patience) as is_alone:
            if not is_alone:
                yield False
                return
            time.sleep(_left(self._rested_at))
            with self._lock.until(time.monotonic() + self._patience) as has_turn:
                began = time.monotonic()
                yield has_turn
                self._rested_at = began + min(self._patience / 2, (1 + _REST) * (time.monotonic() - began))


def _left(deadline: float) -> float:
    return max(0.0, deadline - time.monotonic())


@contextmanager
def _held(lock: threading.Lock, deadline: float) -> Iterator[bool]:
    is_held = lock.acquire(timeout=_left(deadline))
    try:
        yield is_held
    finally:
        if is_held:
            lock.release()
