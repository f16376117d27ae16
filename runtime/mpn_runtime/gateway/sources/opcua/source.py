"""Subscribes to variables of an OPC UA server. It only ever reads.

A steady value sends nothing, and a subscription can die in silence. So the session and the subscription's keep-alive
messages are watched, and after any doubt both are made anew. A download changes the variables without a word, so they
are looked up again and again.
"""

import asyncio
import contextlib
import logging
import os
import time
from collections.abc import Callable

from asyncua import Client, ua

from mpn_runtime.errors import MpnError, reason_of
from mpn_runtime.gateway.settings.passwords import read_password
from mpn_runtime.gateway.settings.source_settings import OpcUaSettings
from mpn_runtime.gateway.sources.base import Notice, Source
from mpn_runtime.gateway.sources.opcua.calls import ServiceCalls
from mpn_runtime.gateway.sources.opcua.nodes import NodeBrowser
from mpn_runtime.gateway.sources.opcua.security import Security
from mpn_runtime.gateway.sources.opcua.subscription import Subscription
from mpn_runtime.gateway.sources.opcua.variables import wanted_variables
from mpn_runtime.gateway.system.backoff import Backoff
from mpn_runtime.tags.reading import Batch, Reading
from mpn_runtime.text.wording import counted, listed

USERNAME_VARIABLE = "MPN_EDGE_OPCUA_USERNAME"
PASSWORD_VARIABLE = "MPN_EDGE_OPCUA_PASSWORD"
_SHORTEST_BETWEEN_LOOKS, _LONGEST_BETWEEN_LOOKS = 2.0, 60.0
_REST = 10  # after a look, the server is left alone for this many times as long

# The library would log every lost connection; they become status events here.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
logging.getLogger("asyncio").setLevel(logging.CRITICAL + 1)


class OpcUaSource(Source):
    """A source that subscribes to an OPC UA server."""

    has_session = True

    def __init__(self, settings: OpcUaSettings, step: float, wants: Callable[[Reading], int]) -> None:
        super().__init__()
        self._settings, self._wants, self._step = settings, wants, step
        self._interval = settings.interval or min(step / 10, 1.0)
        self._username = settings.username or os.environ.get(USERNAME_VARIABLE)
        self._password = read_password(settings.password_file, PASSWORD_VARIABLE) if self._username else None
        self._security = Security(settings) if settings.policy != "None" else None
        self._where = f"the OPC UA server {settings}"
        self._finder = NodeBrowser(settings)
        self._is_subscribed = False
        self._problems: list[str] = []  # that the last look found

    def read(self) -> None:
        backoff = Backoff(0.25, 8.0)
        while not self.stopping.is_set():
            try:
                asyncio.run(self._session(backoff))
            except MpnError as error:
                self.lost(str(error))
            except (OSError, ua.UaError, asyncio.CancelledError) as error:
                why = _explained(error, is_securing=self._security is not None and not self._is_subscribed)
                self.lost(f"{'lost' if self._is_subscribed else 'cannot connect to'} {self._where}: {why}")
            self._is_subscribed = False
            self.stopping.wait(backoff.failed())

    def close(self) -> None:
        """A server has few sessions, and keeps an abandoned one for a minute."""
        deadline = time.monotonic() + 1.0
        while self._is_subscribed and time.monotonic() < deadline:
            time.sleep(0.01)

    async def _session(self, backoff: Backoff) -> None:
        client = Client(self._settings.url, timeout=5)
        client.name = client.description = "mpn-edge"
        client.session_timeout = 60_000
        if self._username:
            client.set_user(self._username)
            client.set_password(self._password or "")
        if self._security:
            await self._security.give_to(client)
        await client.connect()
        calls = ServiceCalls(client)
        subscription = Subscription(calls, self._interval, self.deliver)
        try:
            await calls.learn_limits()
            await subscription.open()
            await self._watch(calls, subscription, backoff)
        finally:
            subscription.hand_on()
            with contextlib.suppress(Exception):
                await asyncio.wait_for(client.disconnect(), 1.0)

    async def _watch(self, calls: ServiceCalls, subscription: Subscription, backoff: Backoff) -> None:
        state = calls.client.get_node(ua.ObjectIds.Server_ServerStatus_State)
        rested_at = look_at = 0.0
        self._problems = []
        while not self.stopping.is_set():
            if self.needs_are_new.is_set():  # another model needs all present values
                self.needs_are_new.clear()
                look_at = 0.0
                await subscription.drop(list(subscription.variables))
            began, due_at = time.monotonic(), min(look_at, rested_at) if subscription.has_lost_a_node else look_at
            if began >= due_at or subscription.silent_ones:
                await self._look(calls, subscription)
                backoff.succeeded()
                rested_at = began + max(_SHORTEST_BETWEEN_LOOKS, _REST * (time.monotonic() - began))
                look_at = max(rested_at, began + min(self._step, _LONGEST_BETWEEN_LOOKS))
            if await state.read_value() != ua.ServerState.Running:
                raise ConnectionError("it is not running")
            if subscription.has_ended:
                raise ConnectionError("the subscription has ended")
            await asyncio.sleep(0.5)

    async def _look(self, calls: ServiceCalls, subscription: Subscription) -> None:
        problems: list[str] = []
        subscription.has_lost_a_node, had = False, {each.name for each in subscription.variables.values()}
        found = await self._finder.variables(calls, problems)
        if not (wanted := await wanted_variables(calls, found, self._wants)):
            seen = f"none of its variables matches the model ({listed((each.name for each in found.values()), 4)})"
            raise MpnError(f"{self._where}: {problems[0] if problems else seen}. See 'mpn-edge listen'")
        if silent := subscription.silent_ones:  # only now, as a server that merely samples slowly must cost no gap
            await subscription.drop(silent)
        else:
            await subscription.check_by_reading()
        if not self._is_subscribed:
            self.deliver([Batch([], forgets="")])  # the names of an earlier session are no rivals
        refused = await subscription.follow(wanted)
        if not subscription.variables:
            raise MpnError(f"{self._where} refuses {listed(refused, 4)}")
        if refused:
            problems += [f"it refuses {listed(refused, 4)}"]
        if gone := sorted(had - {each.name for each in wanted.values()}):
            problems.append(f"it no longer has {listed(gone, 4)}")
        for problem in [each for each in problems[:10] if each not in self._problems]:
            self.deliver(Notice("tag_unavailable", f"{self._where}: {problem}"))
        self._problems = problems
        if not self._is_subscribed:
            self._is_subscribed = True
            self.connected(f"subscribed to {counted(len(subscription.variables), 'variable')} of {self._where}")


def _explained(error: BaseException, is_securing: bool) -> str:
    name = type(error).__name__
    if name.startswith(("BadUserAccess", "BadIdentityToken")):
        return f"it refuses the login ({name}). Check {USERNAME_VARIABLE} and the password"
    if name.startswith(("BadSecurity", "BadCertificate")):
        return f"{name}. Does the server trust this gateway's certificate, and offer this security policy?"
    if isinstance(error, TimeoutError | asyncio.CancelledError):
        return "it does not answer" + (". Is the server's certificate the one given?" if is_securing else "")
    return reason_of(error)
