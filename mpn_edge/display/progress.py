"""Progress and notes on standard error."""

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeVar

from mpn_runtime.text.wording import printable

if TYPE_CHECKING:
    from tqdm import tqdm

T = TypeVar("T")

_is_quiet = False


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
    """Shown only once the work has taken a while; in a log, a line every five seconds."""
    pace = 0.2 if sys.stderr.isatty() else 5.0
    usual = {"desc": printable(label), "leave": False, "mininterval": pace, "delay": max(pace, 1.0)}
    return usual | options | {"disable": _is_quiet or options.get("disable", False)}
