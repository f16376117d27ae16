"""Spares the recording a second reading of a record that the model has read."""

from typing import Any

from mpn_runtime.gateway.plant.recording.raw_values import RecordedTag
from mpn_runtime.stream.record import Fields, Record
from mpn_runtime.text.spellings import LEAST_GARBAGE

_MOST_LISTS = 64
_NUMBERS = frozenset({float, int})


class RecordTemplate:
    """What a device's record became, for all later ones that differ from it only in their time and their readings.

    `readings` gives the position and the wire of each field that may differ. Any other field may bear on them all, as
    a quality does, or on the faults.
    """

    def __init__(self, fields: Fields, record: Record, readings: dict[str, tuple[int, RecordedTag]]) -> None:
        numbers = {name: each for name, each in readings.items() if type(fields.values[name]) in _NUMBERS}
        self._readings = list(readings.items())
        self._others = [(name, each) for name, each in self._readings if name not in numbers]
        self._number_names, self._number_positions = list(numbers), [position for position, _ in numbers.values()]
        self._placeholders = frozenset[float]().union(*(wire.placeholders for _, wire in numbers.values()))
        self._fixed = {name: value for name, value in fields.values.items() if name not in readings}
        self._values = record.values.copy()
        self._states = {repr(fields.faults): record.states.copy()}  # by the list of faults that gave them

    def take_over(self, earlier: "RecordTemplate") -> None:
        """What other lists of faults meant in the same record."""
        if earlier._fixed == self._fixed and len(earlier._states) < _MOST_LISTS:
            self._states = earlier._states | self._states

    def record_of(self, fields: Fields) -> Record | None:
        """Of fields with the same names, and still without its time. None if they differ in more than they may."""
        sent, values, one_by_one = fields.values, self._values.copy(), self._readings
        if (states := self._states.get(repr(fields.faults))) is None or not self._fixed.items() <= sent.items():
            return None
        if self._are_plain(numbers := list(map(sent.__getitem__, self._number_names))):
            values.update(zip(self._number_positions, numbers, strict=True))
            one_by_one = self._others
        for name, (position, wire) in one_by_one:
            values[position] = value = wire.coded(sent[name], fields.decimal)
            if value != value and isinstance(sent[name], dict | list):  # it holds readings of its own
                return None
        return Record(None, values, states.copy(), changes=[])

    def _are_plain(self, numbers: list[Any]) -> bool:
        """Whether `RecordedTag.coded` would leave each as it is."""
        if not _NUMBERS.issuperset(map(type, numbers)):
            return False
        return self._placeholders.isdisjoint(numbers) and all(map(LEAST_GARBAGE.__gt__, map(abs, numbers)))
