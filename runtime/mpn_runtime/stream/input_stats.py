"""Tells whether the input is of use: a few refused lines are normal, nothing but refused lines is blindness."""

from mpn_runtime.clock import Clock

_REFUSALS_IN_A_ROW = 5
_STEPS_OF_CREDIT = 1.5


class InputStats:
    """Counts of the records that were accepted and refused."""

    def __init__(self, step: float, clock: Clock) -> None:
        self._clock = clock
        self._credit = _STEPS_OF_CREDIT * step
        self._accepted_at: float | None = None
        self._refusals = 0
        self._last_code = ""
        self.accepted = 0

    @property
    def refusal(self) -> str | None:
        """The status code for which records are being refused, if all are."""
        return self._last_code if self._refusals >= _REFUSALS_IN_A_ROW else None

    def accept(self) -> None:
        self.accepted += 1
        self._accepted_at, self._refusals = self._clock.monotonic(), 0

    def refuse(self, code: str, is_for_another_step: bool = False) -> None:
        """Chatter and repeats say nothing while the present step has its record."""
        if (
            is_for_another_step
            or self._accepted_at is None
            or self._clock.monotonic() - self._accepted_at > self._credit
        ):
            self._refusals += 1
            self._last_code = code
