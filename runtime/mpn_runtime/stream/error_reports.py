"""Counts trouble and lets it be reported at a limited rate."""

from collections import Counter
from typing import NamedTuple

from mpn_runtime.clock import Clock

REPORT_INTERVAL = 60.0


class ErrorReport(NamedTuple):
    """One kind of error, with its count so far."""

    code: str
    message: str
    total: int


def _count_note(total: int) -> str:
    return f" ({total:,} of this kind so far)" if total > 1 else ""


def without_count(message: str, total: int) -> str:
    return message.removesuffix(_count_note(total))


class RateLimitedErrors:
    """Errors, counted by their code.

    The first of a kind is reported at once; the rest in one report a minute, and at the end.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.totals: Counter[str] = Counter()
        self.waiting: dict[str, str] = {}
        self._reported_at: dict[str, float] = {}

    def add(self, code: str, message: str, count: int = 1) -> None:
        self.totals[code] += count
        self.waiting.setdefault(code, message)

    def due(self, final: bool = False) -> list[ErrorReport]:
        now, reports = self._clock.monotonic(), []
        for code in list(self.waiting):
            if final or now - self._reported_at.get(code, -REPORT_INTERVAL - 1) > REPORT_INTERVAL:
                self._reported_at[code] = now
                total = self.totals[code]
                reports.append(ErrorReport(code, self.waiting.pop(code) + _count_note(total), total))
        return reports
