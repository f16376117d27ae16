"""One session's subscription: the variables that it has, their changes, and whether each is still being told of."""

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

from asyncua import ua
from asyncua.common.subscription import Subscription as LibrarySubscription

from mpn_runtime.gateway.sources.opcua.calls import ServiceCalls
from mpn_runtime.gateway.sources.opcua.variables import Variable
from mpn_runtime.tags.reading import Batch, Reading

_KEEP_ALIVE_SECONDS = 3.0
_CHANGES_QUEUED = 1000
_GATHERING = 0.02
_MOST_DROPPED_ALONE = 50  # each machine of a family is told of each one
_OF_A_LOST_NODE = ("BadNodeIdUnknown", "BadNodeIdInvalid")


class Subscription:
    """One OPC UA session's subscription. `interval` is the server's sampling, in seconds."""

    def __init__(self, calls: ServiceCalls, interval: float, deliver: Callable[[list[Batch]], None]) -> None:
        self._calls, self._interval, self._deliver = calls, interval, deliver
        self._period = min(interval, 0.25)
        self._keep_alive, self._began = _KEEP_ALIVE_SECONDS, time.monotonic()
        self.variables: dict[Any, Variable] = {}
        self._handles: dict[Any, int] = {}
        self._told: dict[Any, Any] = {}  # each variable's last change
        self._counts: Counter[Any] = Counter()
        self._owed: dict[Any, float] = {}  # by when a change that was read must also have been told
        self._first_values: list[Reading] = []
        self._changes: list[Reading] = []
        self._has_ended = self.has_lost_a_node = False

    async def open(self) -> None:
        """The client's own call would answer a revised interval with keep-alives that are most of a minute apart."""
        self._own = LibrarySubscription(self._calls.client.uaclient.session, self._wishes(), self)
        self._note_terms(await self._own.init())
        if self._keep_alive > 2 * max(_KEEP_ALIVE_SECONDS, self._period):
            wishes = self._wishes()
            change = ua.ModifySubscriptionParameters(SubscriptionId=self._own.subscription_id)
            for name in ("RequestedPublishingInterval", "RequestedLifetimeCount", "RequestedMaxKeepAliveCount"):
                setattr(change, name, getattr(wishes, name))
            with contextlib.suppress(ua.UaStatusCodeError):
                self._note_terms(await self._own.update(change))

    def _wishes(self) -> Any:
        count = max(1, round(_KEEP_ALIVE_SECONDS / self._period))
        return ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=1000 * self._period,
            RequestedLifetimeCount=20 * count,
            RequestedMaxKeepAliveCount=count,
            MaxNotificationsPerPublish=0,
            PublishingEnabled=True,
        )

    def _note_terms(self, result: Any) -> None:
        self._period = max(result.RevisedPublishingInterval / 1000, 0.001)
        self._keep_alive = self._period * result.RevisedMaxKeepAliveCount

    @property
    def has_ended(self) -> bool:
        quiet = time.monotonic() - (self._own.last_publish_at or self._began)
        return self._has_ended or quiet > 2 * self._keep_alive + 3 * _KEEP_ALIVE_SECONDS

    async def follow(self, wanted: dict[Any, Variable]) -> list[str]:
        """From now on it has these variables. Returns those that the server refuses, with its reason."""
        await self.drop([node_id for node_id, each in self.variables.items() if wanted.get(node_id) != each])
        new = [node_id for node_id in wanted if node_id not in self.variables]
        self.variables |= {node_id: wanted[node_id] for node_id in new}
        call = partial(
            self._own.subscribe_data_change, queuesize=_CHANGES_QUEUED, sampling_interval=1e3 * self._interval
        )
        results = await self._calls.in_parts("monitor", call, [self._calls.client.get_node(each) for each in new])
        refused = []
        for node_id, result in zip(new, results, strict=True):
            if isinstance(result, int):
                self._handles[node_id] = result
            else:
                refused.append(f"{self.variables.pop(node_id).name} ({result.name})")
        return refused

    async def drop(self, node_ids: list[Any]) -> None:
        if not node_ids:
            return
        self.hand_on()
        drops_all = len(node_ids) > _MOST_DROPPED_ALONE
        node_ids = list(self.variables) if drops_all else node_ids
        names = [part.name for node_id in node_ids for part in self.variables.pop(node_id).parts.values()]
        self._deliver([Batch([], forgets=name) for name in ([""] if drops_all else names)])
        with contextlib.suppress(ua.UaStatusCodeError):  # the server may have dropped them first
            await self._calls.in_parts("monitor", self._own.unsubscribe, [self._handles.pop(n) for n in node_ids])
        for node_id in node_ids:
            self._told.pop(node_id, None)
            self._owed.pop(node_id, None)
            del self._counts[node_id]

    async def check_by_reading(self) -> None:
        """A variable that a download has made anew may be told of no more, without a word."""
        counts, node_ids = self._counts.copy(), list(self.variables)
        for node_id, sent in zip(node_ids, await self._calls.read(node_ids), strict=True):
            if self._counts[node_id] == counts[node_id] and _gist(sent) != _gist(self._told.get(node_id)):
                self._owed.setdefault(node_id, time.monotonic() + 2 * (self._period + self._interval) + 2)

    @property
    def silent_ones(self) -> list[Any]:
        return [node_id for node_id, deadline in self._owed.items() if time.monotonic() > deadline]

    def datachange_notification(self, node: Any, _value: Any, data: Any) -> None:
        node_id, sent = node.nodeid, data.monitored_item.Value
        variable, handle = self.variables.get(node_id), data.subscription_data.server_handle
        if variable is None or handle not in (None, self._handles.get(node_id, handle)):
            return
        if not (self._changes or self._first_values):  # a server sends them node by node; they go on by time
            asyncio.get_running_loop().call_later(_GATHERING, self.hand_on)
        (self._changes if node_id in self._told else self._first_values).extend(variable.readings(sent))
        self._told[node_id] = sent
        self._counts[node_id] += 1
        self._owed.pop(node_id, None)
        self.has_lost_a_node |= bool(sent.StatusCode) and sent.StatusCode.name in _OF_A_LOST_NODE

    def status_change_notification(self, _status: Any) -> None:
        self._has_ended = True

    def hand_on(self) -> None:
        batches = [Batch(self._first_values, True, is_snapshot=True), Batch(self._changes, True)]
        self._first_values, self._changes = [], []
        if filled := [batch for batch in batches if batch.readings]:
            self._deliver(filled)


def _gist(sent: Any) -> str | None:
    if sent is None:
        return None
    return repr(sent.Value and sent.Value.Value) if sent.StatusCode is None or sent.StatusCode.is_good() else "bad"
