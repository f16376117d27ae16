"""Requests to one BACnet/IP device, one at a time, as the simplest devices need them."""

import asyncio
from collections.abc import Callable
from typing import Any

from bacpypes3.apdu import AbortPDU, AbortReason, ErrorRejectAbortNack
from bacpypes3.basetypes import ErrorType


class IgnoredError(Exception):
    """The device answers other requests, but not this one."""


class Requests:
    """The requests to one BACnet/IP device.

    Each gives None for what the device refuses or garbles, and raises TimeoutError if it answers nothing at all.
    """

    def __init__(self, application: Any, address: Any, timeout: float) -> None:
        self._application, self.address, self._timeout = application, address, timeout
        self._turn = asyncio.Lock()
        self._answered: tuple[Any, str, int | None] | None = None  # a read that it has answered before

    async def who_is(self) -> Any:
        return await self._application.ask_who_is(self.address, self._timeout)

    async def read(self, identifier: Any, name: str, index: int | None = None) -> Any:
        answer = await self._answer(lambda: self._application.read_property(self.address, identifier, name, index))
        self._answered = self._answered or (identifier, name, index)
        return answer

    async def read_many(self, identifiers: list[Any], names: tuple[str, ...]) -> dict[tuple[Any, str], Any] | None:
        wishes = [part for identifier in identifiers for part in (identifier, list(names))]
        answers = await self._answer(lambda: self._application.read_property_multiple(self.address, wishes))
        if not isinstance(answers, list):
            return None
        return {(each, str(name)): value for each, name, _, value in answers if not isinstance(value, ErrorType)}

    async def _answer(self, request: Callable[[], Any]) -> Any:
        async with self._turn:
            try:
                return await self._sent(request)
            except TimeoutError:
                if (answered := self._answered) is None:
                    raise
            await self._sent(lambda: self._application.read_property(self.address, *answered))
            raise IgnoredError

    async def _sent(self, request: Callable[[], Any]) -> Any:
        try:
            # The library gives up sooner, unless a long answer keeps coming in segments.
            async with asyncio.timeout(10 * self._timeout):
                answer = await request()
        except ErrorRejectAbortNack as refusal:
            answer = refusal
        except OSError:
            raise
        except Exception:  # the library raises many kinds for a value of another type than the standard's
            return None
        if isinstance(answer, AbortPDU) and answer.apduAbortRejectReason == AbortReason.noResponse:
            raise TimeoutError
        is_unreadable = isinstance(answer, str) and answer in ("-no object class-", "-no property type-")
        return None if isinstance(answer, ErrorRejectAbortNack) or is_unreadable else answer
