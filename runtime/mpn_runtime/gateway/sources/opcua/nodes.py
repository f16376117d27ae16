"""Finds the variables of an OPC UA server that the settings name, and gives each its wire name."""

from collections import Counter
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from typing import Any

from asyncua import ua

from mpn_runtime.errors import MpnError
from mpn_runtime.gateway.settings.source_settings import OpcUaSettings
from mpn_runtime.gateway.sources.opcua.calls import ServiceCalls, is_property
from mpn_runtime.gateway.sources.pinned_addresses import PinnedAddresses
from mpn_runtime.tags.reading import Reading, joined
from mpn_runtime.text.machine_names import MACHINE_LEVEL, machine_name, topic_pattern
from mpn_runtime.text.spellings import name_key
from mpn_runtime.text.wording import listed, quoted

_MOST_NODES, _MOST_DEPTH = 20_000, 16
_ID_STARTS = ("ns=", "nsu=", "i=", "s=", "g=", "b=")


class NodeBrowser:
    """Finds the variables of an OPC UA server.

    It outlives a session. A node id in the settings or the map keeps to the path at which it was first found.
    """

    def __init__(self, settings: OpcUaSettings) -> None:
        self._settings = settings
        self._first_ids = PinnedAddresses()
        self._first_paths: dict[str, list[str]] = {}  # of the node ids in the settings

    async def variables(self, calls: ServiceCalls, problems: list[str]) -> dict[Any, Reading]:
        """By node id. Without nodes or folders in the settings, all below Objects."""
        settings, found = self._settings, dict[Any, Reading]()
        for text in settings.nodes:
            try:
                node_id, path = await self._located(calls, text)
                found[node_id] = Reading(path, None, ids=(text,))
            except (ua.UaStatusCodeError, MpnError) as error:
                problems.append(f"cannot find the node {quoted(text, 200)}: {error}")
        for text in settings.browse or (() if settings.nodes else ("Objects",)):
            try:
                above, levels = _at_machine_level(text)
                (folder, top), pattern = await self._located(calls, above), topic_pattern(f"{levels}/#")
                async for node_id, path in _below(calls, folder, top, problems):
                    if not levels:
                        found.setdefault(node_id, Reading(path, None))
                    elif named := pattern.fullmatch(path[len(top) :].lstrip("/")):
                        found.setdefault(node_id, Reading(path, None, machine=machine_name(named[1])))
            except (ua.UaStatusCodeError, MpnError) as error:
                problems.append(f"cannot browse {quoted(text, 200)}: {error}")
        return self._with_ids(found, await calls.client.get_namespace_array())

    def _with_ids(self, found: dict[Any, Reading], namespaces: list[str]) -> dict[Any, Reading]:
        first_ids = self._first_ids.of({node_id.to_string(): reading.name for node_id, reading in found.items()})
        counts = Counter(reading.name for reading in found.values())
        for node_id, reading in found.items():
            text, index = node_id.to_string(), node_id.NamespaceIndex
            ids = [first] if (first := first_ids[text]) else []
            if first and first.partition(";")[2] and 0 < index < len(namespaces):
                ids.append(f"nsu={namespaces[index]};{first.partition(';')[2]}")
            also = (node_id.Identifier,) if isinstance(node_id.Identifier, str) else ()
            sender = text * (counts[reading.name] > 1)
            found[node_id] = reading._replace(also=also, ids=(*reading.ids, *ids), sender=sender)
        return found

    async def _located(self, calls: ServiceCalls, text: str) -> tuple[Any, str]:
        """The node id and the path of a node id, or of the names of the folders down from Objects."""
        if not text.startswith(_ID_STARTS):
            names = [name for name in text.split("/") if name]
            return await _at_path(calls, names[names[:1] == ["Objects"] :])
        first = self._first_paths.get(text)
        with suppress(*(ua.UaStatusCodeError, MpnError) if first is not None else ()):
            node_id = await _parsed_id(calls.client, text)
            path = await _path_of(calls.client.get_node(node_id))
            if self._first_paths.setdefault(text, path) == path:
                return node_id, joined(*path)
        try:
            return await _at_path(calls, first or [])
        except MpnError as error:
            was = f"it was {quoted(joined(*first or []), 200)}, and {error}"
            raise MpnError(f"{was}. If it was only renamed, restart the gateway") from None


def _at_machine_level(path: str) -> tuple[str, str]:
    """The folder that holds the machines, and the rest. Without that level, the path and nothing."""
    if MACHINE_LEVEL not in path:
        return path, ""
    above = path.partition(MACHINE_LEVEL)[0].rpartition("/")[0]
    return above, path[len(above) :].strip("/")


async def _parsed_id(client: Any, text: str) -> Any:
    if text.startswith("nsu="):
        uri, _, rest = text.removeprefix("nsu=").rpartition(";")
        if uri not in (namespaces := await client.get_namespace_array()):
            raise MpnError(f"the server's namespaces are {listed(namespaces)}")
        text = f"ns={namespaces.index(uri)};{rest}"
    try:
        return ua.NodeId.from_string(text)
    except (ua.UaError, ValueError):
        raise MpnError("that is no node id, such as ns=2;s=Line1.Temperature") from None


async def _at_path(calls: ServiceCalls, names: Sequence[str]) -> tuple[Any, str]:
    node_id, path = ua.NodeId(ua.ObjectIds.ObjectsFolder), ""
    for name in names:
        children = {each.BrowseName.Name: each.NodeId for each in await calls.children(node_id)}
        wanted = {name_key(name), name_key(name.partition(":")[2])}
        same = [key for key in children if key == name] or [key for key in children if name_key(key) in wanted]
        if len(same) != 1:
            raise MpnError(f"in place of {quoted(name)}, it has {listed(children, 12) or 'nothing'}")
        node_id, path = _plain(children[same[0]]), joined(path, same[0])
    return node_id, path


def _plain(node_id: Any) -> Any:
    """A reference gives an expanded node id."""
    return ua.NodeId(node_id.Identifier, node_id.NamespaceIndex)


async def _path_of(node: Any) -> list[str]:
    names: list[str] = []
    while node and node.nodeid != ua.NodeId(ua.ObjectIds.ObjectsFolder) and len(names) < _MOST_DEPTH:
        names.insert(0, (await node.read_browse_name()).Name)
        node = await node.get_parent()
    return names


async def _below(calls: ServiceCalls, top: Any, top_path: str, problems: list[str]) -> AsyncIterator[tuple[Any, str]]:
    level, seen = [(top, top_path)], {top}
    for _ in range(_MOST_DEPTH):
        above, level = level, []
        for (_, path), children in zip(above, await calls.children_of_each([each for each, _ in above]), strict=True):
            if isinstance(children, Exception):
                problems.append(f"cannot browse {quoted(path or 'Objects', 200)}: {children}")
                continue
            # Namespace 0 is the server's own diagnostics; a property describes its variable.
            for child in children:
                if child.NodeId in seen or not child.NodeId.NamespaceIndex or is_property(child):
                    continue
                if len(seen) >= _MOST_NODES:
                    problems.append(f"stopped browsing after {_MOST_NODES:,} nodes. Name a narrower folder")
                    return
                seen.add(child.NodeId)
                level.append((child.NodeId, joined(path, child.BrowseName.Name)))
                if child.NodeClass == ua.NodeClass.Variable:
                    yield level[-1]
