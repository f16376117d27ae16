"""Gives each record its time, and keeps the steps going where a plant sends only changes."""

import math
from collections.abc import Callable, Iterator
from typing import Any, Literal

from mpn_runtime.clock import Clock
from mpn_runtime.errors import RecordError
from mpn_runtime.model.card import ModelCard
from mpn_runtime.stream.assembly import Step
from mpn_runtime.stream.clock_skew import ClockSkewDetector
from mpn_runtime.stream.device_clock import DeviceClock
from mpn_runtime.stream.pending import PendingEvents
from mpn_runtime.stream.record import Change, Record
from mpn_runtime.stream.timeline import TRUSTED_JUMP, ClockShift, Timeline
from mpn_runtime.stream.times import TimeReader

# How a record reached the gateway. One that is not `live` waited at a broker: for a moment, for who knows how long, or
# as the last word on its topic. A `snapshot` has a server's present values. A `past` one is from a history.
Age = Literal["live", "recent", "queued", "retained", "snapshot", "past"]
_FROM_A_BROKER = ("recent", "queued", "retained")
StepsAndShifts = Iterator[Step | ClockShift]


class Timestamper:
    """Gives records their time, and hands them to the timeline."""

    def __init__(
        self,
        card: ModelCard,
        timeline: Timeline,
        times: TimeReader,
        report_error: Callable[[str, str], None],
        clock: Clock,
    ) -> None:
        self._card, self._timeline, self._times, self._report_error = card, timeline, times, report_error
        self._assembler, self._clock = timeline.assembler, clock
        self._device_clock = DeviceClock(card.grid, clock)
        self._clock_skew = ClockSkewDetector(card.grid, self._assembler.last_values, report_error)
        self._pending = PendingEvents(card, clock)
        self._sampled: set[int] = set()  # channels that report by themselves, and so move the stream
        self._no_beat_before = 0.0

    def push(self, record: Record, age: Age) -> StepsAndShifts:
        timeline = self._timeline
        timeline.expects_repeats = age not in ("live", "past")
        if record.changes:
            record.changes = self._assembler.last_values.arrived(record)
            if self._takes_without_a_step(record, age):
                return
            if age in ("live", "snapshot") and self._is_off_the_clock(record, age):
                if not self._has_been_set_right(record):
                    self._assembler.add_late_changes(record.changes)
                    return
                assert record.time is not None
                yield from timeline.follow_device_clock(record.time)
                self._device_clock.set(record.time)
        is_timed = record.time is not None
        stamped_here = not is_timed and self._stamp(record, age)
        assert record.time is not None
        index, accepted = self._card.grid.index(record.time), timeline.input_stats.accepted
        if record.values and age != "past":
            self._note_sampled(record)
        if self._pending:
            for event in self._pending.due_by(index):
                yield from timeline.push(event, False)
        yield from timeline.push(record, stamped_here)
        if age in ("snapshot", "queued"):
            timeline.is_from_snapshot = age == "snapshot"
            self._no_beat_before = self._clock.monotonic() + (self._card.grid.step if is_timed else 0)
        tells_the_time = age == "live" or (record.changes is None and age != "past")
        is_present = is_timed and timeline.input_stats.accepted > accepted and index == timeline.position
        if is_present and self._device_clock.has_moved_to(record.time) and tells_the_time:
            self._device_clock.set(record.time)
            self._no_beat_before = 0.0

    def _takes_without_a_step(self, record: Record, age: Age) -> bool:
        assert record.changes
        old = [each for each in record.changes if self._is_older(each)] if age in _FROM_A_BROKER else []
        if age == "retained" or (age == "queued" and record.time is None) or len(old) == len(record.changes):
            # A queue keeps the order, also of what it sends again. What is retained may have been overtaken.
            taken = [each for each in record.changes if age != "retained" or each not in old]
            self._assembler.add_late_changes(taken, is_news=False)
            for change in record.changes:
                if change.member is None:
                    record.values.pop(change.position, None)
            record.changes = []
            return not record.values
        position = self._timeline.position
        if record.values or not self._card.channels or not all(change.is_event for change in record.changes):
            return False
        if record.time is not None and (position is None or self._card.grid.index(record.time) > position):
            if position is None:
                self._assembler.add_late_changes(record.changes, is_news=False)
            else:
                self._pending.add(record.changes)
            return True
        return False

    def _is_older(self, change: Change) -> bool:
        last = self._assembler.last_values.before(change)
        return bool(last and last.time is not None and change.time is not None and change.time < last.time)

    def _is_off_the_clock(self, record: Record, age: Age) -> bool:
        """Whether changes are dated far from the moment at which they arrive. They then count from that moment."""
        grid, position, changes = self._card.grid, self._timeline.position, record.changes or []
        has_samples = len(record.values) > len({each.position for each in changes if each.member is None})
        if grid.unit or position is None or record.time is None or has_samples:
            return False
        keeps_pace, is_behind = self._device_clock.keeps_pace, grid.index(record.time) < position
        is_ahead = keeps_pace and record.time > self._now() + TRUSTED_JUMP * grid.step
        if age == "live" or is_ahead:  # a snapshot tells when each value last changed
            lead = record.time - (self._now() if is_ahead else grid.seconds(position))
            is_wrong = (is_behind or is_ahead) and not self._has_been_set_right(record)
            self._clock_skew.note(changes, lead if is_wrong else 0.0)
        return keeps_pace and (is_behind or is_ahead)

    def _has_been_set_right(self, record: Record) -> bool:
        """The device's clock now agrees with the gateway's, and the stream's does not."""
        assert record.time is not None
        here = self._times.from_clock(self._clock.wall())
        return not self._sampled and abs(record.time - here) <= self._clock_skew.slack < abs(self._now() - here)

    def _now(self) -> float:
        by_device = self._device_clock.peek()
        return self._times.from_clock(self._clock.wall()) if by_device is None else by_device

    def _note_sampled(self, record: Record) -> None:
        if not record.changes and len(self._sampled) == len(self._card.channels):
            return
        standing = {change.position for change in record.changes or () if change.member is None}
        if newly_sampled := record.values.keys() - standing - self._sampled:
            self._assembler.last_values.forget_channels(newly_sampled)
        self._sampled = (self._sampled | record.values.keys()) - standing

    def _stamp(self, record: Record, age: Age) -> bool:
        """Give an untimed record its time; say whether that is by the gateway's clock."""
        if self._card.grid.unit and age != "retained":
            if (position := self._timeline.position) is None:
                raise RecordError("bad_time", f"skipped a record from before the first {self._card.grid.unit} was told")
            record.time = self._card.grid.seconds(position)
            return False
        if age in ("queued", "retained"):
            raise RecordError(
                "unknown_age",
                "skipped a record that waited at the broker, since it may be old. Only records that bring their own "
                "time can be caught up on",
            )
        by_device = self._device_clock.read()
        record.time = self._times.from_clock(self._clock.wall()) if by_device is None else by_device
        return by_device is None

    def tick(self) -> StepsAndShifts:
        timeline = self._timeline
        if self._pending and (overdue := self._pending.overdue()):
            self._assembler.add_late_changes(overdue)
            self._report_error("wild_time", "a fault event is dated ahead of the sensors; it counts from now")
        if timeline.deadline is not None and self._clock.monotonic() >= timeline.deadline:
            yield from timeline.close_open()
        has_clock = not self._card.grid.unit
        stands = self._assembler.last_values or timeline.holds_changes
        if stands and has_clock and not self._sampled and self._clock.monotonic() >= self._no_beat_before:
            yield from self._beat()

    def _beat(self) -> StepsAndShifts:
        """Opens the present step, if something stands in it."""
        by_device, position = self._device_clock.peek(), self._timeline.position
        now = self._now() - self._timeline.settling_time
        index = self._card.grid.index(now)
        if position is not None and index <= position and (by_device is not None or index >= position - 1):
            return
        readings, states = self._assembler.last_values.values()
        has_values = not all(map(math.isnan, (*readings.values(), *states.values())))
        if (has_values and (readings or not self._card.channels)) or self._timeline.holds_changes:
            for event in self._pending.due_by(index):
                yield from self._timeline.push(event, False)
            yield from self._timeline.push(Record(now, changes=[]), stamped_here=True)

    def saved(self) -> dict[str, Any]:
        sampled = [self._card.channels[i].name for i in sorted(self._sampled)]
        return {"device_lead": self._device_clock.saved(), "pending": self._pending.saved(), "sampled": sampled}

    def restore(self, saved: dict[str, Any], uses_device_time: bool) -> None:
        self._device_clock.restore(saved["device_lead"] if uses_device_time else None)
        self._pending.restore(saved["pending"])
        self._sampled = {i for i, channel in enumerate(self._card.channels) if channel.name in saved["sampled"]}
