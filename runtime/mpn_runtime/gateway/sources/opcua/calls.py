"""Requests to an OPC UA server, within its limits and with the status of every result checked."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from asyncua import ua

_IDS = ua.ObjectIds
# What is asked for at once where the server names no lower limit.
_USUAL = {"browse": 50, "read": 500, "monitor": 500}
_LIMIT_NODES = {
    "browse": _IDS.Server_ServerCapabilities_MaxBrowseContinuationPoints,
    "read": _IDS.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    "monitor": _IDS.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
}
_TOO_MUCH = ("BadTooManyOperations", "BadRequestTooLarge", "BadResponseTooLarge", "BadEncodingLimitsExceeded")


def value_in(sent: Any) -> Any:
    """None unless it is good."""
    return sent.Value.Value if sent.Value and (sent.StatusCode is None or sent.StatusCode.is_good()) else None


def is_property(reference: Any) -> bool:
    return bool(reference.ReferenceTypeId == ua.NodeId(_IDS.HasProperty))


class ServiceCalls:
    """The service calls of one OPC UA session."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self._most = dict(_USUAL)

    async def learn_limits(self) -> None:
        sent = await self.read([ua.NodeId(each) for each in _LIMIT_NODES.values()])
        for kind, limit in zip(_LIMIT_NODES, map(value_in, sent), strict=True):
            if isinstance(limit, int) and limit > 0:
                self._most[kind] = min(self._most[kind], limit)

    async def in_parts(self, kind: str, call: Callable[[Sequence[Any]], Awaitable[Any]], items: Sequence[Any]) -> Any:
        """A server may have a limit that it does not name."""
        results: list[Any] = []
        while part := items[len(results) : len(results) + self._most[kind]]:
            try:
                answers = await call(part) or [None] * len(part)
            except ua.UaStatusCodeError as error:
                if len(part) == 1 or ua.StatusCode(error.code).name not in _TOO_MUCH:
                    raise
                self._most[kind] = len(part) // 2
                continue
            if len(answers) != len(part):
                raise ConnectionError(f"it gave {len(answers)} results for {len(part)} nodes")
            results += answers
        return results

    async def read(self, node_ids: Sequence[Any], attribute: Any = ua.AttributeIds.Value) -> list[Any]:
        def call(part: Sequence[Any]) -> Any:
            return self.client.uaclient.read_attributes(list(part), attribute)

        results: list[Any] = await self.in_parts("read", call, node_ids)
        return results

    async def children(self, node_id: Any) -> list[Any]:
        """Raises UaStatusCodeError. The library's own call takes a refusal for an empty folder."""
        wish = ua.BrowseDescription(
            NodeId=node_id,
            BrowseDirection=ua.BrowseDirection.Forward,
            ReferenceTypeId=ua.NodeId(_IDS.HierarchicalReferences),
            IncludeSubtypes=True,
            ResultMask=ua.BrowseResultMask.All,
        )
        wishes = ua.BrowseParameters(NodesToBrowse=[wish])
        wishes.View.Timestamp = ua.get_win_epoch()
        results, references = await self.client.uaclient.browse(wishes), list[Any]()
        for result in results or ():
            while True:
                result.StatusCode.check()
                references += result.References or []
                if not result.ContinuationPoint:
                    break
                more = ua.BrowseNextParameters(False, [result.ContinuationPoint])
                (result,) = await self.client.uaclient.browse_next(more)
        return references

    async def children_of_each(self, node_ids: Sequence[Any]) -> list[Any]:
        """For each node, its children or the error. One that fails among others is tried again alone."""

        async def tried(node_id: Any) -> Any:
            try:
                return await self.children(node_id)
            except ua.UaStatusCodeError as error:
                return error

        results = await self.in_parts("browse", lambda part: asyncio.gather(*map(tried, part)), node_ids)
        pairs = zip(node_ids, results, strict=True)
        return [await tried(node_id) if isinstance(each, Exception) else each for node_id, each in pairs]
