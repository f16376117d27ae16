"""Subscribes to variables of an OPC UA server. It only ever reads.

A steady value sends nothing, and a subscription can die in silence. So the session and the subscription's keep-alive
messages are watched, and after any doubt both are made anew.
"""

import asyncio
import contextlib
import logging
import os
import time
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from asyncua import Client, ua

from mpn_runtime.errors import MpnError, reason_of
from mpn_runtime.gateway.settings.passwords import read_password
from mpn_runtime.gateway.settings.source_settings import OpcUaSettings
from mpn_runtime.gateway.sources.base import Notice, Source
from mpn_runtime.gateway.sources.opcua.nodes import find_variables, machine_folders
from mpn_runtime.gateway.sources.opcua.security import Security
from mpn_runtime.gateway.system.backoff import Backoff
from mpn_runtime.tags.reading import Batch, Reading, shortest_decimal
from mpn_runtime.text.wording import counted, listed

USERNAME_VARIABLE = "MPN_EDGE_OPCUA_USERNAME"
PASSWORD_VARIABLE = "MPN_EDGE_OPCUA_PASSWORD"
_KEEP_ALIVE_SECONDS = 3.0
_CHANGES_QUEUED = 1000
_ITEMS_AT_ONCE = 500
_GATHERING = 0.02
_LONGEST_BETWEEN_LOOKS = 60.0  # for new machines

# The library would log every lost connection; they become status events here.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
logging.getLogger("asyncio").setLevel(logging.CRITICAL + 1)


class OpcUaSource(Source):
    has_session = True

    def __init__(self, settings: OpcUaSettings, step: float, wants: Callable[[Reading], bool]) -> None:
        super().__init__()
        self._settings, self._wants, self._step = settings, wants, step
        self._interval = settings.interval or min(step / 10, 1.0)
        self._username = settings.username or os.environ.get(USERNAME_VARIABLE)
        self._password = read_password(settings.password_file, PASSWORD_VARIABLE) if self._username else None
        self._security = Security(settings) if settings.policy != "None" else None
        self._where = f"the OPC UA server {settings}"
        self._variables: dict[Any, Reading] = {}
        self._unheard: set[Any] = set()
        self._first_values: list[Reading] = []
        self._changes: list[Reading] = []
        self._has_ended = False

    def read(self) -> None:
        backoff = Backoff(0.25, 8.0)
        while not self.stopping.is_set():
            try:
                asyncio.run(self._session(backoff))
            except MpnError as error:
                self.lost(str(error))
            except (OSError, ua.UaError, asyncio.CancelledError) as error:
                why = _explained(error, is_securing=self._security is not None and not self._variables)
                self.lost(f"{'lost' if self._variables else 'cannot connect to'} {self._where}: {why}")
            self._variables = {}
            self.stopping.wait(backoff.failed())

    def close(self) -> None:
        """A server has few sessions, and keeps an abandoned one for a minute."""
        deadline = time.monotonic() + 1.0
        while self._variables and time.monotonic() < deadline:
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
        try:
            self.needs_are_new.clear()
            machines = await machine_folders(client, self._settings)
            subscription = await self._subscribe(client)
            backoff.succeeded()
            await self._watch(client, subscription, machines)
        finally:
            self._hand_on()
            with contextlib.suppress(Exception):
                await asyncio.wait_for(client.disconnect(), 1.0)

    async def _subscribe(self, client: Client) -> Any:
        problems: list[str] = []
        found = await find_variables(client, self._settings, problems)
        wanted = {node_id: reading for node_id, reading in found.items() if self._wants(reading)}
        if not wanted:
            seen = f"none of its variables matches the model ({listed((each.name for each in found.values()), 4)})"
            raise MpnError(f"{self._where}: {problems[0] if problems else seen}. See 'mpn-edge listen'")
        period = min(self._interval, 0.25)
        wishes = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=1000 * period,
            RequestedLifetimeCount=round(20 * _KEEP_ALIVE_SECONDS / period),
            RequestedMaxKeepAliveCount=round(_KEEP_ALIVE_SECONDS / period),
            MaxNotificationsPerPublish=0,
            PublishingEnabled=True,
        )
        self._variables, self._unheard, self._has_ended = wanted, set(wanted), False
        subscription = await client.create_subscription(wishes, self)
        nodes, refused = [client.get_node(node_id) for node_id in wanted], []
        for part in (nodes[first : first + _ITEMS_AT_ONCE] for first in range(0, len(nodes), _ITEMS_AT_ONCE)):
            results: Any = await subscription.subscribe_data_change(
                part, queuesize=_CHANGES_QUEUED, sampling_interval=1000 * self._interval
            )
            pairs = zip(part, results, strict=True)
            refused += [
                f"{wanted[node.nodeid].name} ({code.name})" for node, code in pairs if not isinstance(code, int)
            ]
        if len(refused) == len(wanted):
            raise MpnError(f"{self._where} refuses {listed(refused, 4)}")
        for problem in [*problems, *[f"it refuses {listed(refused, 4)}"] * bool(refused)]:
            self.deliver(Notice("tag_unavailable", f"{self._where}: {problem}"))
        self.connected(f"subscribed to {counted(len(wanted) - len(refused), 'variable')} of {self._where}")
        return subscription

    async def _watch(self, client: Client, subscription: Any, machines: set[Any]) -> None:
        began, state = time.monotonic(), client.get_node(ua.ObjectIds.Server_ServerStatus_State)
        looked_at = began
        while not (self.stopping.is_set() or self.needs_are_new.is_set()):
            if time.monotonic() - looked_at > min(self._step, _LONGEST_BETWEEN_LOOKS):
                looked_at = time.monotonic()
                if await machine_folders(client, self._settings) != machines:
                    return
            if await state.read_value() != ua.ServerState.Running:
                raise ConnectionError("it is not running")
            quiet = time.monotonic() - (subscription.last_publish_at or began)
            if self._has_ended or quiet > 5 * _KEEP_ALIVE_SECONDS:
                raise ConnectionError("the subscription has ended")
            await asyncio.sleep(0.5)

    def datachange_notification(self, node: Any, _value: Any, data: Any) -> None:
        if (variable := self._variables.get(node.nodeid)) is None:
            return
        if not (self._changes or self._first_values):  # a server sends them node by node; they go on by time
            asyncio.get_running_loop().call_later(_GATHERING, self._hand_on)
        gathered = self._first_values if node.nodeid in self._unheard else self._changes
        self._unheard.discard(node.nodeid)
        gathered.append(_with_value(variable, data.monitored_item.Value))

    def status_change_notification(self, _status: Any) -> None:
        self._has_ended = True

    def _hand_on(self) -> None:
        batches = [Batch(self._first_values, True, is_snapshot=True), Batch(self._changes, True)]
        self._first_values, self._changes = [], []
        if filled := [batch for batch in batches if batch.readings]:
            self.deliver(filled)


def _with_value(variable: Reading, sent: Any) -> Reading:
    value = sent.Value.Value if sent.Value else None
    if value is not None and sent.Value.VariantType == ua.VariantType.Float and isinstance(value, float):
        value = shortest_decimal(value)
    if isinstance(value, ua.LocalizedText):
        value = value.Text
    moments = [each for each in (sent.SourceTimestamp, sent.ServerTimestamp) if each and each.year >= 1971]
    moment: datetime | None = moments[0].replace(tzinfo=moments[0].tzinfo or UTC) if moments else None
    # An uncertain value is not good enough either. The lower bits only tell of limits and overflows.
    is_good = sent.StatusCode is None or sent.StatusCode.value >> 30 == 0
    return variable._replace(value=value, time=moment, is_good=is_good)


def _explained(error: BaseException, is_securing: bool) -> str:
    name = type(error).__name__
    if name.startswith(("BadUserAccess", "BadIdentityToken")):
        return f"it refuses the login ({name}). Check {USERNAME_VARIABLE} and the password"
    if name.startswith(("BadSecurity", "BadCertificate")):
        return f"{name}. Does the server trust this gateway's certificate, and offer this security policy?"
    if isinstance(error, TimeoutError | asyncio.CancelledError):
        return "it does not answer" + (". Is the server's certificate the one given?" if is_securing else "")
    return reason_of(error)
