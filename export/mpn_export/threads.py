"""Spreads independent pieces of array work over a few cores. Results do not depend on their number."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec, TypeVar

from threadpoolctl import threadpool_limits

_Arguments = ParamSpec("_Arguments")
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


@contextmanager
def in_background(work: Callable[[_Piece], _Result], pieces: Iterable[_Piece]) -> Iterator[Iterator[_Result]]:
    """Begins at once, beside what the caller goes on to do, and gives the results in order."""
    pool = ThreadPoolExecutor(_THREADS)
    try:
        yield pool.map(work, pieces)
    finally:
        pool.shutdown(cancel_futures=True)


def one_thread(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Matrix libraries round differently with each number of threads, and a seed must give the same file with any."""

    @wraps(function)
    def limited(*arguments: _Arguments.args, **named: _Arguments.kwargs) -> _Result:
        with threadpool_limits(1):
            return function(*arguments, **named)

    return limited
