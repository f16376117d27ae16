"""Waiting on file descriptors. `select` fails past number 1,023, which a hundred plants reach."""

import contextlib
import math
import resource
import select

_WANTED = 65536


def wait_for(readable: list[int], writable: list[int], seconds: float | None) -> list[int]:
    """Those that are ready, or broken: using one then raises the error."""
    if not hasattr(select, "epoll") and max(readable + writable) < 1024:  # macOS cannot poll a terminal
        return [ready for kind in select.select(readable, writable, [], seconds) for ready in kind]
    poll = select.poll()
    for descriptor in {*readable, *writable}:
        poll.register(descriptor, select.POLLIN * (descriptor in readable) | select.POLLOUT * (descriptor in writable))
    return [ready for ready, _ in poll.poll(None if seconds is None else math.ceil(1000 * max(seconds, 0)))]


def allow_many() -> None:
    """A plant takes up to ten descriptors, and the usual soft limit is 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _WANTED if hard == resource.RLIM_INFINITY else min(_WANTED, hard)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with contextlib.suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
