"""Reports the tags whose changes are dated far from their arrival, once for as long as that lasts."""

import math
from collections.abc import Callable

from mpn_runtime.model.grid import TimeGrid, time_text
from mpn_runtime.stream.last_values import LastValues
from mpn_runtime.stream.record import Change
from mpn_runtime.stream.timeline import TRUSTED_JUMP
from mpn_runtime.text.wording import duration_text, moment_text, quoted

_LEAST_SLACK = 5.0  # a value may be under way for so many seconds


class ClockSkewDetector:
    """Finds the tags whose clock is off."""

    def __init__(self, grid: TimeGrid, last_values: LastValues, report_error: Callable[[str, str], None]) -> None:
        self._grid, self._last_values, self._report_error = grid, last_values, report_error
        self.slack = max(TRUSTED_JUMP * grid.step, _LEAST_SLACK)
        self._reported: set[tuple[int, str | None]] = set()

    def note(self, changes: list[Change], lead: float) -> None:
        """Before they are applied. `lead` is by how much they are dated ahead of the stream."""
        for change in changes:
            key, last = (change.position, change.member), self._last_values.before(change)
            if abs(lead) <= self.slack:
                self._reported.discard(key)
            # A value that is merely sent again may bear the time of its last change.
            elif key not in self._reported and (lead > 0 or (last and _differs(last, change))):
                self._reported.add(key)
                self._report(change, lead, stands=bool(last and last.time == change.time))

    def _report(self, change: Change, lead: float, stands: bool) -> None:
        name, dated = change.origin.partition(":")[2], moment_text(time_text(int(change.time or 0), self._grid.dial))
        how = "stands" if stands else f"is {duration_text(abs(lead))} {'ahead' if lead > 0 else 'behind'}"
        self._report_error(
            "clock_stands" if stands else "clock_jump",
            f"the clock behind {quoted(name, 200)} {how}: a change is dated {dated}. Changes count as they arrive. "
            "Check the device's clock and time zone",
        )


def _differs(one: Change, other: Change) -> bool:
    return one.value != other.value and not math.isnan(one.value + other.value)
