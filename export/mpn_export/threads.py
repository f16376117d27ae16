"""Spreads independent pieces of array work over a few cores. Results do not depend on their number."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

_Piece = TypeVar("_Piece")
_Result = TypeVar("_Result")
_THREADS = min(4, os.cpu_count() or 1)


def in_threads(work: Callable[[_Piece], _Result], pieces: Iterable[_Piece]) -> Iterator[_Result]:
    """In order. Only a few pieces are drawn ahead, as each may be large."""
    with ThreadPoolExecutor(_THREADS) as pool:
        running: deque[Future[_Result]] = deque()
        for piece in pieces:
            running.append(pool.submit(work, piece))
            if len(running) > _THREADS:
                yield running.popleft().result()
        yield from (each.result() for each in running)
