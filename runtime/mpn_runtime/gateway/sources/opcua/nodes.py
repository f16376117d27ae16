"""Finds the variables of an OPC UA server that the settings name, and gives each its wire name."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

from asyncua import ua

from mpn_runtime.errors import MpnError
from mpn_runtime.gateway.settings.source_settings import OpcUaSettings
from mpn_runtime.tags.reading import Reading, joined
from mpn_runtime.text.machine_names import MACHINE_LEVEL, machine_name, topic_pattern
from mpn_runtime.text.spellings import name_key
from mpn_runtime.text.wording import listed, quoted

_MOST_NODES, _MOST_DEPTH = 20_000, 16
_NODES_AT_ONCE = 50
_ID_STARTS = ("ns=", "nsu=", "i=", "s=", "g=", "b=")


async def find_variables(client: Any, settings: OpcUaSettings, problems: list[str]) -> dict[Any, Reading]:
    """By node id. Without nodes or folders in the settings, all below Objects."""
    found: dict[Any, Reading] = {}
    for text in settings.nodes:
        try:
            node = await _node_named(client, text)
            found[node.nodeid] = _unread(await _path_of(node), node.nodeid, text)
        except (ua.UaStatusCodeError, MpnError) as error:
            problems.append(f"cannot find the node {quoted(text, 200)}: {error}")
    for text in settings.browse or (() if settings.nodes else ("Objects",)):
        try:
            above, levels = _at_machine_level(text)
            folder, pattern = await _node_named(client, above), topic_pattern(f"{levels}/#")
            top = await _path_of(folder)
            async for node_id, path in _below(client, folder.nodeid, top, problems):
                if not levels:
                    found.setdefault(node_id, _unread(path, node_id))
                elif named := pattern.fullmatch(path[len(top) :].lstrip("/")):
                    found.setdefault(node_id, _unread(path, node_id)._replace(machine=machine_name(named[1])))
        except (ua.UaStatusCodeError, MpnError) as error:
            problems.append(f"cannot browse {quoted(text, 200)}: {error}")
    return found


def _at_machine_level(path: str) -> tuple[str, str]:
    """The folder that holds the machines, and the rest. Without that level, the path and nothing."""
    if MACHINE_LEVEL not in path:
        return path, ""
    above = path.partition(MACHINE_LEVEL)[0].rpartition("/")[0]
    return above, path[len(above) :].strip("/")


async def machine_folders(client: Any, settings: OpcUaSettings) -> set[Any]:
    """What lies at the level of the machines. When that changes, the variables must be found again."""
    found = set()
    for above in (above for above, levels in map(_at_machine_level, settings.browse) if levels):
        with suppress(ua.UaStatusCodeError, MpnError):
            found |= {each.NodeId for each in await (await _node_named(client, above)).get_children_descriptions()}
    return found


def _unread(path: str, node_id: Any, *as_written: str) -> Reading:
    also = (node_id.Identifier,) if isinstance(node_id.Identifier, str) else ()
    return Reading(path, None, also=also, ids=(*as_written, node_id.to_string()))


async def _node_named(client: Any, text: str) -> Any:
    """A node id, or the names of the folders down from Objects."""
    if text.startswith("nsu="):
        uri, _, rest = text.removeprefix("nsu=").rpartition(";")
        if uri not in (namespaces := await client.get_namespace_array()):
            raise MpnError(f"the server's namespaces are {listed(namespaces)}")
        text = f"ns={namespaces.index(uri)};{rest}"
    if text.startswith(_ID_STARTS):
        try:
            return client.get_node(ua.NodeId.from_string(text))
        except (ua.UaError, ValueError):
            raise MpnError("that is no node id, such as ns=2;s=Line1.Temperature") from None
    node, names = client.nodes.objects, [name for name in text.split("/") if name]
    for name in names[names[:1] == ["Objects"] :]:
        children = {each.BrowseName.Name: each.NodeId for each in await node.get_children_descriptions()}
        wanted = {name_key(name), name_key(name.partition(":")[2])}
        same = [key for key in children if key == name] or [key for key in children if name_key(key) in wanted]
        if len(same) != 1:
            raise MpnError(f"in place of {quoted(name)}, it has {listed(children, 12) or 'nothing'}")
        node = client.get_node(children[same[0]])
    return node


async def _path_of(node: Any) -> str:
    names: list[str] = []
    while node and node.nodeid != ua.NodeId(ua.ObjectIds.ObjectsFolder) and len(names) < _MOST_DEPTH:
        names.insert(0, (await node.read_browse_name()).Name)
        node = await node.get_parent()
    return joined(*names)


async def _below(client: Any, top: Any, top_path: str, problems: list[str]) -> AsyncIterator[tuple[Any, str]]:
    level, seen = [(top, top_path)], {top}
    for _ in range(_MOST_DEPTH):
        above, level = level, []
        for first in range(0, len(above), _NODES_AT_ONCE):
            part = above[first : first + _NODES_AT_ONCE]
            answers = await asyncio.gather(*(client.get_node(each).get_children_descriptions() for each, _ in part))
            for (_, path), children in zip(part, answers, strict=True):
                # Namespace 0 is the server's own diagnostics; a property describes its variable.
                for child in children:
                    is_property = child.ReferenceTypeId == ua.NodeId(ua.ObjectIds.HasProperty)
                    if child.NodeId in seen or not child.NodeId.NamespaceIndex or is_property:
                        continue
                    if len(seen) >= _MOST_NODES:
                        problems.append(f"stopped browsing after {_MOST_NODES:,} nodes. Name a narrower folder")
                        return
                    seen.add(child.NodeId)
                    level.append((child.NodeId, joined(path, child.BrowseName.Name)))
                    if child.NodeClass == ua.NodeClass.Variable:
                        yield level[-1]
