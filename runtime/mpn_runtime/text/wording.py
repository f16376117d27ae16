"""Puts numbers, lists and users' text into messages."""

from collections.abc import Iterable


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


def duration_text(seconds: float) -> str:
    for unit, size, start in (("days", 86400, 172800), ("h", 3600, 3600), ("min", 60, 60)):
        if seconds >= start:
            return f"{round(seconds / size, 1):,g} {unit}"
    return f"{seconds:.3g} s"


def lead_text(seconds: float | None) -> str:
    return f"{duration_text(seconds)} ahead" if seconds else "in the step before"
