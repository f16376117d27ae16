"""Puts numbers, lists and users' text into messages."""

import math
from collections.abc import Iterable

COUNTS_OF_A_RATE = 1000


def printable(text: str) -> str:
    """Escape control characters, so that text from a file or a device cannot drive the terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def quoted(value: object, limit: int = 60) -> str:
    text = str(value)
    return "'" + printable(text if len(text) <= limit else text[:limit] + "...") + "'"


def listed(names: Iterable[str], limit: int = 8, longest: int = 100, separator: str = ", ") -> str:
    items = [printable(name[:longest]) for name in names]
    return separator.join(items[:limit]) + (f" and {len(items) - limit} more" if len(items) > limit else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def told_apart(one: float | str, other: float | str) -> tuple[str, str]:
    """With as few digits as show how far apart they are."""
    if isinstance(one, str) or isinstance(other, str) or one == other:
        return str(one), str(other)
    decimals = min(max(1 - math.floor(math.log10(abs(one - other))), 0), 12)
    return f"{round(one, decimals) + 0:.12g}", f"{round(other, decimals) + 0:.12g}"


def duration_text(seconds: float, unit: str = "") -> str:
    """With a `unit`, such as "cycle", the time is a count of those."""
    if unit:
        return f"{round(seconds, 3):,.12g} {unit}" + ("s" if seconds != 1 else "")
    for name, size, start in (("days", 86400, 172800), ("h", 3600, 3600), ("min", 60, 60)):
        if seconds >= start:
            return f"{round(seconds / size, 1):,g} {name}"
    return f"{seconds:.3g} s"


def lead_text(seconds: float | None, unit: str = "") -> str:
    return f"{duration_text(seconds, unit)} ahead" if seconds else "in the step before"


def moment_text(time: str, unit: str = "") -> str:
    """For people. A count may stand beside the gateway's own time, in a status from before the first record."""
    return f"{unit} {time}" if unit and "T" not in time else time.replace("T", " ")


def per_text(unit: str = "") -> str:
    """What a rate is given for."""
    return f"in {duration_text(COUNTS_OF_A_RATE, unit)}" if unit else "a day"
