"""Debian's onnxruntime registers each operator twice as it opens its first model, and says so 1,134 times."""

import os
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_NOISE = re.compile(rb"^Schema error: Trying to register schema .* but it is already registered .*\n+", re.MULTILINE)
_FIRST_MODEL = threading.Lock()  # taken once, and never given back


@contextmanager
def without_startup_noise() -> Iterator[None]:
    """It is written from C++, past Python and past onnxruntime's log. All else reaches standard error afterwards."""
    with ExitStack() as undo:
        if _FIRST_MODEL.acquire(blocking=False):
            with suppress(AttributeError, OSError):  # not Linux, or standard error is closed
                _hold_back(undo)
        yield


def _hold_back(undo: ExitStack) -> None:
    real = undo.enter_context(os.fdopen(os.dup(2), "wb", buffering=0))
    held = undo.enter_context(os.fdopen(os.memfd_create("stderr"), "rb", buffering=0))

    @undo.callback
    def pass_on() -> None:
        os.dup2(real.fileno(), 2)
        held.seek(0)
        with suppress(OSError):
            real.write(_NOISE.sub(b"", held.read()))

    os.dup2(held.fileno(), 2)
