"""Finds and polls the points of one BACnet/IP device. Each poll reads their names too: a download may renumber them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from bacpypes3.primitivedata import ObjectIdentifier

from mpn_runtime.gateway.sources.bacnet.points import Point
from mpn_runtime.gateway.sources.bacnet.requests import IgnoredError, Requests
from mpn_runtime.gateway.sources.base import MOST_ONLY_RECORDED, ONLY_RECORDED
from mpn_runtime.gateway.sources.pinned_addresses import PinnedAddresses
from mpn_runtime.tags.reading import Reading, joined

_ANY_DEVICE = "device,4194303"
_KINDS = ("analog-", "binary-", "multi-state-", "accumulator", "integer-value", "large-analog", "positive-integer")
_PROPERTIES = ("present-value", "status-flags", "object-name")
_MOST_OBJECTS = 10_000
_BYTES_OF_AN_ANSWER, _BYTES_OF_A_POINT = 460, 36  # a small device sends 480; a point's name comes on top


class Device:
    """One BACnet/IP device and its points.

    Raises TimeoutError when the device does not answer, and LookupError when its objects cannot be listed.
    """

    def __init__(self, requests: Requests, instance: int | None, first_numbers: PinnedAddresses) -> None:
        self._requests = requests
        self._given = self._own = None if instance is None else ObjectIdentifier(f"device,{instance}")
        self._first_numbers = first_numbers
        self._room, self._has_read_many = _BYTES_OF_AN_ANSWER, False
        self._ignored: set[Any] = set()  # each would cost a time-out, so they wait for the next look
        self.points: list[Point] = []
        self.seen: list[str] = []
        self.unreadable: set[str] = set()
        self.is_in_doubt = False

    @property
    def wire_names(self) -> set[str]:
        return {name for point in self.points for name in point.wire_names}

    async def discover(self, objects: Sequence[Any], wants: Callable[[Reading], int]) -> None:
        device_name = await self._identify(is_needed=not objects)
        found = await self._named(objects)
        if not objects or (self._own and self._first_numbers.has_changed(_by_number(found))):
            found |= await self._named([each for each in await self._listed() if str(each[0]).startswith(_KINDS)])
        first_numbers, listed = self._first_numbers.of(_by_number(found)), set(map(_number_of, objects))
        points, self.seen = list[Point](), []
        for identifier, name in found.items():
            number = first_numbers[_number_of(identifier)]
            if objects and number not in listed:
                continue
            ids = (joined(device_name, number),) if number else ()
            wire_name = joined(device_name, name or _number_of(identifier))
            value = Reading(wire_name, None, ids=ids, sender=str(self._requests.address))
            alarm = value._replace(name=f"{wire_name}/in-alarm", ids=tuple(f"{each}/in-alarm" for each in ids))
            self.seen.append(wire_name)
            is_alarm_needed = wants(alarm) not in (False, ONLY_RECORDED)
            if wants(value) and (wants(value) != ONLY_RECORDED or len(points) < MOST_ONLY_RECORDED):
                texts, unit = await self._meaning_of(identifier)
                points.append(
                    Point(identifier, name, value._replace(unit=unit), alarm if is_alarm_needed else None, texts)
                )
            elif is_alarm_needed:
                points.append(Point(identifier, name, None, alarm, ()))
        self._ignored = set()
        if points != self.points:
            self.points = points

    async def _identify(self, is_needed: bool) -> str:
        """Returns its name."""
        if self._own and ((name := await self._read(self._own, "object-name")) or self._given):
            return str(name or self._requests.address)
        is_silent, self._own = False, None
        try:
            self._own = await self._read(_ANY_DEVICE, "object-identifier")
        except TimeoutError:  # some ignore the wildcard
            is_silent = True
        self._own = self._own or await self._requests.who_is()
        if is_needed and not self._own:
            raise TimeoutError if is_silent else LookupError
        return str((self._own and await self._read(self._own, "object-name")) or self._requests.address)

    async def _listed(self) -> list[Any]:
        if (whole := await self._read(self._own, "object-list")) is not None:
            return list(whole)[:_MOST_OBJECTS]
        count = min(await self._read(self._own, "object-list", 0) or 0, _MOST_OBJECTS)  # it cannot send a long answer
        return [each for index in range(1, count + 1) if (each := await self._read(self._own, "object-list", index))]

    async def _named(self, identifiers: Sequence[Any]) -> dict[Any, str | None]:
        return {each: _text_of(await self._read(each, "object-name")) for each in identifiers}

    async def _meaning_of(self, identifier: Any) -> tuple[list[str], str]:
        """The texts of its states, and its unit."""
        if str(identifier[0]).startswith("multi-state"):
            return [str(each) for each in await self._read(identifier, "state-text") or ()], ""
        if str(identifier[0]).startswith("binary"):
            return [str(await self._read(identifier, each) or "") for each in ("inactive-text", "active-text")], ""
        return [], str(await self._read(identifier, "units") or "").replace("no-units", "")

    async def poll(self) -> list[Reading]:
        readings: list[Reading] = []
        for part in list(self._parts()):
            answers = await self._read_many(part)
            sent = [await self._properties(point, answers) for point in part]
            found = [(value if isinstance(value, int | float | str) else None, *rest) for value, *rest in sent]
            if answers is None and self._is_read_with_others(part[0]) and all(each[0] is not None for each in found):
                self._room = self._room // 2 if self._has_read_many else 0  # no point is to blame
            for point, (value, flags, name) in zip(part, found, strict=True):
                is_another = _text_of(name) != point.name and point.identifier not in self._ignored
                self.is_in_doubt |= is_another
                if not is_another:
                    (self.unreadable.add if value is None else self.unreadable.discard)(point.wire_names[0])
                readings += point.readings() if is_another else point.readings(value, flags)
        return readings

    def unknown(self) -> list[Reading]:
        return [reading for point in self.points for reading in point.readings()]

    def _is_read_with_others(self, point: Point) -> bool:
        return self._room > _BYTES_OF_A_POINT and point.wire_names[0] not in self.unreadable

    def _parts(self) -> Iterator[list[Point]]:
        part, size = list[Point](), 0
        for point in self.points:
            own = _BYTES_OF_A_POINT + len((point.name or "").encode(errors="replace"))
            if not self._is_read_with_others(point):
                yield [point]
                continue
            if part and size + own > self._room:
                yield part
                part, size = [], 0
            part.append(point)
            size += own
        if part:
            yield part

    async def _read_many(self, points: list[Point]) -> dict[tuple[Any, str], Any] | None:
        if not self._is_read_with_others(points[0]):
            return None
        with suppress(IgnoredError):
            answers = await self._requests.read_many([point.identifier for point in points], _PROPERTIES)
            self._has_read_many |= answers is not None
            return answers
        return None

    async def _properties(self, point: Point, answers: dict[tuple[Any, str], Any] | None) -> list[Any]:
        if answers is not None:
            return [answers.get((point.identifier, name)) for name in _PROPERTIES]
        if point.identifier not in self._ignored:
            try:
                return [await self._requests.read(point.identifier, name) for name in _PROPERTIES]
            except IgnoredError:
                self._ignored.add(point.identifier)
        return [None] * len(_PROPERTIES)

    async def _read(self, identifier: Any, name: str, index: int | None = None) -> Any:
        with suppress(IgnoredError):
            return await self._requests.read(identifier, name, index)


def _text_of(name: Any) -> str | None:
    return "".join(name) if isinstance(name, str) else None  # the library's own kind of text is no plain one


def _number_of(identifier: Any) -> str:
    return f"{identifier[0]},{identifier[1]}"


def _by_number(names: dict[Any, str | None]) -> dict[str, str]:
    return {_number_of(each): name or _number_of(each) for each, name in names.items()}
