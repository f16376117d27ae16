"""Imports without the garbage collector, which takes a quarter of their time and finds nothing."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def importing() -> Iterator[None]:
    """Modules stay for good, so later collections pass over them too."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
