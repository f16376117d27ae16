"""One BACnet object, and the readings that its properties give."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from bacpypes3.primitivedata import Enumerated, Real

from mpn_runtime.tags.reading import Reading, shortest_decimal

_IN_ALARM, _FAULT, _OUT_OF_SERVICE = 0, 1, 3


class Point(NamedTuple):
    """One BACnet object that is read."""

    identifier: Any
    name: str | None  # the object's own
    value: Reading | None
    alarm: Reading | None  # its in-alarm flag
    texts: Sequence[str]  # of its states, from the first

    @property
    def wire_names(self) -> list[str]:
        return [each.name for each in (self.value, self.alarm) if each]

    def readings(self, value: Any = None, flags: Any = None) -> list[Reading]:
        flags = flags if isinstance(flags, list) and len(flags) > _OUT_OF_SERVICE else None
        quality = "" if flags is None else "fault" if flags[_FAULT] else "out of service" * flags[_OUT_OF_SERVICE]
        is_good, code, text = value is not None and not quality, None, ""
        if isinstance(value, Real):
            value = shortest_decimal(value)
        elif isinstance(value, Enumerated):
            value, code, text = str(value), int(value), self._text(int(value))
        elif isinstance(value, int) and str(self.identifier[0]).startswith("multi-state"):
            value, code = self._text(value - 1) or int(value), int(value)
        readings = []
        if self.value:
            readings.append(self.value._replace(value=value, is_good=is_good, quality=quality, code=code, text=text))
        if self.alarm:
            is_on = bool(flags[_IN_ALARM]) if flags and is_good else None
            readings.append(self.alarm._replace(value=is_on, is_good=is_on is not None, quality=quality))
        return readings

    def _text(self, place: int) -> str:
        return self.texts[place] if 0 <= place < len(self.texts) else ""
