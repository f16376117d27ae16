"""Spares the recording a second reading of a record that the model has read."""

from mpn_runtime.gateway.plant.recording.raw_values import RecordedTag
from mpn_runtime.stream.record import Fields, Record


class RecordTemplate:
    """What a device's record became, for all later ones that differ from it only in their time and their readings.

    `readings` gives the position and the wire of each field that may differ. Any other field may bear on them all, as
    a quality does, or on the faults.
    """

    def __init__(self, fields: Fields, record: Record, readings: dict[str, tuple[int, RecordedTag]]) -> None:
        self._readings = [(name, position, wire.coded) for name, (position, wire) in readings.items()]
        self._fixed = {name: value for name, value in fields.values.items() if name not in readings}
        self._faults, self._values, self._states = fields.faults, record.values.copy(), record.states.copy()

    def record_of(self, fields: Fields) -> Record | None:
        """Of fields with the same names, and still without its time. None if they differ in more than they may."""
        sent, decimal, values = fields.values, fields.decimal, self._values.copy()
        if fields.faults != self._faults or (
            self._fixed and any(sent[name] != old for name, old in self._fixed.items())
        ):
            return None
        for name, position, coded in self._readings:
            values[position] = value = coded(sent[name], decimal)
            if value != value and isinstance(sent[name], dict | list):  # it holds readings of its own
                return None
        return Record(None, values, self._states.copy(), changes=[])
