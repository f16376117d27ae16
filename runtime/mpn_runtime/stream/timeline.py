"""Decides what a record's time means for the stream: next, late, wild, or a clock that was reset."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from mpn_runtime.clock import Clock
from mpn_runtime.model.card import ModelCard
from mpn_runtime.model.grid import time_text
from mpn_runtime.stream.assembly import Step, StepAssembler
from mpn_runtime.stream.count_reset import CountResetDetector
from mpn_runtime.stream.input_stats import InputStats
from mpn_runtime.stream.last_values import restored_changes, saved_changes
from mpn_runtime.stream.record import Record

# Believing a wrong time costs the steps up to it, so only a small jump is believed at once.
TRUSTED_JUMP = 3
_STEPS_TO_CONFIRM_RETURN = 3
_JUMPS_REMEMBERED = 8
_MOST_HELD = 10_000
# In steps. A longer gap is taken for a clock that jumped.
_LONGEST_STEADY_SENSORS, _LONGEST_STEADY_FAULTS = 1000, 10_000
_BEFORE_ALL = -(2**62)
_LONGEST_DEFAULT_GRACE = 300.0


class ClockShift(NamedTuple):
    """A renumbering of the steps."""

    steps: int
    is_new_run: bool = False  # a count has started again


class Timeline:
    """Places records in steps by their time.

    Yields the steps that each record closes, and a ClockShift where steps must be renumbered.
    """

    def __init__(
        self,
        card: ModelCard,
        assembler: StepAssembler,
        grace: float | None,
        report_error: Callable[[str, str], None],
        clock: Clock,
    ) -> None:
        self._card, self._clock = card, clock
        self._grid = card.grid
        self._grace = grace
        self._report_error = report_error
        self.assembler = assembler
        self.input_stats = InputStats(card.grid.step, clock)
        self.expects_repeats = self.is_from_snapshot = False
        self.modest_gap = card.window  # in steps
        self.deadline: float | None = None
        self._held: list[tuple[int, Record]] = []
        self._arrived: float | None = None
        self._clock_offset: float | None = None
        self._was_stamped_here = False
        # The steps that recent long jumps passed over. Records from there mean that the jump was a clock fault.
        self._skipped: list[list[int]] = []
        self._returning: list[tuple[int, Record]] = []
        self._count_start = CountResetDetector() if card.grid.unit else None

    @property
    def position(self) -> int | None:
        return self.assembler.position

    @property
    def holds_changes(self) -> bool:
        return any(record.changes for _, record in self._held)

    @property
    def settling_time(self) -> float:
        """Within this, the tags of one moment have all arrived."""
        return min(1.0, self._grid.step / 4)

    def push(self, record: Record, stamped_here: bool) -> Iterator[Step | ClockShift]:
        assert record.time is not None
        index, position, now = self._grid.index(record.time), self.position, self._clock.monotonic()
        follows_own_stamp, self._was_stamped_here = self._was_stamped_here, stamped_here
        # A snapshot of a server's values may bear the time at which that server started.
        was_doubtful = follows_own_stamp or (self.is_from_snapshot and position is not None and index < position)
        self.is_from_snapshot = False
        if self._count_start and self._count_start.is_new_run(index, record, position, bool(self._returning)):
            yield from self._consider_return(index, record)
            return
        if stamped_here:
            yield from self._follow_own_clock(index, record.time - now, is_taking_over=not follows_own_stamp)
        elif was_doubtful and self.assembler.last_closed is None and position is not None and index != position:
            self.assembler.forget_open()  # the stream began with a stray untimed line
            self.deadline = position = None
        elif position is not None and index - position > TRUSTED_JUMP and not self._took_that_long(index - position):
            yield from self._hold(index, record)
            return
        elif (
            self._skipped
            and (record.values or not record.changes)
            and any(before < index < after for before, after in self._skipped)
        ):
            yield from self._consider_return(index, record)
            return
        if self._held and position is not None and index > position:
            yield from self._settle_held(index)
        self._returning.clear()
        yield from self._accept(index, record)

    def flush(self) -> Iterator[Step | ClockShift]:
        """At the end of input. Records after a modest gap were real; a lone far one stays unconfirmed."""
        if self._held and self.position is not None:
            yield from self._settle_held(self.position + self.modest_gap)
        yield from self.close_open()

    def close_open(self) -> Iterator[Step]:
        self.deadline = None
        if (index := self.assembler.open_index) is not None:
            yield self.assembler.close(index)

    def _accept(self, index: int, record: Record) -> Iterator[Step]:
        assert record.time is not None
        assembler, position = self.assembler, self.position
        if position is not None and index <= position and record.changes is not None:
            if index != assembler.open_index:
                if not assembler.add_late_part(index, record):
                    self._skip_late(index, position)
                elif index == position:
                    self.input_stats.accept()
                return
        elif position is not None and index <= position:
            # A machine that stands keeps sending the same count, and may well have a fault meanwhile.
            is_repeat = index < position or (not self._grid.unit and assembler.is_repeat(index, record.time))
            if is_repeat or index != assembler.open_index:
                if index in (position, assembler.last_closed):
                    assembler.note_changes(record)
                if is_repeat:
                    self._skip_late(index, position)
                else:
                    assembler.add_after_closing(record)
                    self.input_stats.accept()
                return
        if position is None:
            # Nothing vouches for the very first time, so it counts as a jump until another follows it.
            self._skipped = [[_BEFORE_ALL, index - TRUSTED_JUMP]]
        elif index > position:
            if self._skipped and self._skipped[0][0] == _BEFORE_ALL:
                del self._skipped[0]
            yield from self.close_open()
            for silent in range(position + 1, self._end_of_silent_steps(position, index)):
                yield assembler.close(silent)
            if index - position > self._card.window:
                self._skipped = [*self._skipped[-_JUMPS_REMEMBERED:], [position, index]]
        self._arrived = self._clock.monotonic()
        self.input_stats.accept()
        if assembler.add(index, record):
            yield from self.close_open()
        elif self.deadline is None or self._card.aggregate == "mean" or assembler.is_complete:
            self.deadline = self._arrived + self._grace_for(index, record)

    def _end_of_silent_steps(self, position: int, index: int) -> int:
        """After a window of silence, further silent steps change nothing. But where values stand, none is silent."""
        last_values = self.assembler.last_values
        longest = _LONGEST_STEADY_SENSORS if last_values.has_channels() else _LONGEST_STEADY_FAULTS
        return index if last_values and index - position <= longest else min(index, position + self._card.window + 2)

    def _skip_late(self, index: int, position: int) -> None:
        if self.expects_repeats:
            return
        self.input_stats.refuse("late", index < position)
        self._report_error(
            "late",
            f"skipped a record for {self._grid.text(index)}, a repeat or late: the stream is at "
            f"{self._grid.text(position)}"
            + (". If the device's clock cannot be trusted, use --clock gateway" if not self._grid.unit else ""),
        )

    def _grace_for(self, index: int, record: Record) -> float:
        assert record.time is not None
        rest_of_step = 0.0 if self._grid.unit else self._grid.seconds(index + 0.5) - record.time
        assembler = self.assembler
        if assembler.is_complete and not assembler.waits:  # only tags are left open then
            return self._grace or self.settling_time
        if self._card.aggregate == "mean" or assembler.is_complete or (assembler.is_from_tags and not self._grace):
            return rest_of_step + (self._grace or 1.0)
        return self._grace or min(rest_of_step + 1.0, _LONGEST_DEFAULT_GRACE)

    def _took_that_long(self, steps: int) -> bool:
        waited = 0.0 if self._arrived is None or self._grid.unit else self._clock.monotonic() - self._arrived
        return steps <= waited / self._grid.step + TRUSTED_JUMP

    def _hold(self, index: int, record: Record) -> Iterator[Step]:
        """Keep a record from far ahead until a later one confirms its time."""
        if self._held and index != self._held[0][0]:
            confirmed = self._held[0][0] < index
            yield from self._settle_held(index)
            if confirmed and self.position is not None and index - self.position <= TRUSTED_JUMP:
                yield from self._accept(index, record)
                return
        if len(self._held) < _MOST_HELD:
            self._held.append((index, record))

    def _settle_held(self, index: int) -> Iterator[Step]:
        held, self._held = self._held, []
        if held[0][0] <= index:
            for held_index, record in held:
                yield from self._accept(held_index, record)
        else:
            self.input_stats.refuse("wild_time")
            self.assembler.add_late_changes([change for _, record in held for change in record.changes or ()])
            self._report_error(
                "wild_time", f"skipped a record for {self._grid.text(held[0][0])}, far ahead of the others"
            )

    def _consider_return(self, index: int, record: Record) -> Iterator[Step | ClockShift]:
        if len(self._returning) < _MOST_HELD:
            self._returning.append((index, record))
        if len({step for step, _ in self._returning}) < _STEPS_TO_CONFIRM_RETURN:
            assert self.position is not None
            self.assembler.add_late_changes(record.changes or [])
            self._skip_late(index, self.position)
            return
        returning, self._returning = self._returning, []
        self._skipped = [jump for jump in self._skipped if jump[1] < index]
        yield from self._renumber(returning[0][0], "the device's clock")
        for step, earlier in returning:
            if self._count_start:
                self._count_start.is_new_run(step, earlier, None, False)
            yield from self._accept(step, earlier)

    def _follow_own_clock(self, index: int, offset: float, is_taking_over: bool) -> Iterator[Step | ClockShift]:
        """The gateway's wall clock is judged by its monotonic one."""
        previous, self._clock_offset = self._clock_offset, offset
        position = self.position
        jumped_ahead = previous is not None and offset - previous > TRUSTED_JUMP * self._grid.step
        if position is not None and (index < position or jumped_ahead):
            yield from self._renumber(index, "the gateway's clock")
        elif position is not None and is_taking_over and index - position > TRUSTED_JUMP:
            self._skipped = [*self._skipped[-_JUMPS_REMEMBERED:], [position, index]]  # the device's may come back

    def follow_device_clock(self, seconds: float) -> Iterator[Step | ClockShift]:
        self._skipped, self._clock_offset = [], None
        yield from self._renumber(self._grid.index(seconds), "the device's clock")

    def _renumber(self, index: int, whose: str) -> Iterator[Step | ClockShift]:
        yield from self.close_open()
        assert self.assembler.last_closed is not None
        steps = index - 1 - self.assembler.last_closed
        self.assembler.last_closed = index - 1
        if self._count_start:
            self._count_start.seen = []
            self._report_error("clock_jump", f"the count starts again at {self._grid.text(index)}, so it warms up anew")
            yield ClockShift(steps, is_new_run=True)
            return
        way = f"{'ahead' if steps > 0 else 'back'} by {self._grid.length_text(abs(steps))}"
        self._report_error("clock_jump", f"{whose} jumped {way}; going on from {self._grid.text(index)}, history kept")
        yield ClockShift(steps)

    def _held_as_sent(self) -> list[dict[str, Any]]:
        """Unconfirmed records, spelled as a device would send them."""
        channels, labels = self._card.channels, self._card.labels
        return [
            {
                "time": time_text(record.time or self._grid.seconds(index), self._grid.dial),
                "values": {channels[i].name: channels[i].spelled(v) for i, v in record.values.items() if v == v},
                "faults": {labels[i]: bool(state) for i, state in record.states.items() if state == state},
            }
            for index, record in self._held
        ]

    def saved(self) -> dict[str, Any]:
        changes = [
            None if record.changes is None else saved_changes(self._card, record.changes) for _, record in self._held
        ]
        return {
            "assembler": self.assembler.saved(),
            "skipped": self._skipped,
            "held": self._held_as_sent(),
            "held_changes": changes,
            "count_start": self._count_start and self._count_start.seen,
        }

    def restore(self, saved: dict[str, Any], parse: Callable[[dict[str, Any]], Record | None]) -> None:
        self.assembler.restore(saved["assembler"])
        self._skipped = saved["skipped"]
        if self._count_start:
            self._count_start.seen = saved["count_start"]
        parsed = list(map(parse, saved["held"]))
        for record, changes in zip(parsed, saved["held_changes"], strict=True):
            if record and changes is not None:
                record.changes = restored_changes(self._card, changes)
        records = [record for record in parsed if record]
        self._held = [(self._grid.index(record.time), record) for record in records if record.time is not None]
        if self.assembler.open_index is not None:
            usual = self._grace or min(self._grid.step, _LONGEST_DEFAULT_GRACE)
            self.deadline = self._clock.monotonic() + (max(usual, self._grid.step) if self.assembler.waits else usual)
