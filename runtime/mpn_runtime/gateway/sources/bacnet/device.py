"""Reads the points of one BACnet/IP device."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from bacpypes3.apdu import AbortPDU, AbortReason, ErrorRejectAbortNack
from bacpypes3.basetypes import ErrorType
from bacpypes3.primitivedata import Enumerated, ObjectIdentifier, Real

from mpn_runtime.tags.reading import Reading, joined, shortest_decimal

_ANY_DEVICE = "device,4194303"
_KINDS = ("analog-", "binary-", "multi-state-", "accumulator", "integer-value", "large-analog", "positive-integer")
_PROPERTIES = ("present-value", "status-flags")
_IN_ALARM, _FAULT, _OUT_OF_SERVICE = 0, 1, 3
_MOST_OBJECTS = 10_000
_POINTS_AT_ONCE = 12  # their answer fits the 480 bytes of a small device


class _Point(NamedTuple):
    identifier: Any
    value: Reading | None
    alarm: Reading | None  # its in-alarm flag
    state_texts: Sequence[str]


class Device:
    """Raises TimeoutError when the device does not answer, and LookupError when its objects cannot be listed."""

    def __init__(self, application: Any, address: Any, instance: int | None, timeout: float) -> None:
        self._application, self._address, self._timeout = application, address, timeout
        self._own = None if instance is None else ObjectIdentifier(f"device,{instance}")
        self._reads_many = True
        self.points: list[_Point] = []
        self.seen: list[str] = []

    async def discover(self, objects: Sequence[Any], wants: Callable[[Reading], bool]) -> None:
        own = self._own or await self._read(_ANY_DEVICE, "object-identifier")
        own = own or await self._application.ask_who_is(self._address, self._timeout)
        if not (own or objects):
            raise LookupError
        device_name = (own and await self._read(own, "object-name")) or str(self._address)
        points, self.seen = [], []
        for identifier in objects or await self._listed_objects(own):
            if not (objects or str(identifier[0]).startswith(_KINDS)):
                continue
            by_number = joined(device_name, f"{identifier[0]},{identifier[1]}")
            name = await self._read(identifier, "object-name")
            value = Reading(joined(device_name, name) if name else by_number, None, ids=(by_number,))
            alarm = Reading(f"{value.name}/in-alarm", None, ids=(f"{by_number}/in-alarm",))
            self.seen.append(value.name)
            if wants(value) or wants(alarm):
                has_states = str(identifier[0]).startswith("multi-state")
                texts = await self._read(identifier, "state-text") if has_states else None
                used_value, used_alarm = (each if wants(each) else None for each in (value, alarm))
                points.append(_Point(identifier, used_value, used_alarm, texts or ()))
        self.points = points

    async def _listed_objects(self, own: Any) -> list[Any]:
        if (whole := await self._read(own, "object-list")) is not None:
            return list(whole)[:_MOST_OBJECTS]
        count = min(await self._read(own, "object-list", 0) or 0, _MOST_OBJECTS)  # it cannot send a long answer
        return [each for index in range(1, count + 1) if (each := await self._read(own, "object-list", index))]

    async def poll(self) -> list[Reading]:
        readings: list[Reading] = []
        for first in range(0, len(self.points), _POINTS_AT_ONCE):
            part = self.points[first : first + _POINTS_AT_ONCE]
            answers = await self._read_many(part)
            for point in part:
                if answers is None:
                    value, flags = [await self._read(point.identifier, name) for name in _PROPERTIES]
                else:
                    value, flags = (answers.get((point.identifier, name)) for name in _PROPERTIES)
                readings += _readings_of(point, value, flags)
        return readings

    def unknown(self) -> list[Reading]:
        return [reading for point in self.points for reading in _readings_of(point, None, None)]

    async def _read_many(self, points: list[_Point]) -> dict[tuple[Any, str], Any] | None:
        if not self._reads_many:
            return None
        wishes = [part for point in points for part in (point.identifier, list(_PROPERTIES))]
        answers = await self._answer(self._application.read_property_multiple(self._address, wishes))
        self._reads_many = answers is not None
        if answers is None:
            return None
        return {(each, str(name)): value for each, name, _, value in answers if not isinstance(value, ErrorType)}

    async def _read(self, identifier: Any, name: str, index: int | None = None) -> Any:
        return await self._answer(self._application.read_property(self._address, identifier, name, index))

    async def _answer(self, request: Any) -> Any:
        """None if the device refuses."""
        try:
            # The library gives up sooner, unless a long answer keeps coming in segments.
            async with asyncio.timeout(10 * self._timeout):
                answer = await request
        except ErrorRejectAbortNack as refusal:
            answer = refusal
        if isinstance(answer, AbortPDU) and answer.apduAbortRejectReason == AbortReason.noResponse:
            raise TimeoutError
        is_unreadable = isinstance(answer, str) and answer in ("-no object class-", "-no property type-")
        return None if isinstance(answer, ErrorRejectAbortNack) or is_unreadable else answer


def _readings_of(point: _Point, value: Any, flags: Any) -> list[Reading]:
    is_good = value is not None and not (flags is not None and (flags[_FAULT] or flags[_OUT_OF_SERVICE]))
    code = None
    if isinstance(value, Real):
        value = shortest_decimal(value)
    elif isinstance(value, Enumerated):
        value, code = str(value), int(value)
    elif isinstance(value, int) and 0 < value <= len(point.state_texts):
        value, code = str(point.state_texts[value - 1]), int(value)
    readings = [point.value._replace(value=value, is_good=is_good, code=code)] if point.value else []
    if point.alarm:
        is_known = flags is not None and is_good
        readings.append(point.alarm._replace(value=is_known and bool(flags[_IN_ALARM]), is_good=is_known))
    return readings
