"""Progress and notes on standard error."""

import sys
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeVar

from mpn_runtime.text.wording import printable

if TYPE_CHECKING:
    from tqdm import tqdm

T = TypeVar("T")

_is_quiet = False
_last_shown = time.monotonic()


def set_quiet(is_quiet: bool) -> None:
    """For workers of a fleet run, whose bars would write over each other."""
    global _is_quiet
    _is_quiet = is_quiet


def say(text: str) -> None:
    if not _is_quiet:
        print("\n".join(map(printable, text.split("\n"))), file=sys.stderr, flush=True)


def bar(items: Iterable[T], label: str, **options: Any) -> "tqdm[T]":
    from tqdm import tqdm

    return tqdm(items, **_settings(label, options))


def counter(label: str, **options: Any) -> "tqdm[Any]":
    """A bar that its user advances."""
    from tqdm import tqdm

    return tqdm(**_settings(label, options))


def _settings(label: str, options: dict[str, Any]) -> dict[str, Any]:
    """Shown only once the work has taken a while; in a log, a line every five seconds.

    On a terminal, that while counts from the last bar, so that a row of short stages shows too.
    """
    global _last_shown
    pace = delay = 5.0
    if sys.stderr.isatty() and not options.get("disable"):
        pace, delay = 0.2, max(0.0, _last_shown + 1 - time.monotonic())
        _last_shown = _last_shown if delay else time.monotonic()
    usual = {"desc": printable(label), "leave": False, "mininterval": pace, "delay": delay}
    return usual | options | {"disable": _is_quiet or options.get("disable", False)}
