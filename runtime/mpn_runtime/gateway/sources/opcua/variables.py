"""What a variable's values mean: the elements of an array, the names of its states, and its unit."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, NamedTuple

from asyncua import ua

from mpn_runtime.gateway.sources.base import MOST_ONLY_RECORDED, ONLY_RECORDED
from mpn_runtime.gateway.sources.opcua.calls import ServiceCalls, is_property, value_in
from mpn_runtime.tags.quality import rated
from mpn_runtime.tags.reading import MOST_READINGS, Reading, joined, shortest_decimal

_MOST_ELEMENTS = 1000
_SCALAR = -1
_LAST_BUILT_IN_TYPE = 30
_PROPERTIES = ("EnumStrings", "EnumValues", "TrueState", "FalseState", "EngineeringUnits")


class Variable(NamedTuple):
    """One OPC UA variable that is read."""

    name: str
    parts: dict[int | None, Reading]  # those that are wanted: its elements, and the whole under None
    texts: dict[int, str]

    def readings(self, sent: Any) -> list[Reading]:
        whole, status = sent.Value.Value if sent.Value else None, sent.StatusCode or ua.StatusCode()
        moments = [each for each in (sent.SourceTimestamp, sent.ServerTimestamp) if each and each.year >= 1971]
        moment: datetime | None = moments[0].replace(tzinfo=moments[0].tzinfo or UTC) if moments else None
        readings = []
        for index, part in self.parts.items():
            value = whole if index is None else whole[index] if isinstance(whole, list) and index < len(whole) else None
            if isinstance(value, float) and sent.Value.VariantType == ua.VariantType.Float:
                value = shortest_decimal(value)
            text = self.texts.get(value, "") if isinstance(value, int) else ""
            reading = rated(part._replace(value=_text_or(value), time=moment, text=text), "statuscode", status.value)
            readings.append(reading if reading.is_good else reading._replace(quality=status.name))
        return readings


def _text_or(value: Any) -> Any:
    return (value.Text or "") if isinstance(value, ua.LocalizedText) else value


async def wanted_variables(
    calls: ServiceCalls, found: dict[Any, Reading], wants: Callable[[Reading], int]
) -> dict[Any, Variable]:
    ranks = map(value_in, await calls.read(list(found), ua.AttributeIds.ValueRank))
    maybe_arrays = [node_id for node_id, rank in zip(found, ranks, strict=True) if rank != _SCALAR]
    values = dict(zip(maybe_arrays, map(value_in, await calls.read(maybe_arrays)), strict=True))
    names, wanted, room = {reading.name for reading in found.values()}, {}, MOST_READINGS
    for node_id, whole in found.items():
        count = min(len(value), _MOST_ELEMENTS, room) if isinstance(value := values.get(node_id), list) else 0
        room -= count
        # Some servers also have a variable for each element.
        elements = [(i, _element(whole, i)) for i in range(count) if joined(whole.name, i) not in names]
        if parts := {index: part for index, part in [(None, whole), *elements] if wants(part)}:
            wanted[node_id] = parts
    # The model's come first, since a server may take only so many.
    spare = [node_id for node_id, parts in wanted.items() if set(map(wants, parts.values())) == {ONLY_RECORDED}]
    spare_parts = {node_id: wanted.pop(node_id) for node_id in spare}
    wanted |= {node_id: spare_parts[node_id] for node_id in spare[:MOST_ONLY_RECORDED] if wanted}
    data_types = list(map(value_in, await calls.read(list(wanted), ua.AttributeIds.DataType)))
    own_types = {each for each in data_types if each and (each.NamespaceIndex or each.Identifier > _LAST_BUILT_IN_TYPE)}
    properties, variables = await _properties_of(calls, [*wanted, *own_types]), {}
    for (node_id, parts), data_type in zip(wanted.items(), data_types, strict=True):
        own = properties.get(data_type, {}) | properties.get(node_id, {})
        unit = str(_text_or(getattr(own.get("EngineeringUnits"), "DisplayName", "")))[:20]
        with_unit = {index: part._replace(unit=unit) for index, part in parts.items()}
        variables[node_id] = Variable(found[node_id].name, with_unit, _texts_in(own))
    return variables


def _element(whole: Reading, index: int) -> Reading:
    also, ids = (tuple(f"{name}[{index}]" for name in names) for names in (whole.also, whole.ids))
    return whole._replace(name=joined(whole.name, index), also=also, ids=ids)


async def _properties_of(calls: ServiceCalls, node_ids: list[Any]) -> dict[Any, dict[str, Any]]:
    places = [
        (node_id, child)
        for node_id, children in zip(node_ids, await calls.children_of_each(node_ids), strict=True)
        for child in (children if isinstance(children, list) else ())
        if is_property(child) and child.BrowseName.Name in _PROPERTIES
    ]
    found: dict[Any, dict[str, Any]] = {}
    for (node_id, child), sent in zip(places, await calls.read([child.NodeId for _, child in places]), strict=True):
        found.setdefault(node_id, {})[child.BrowseName.Name] = value_in(sent)
    return found


def _texts_in(properties: dict[str, Any]) -> dict[int, str]:
    strings, values = (each if isinstance(each := properties.get(name), list) else [] for name in _PROPERTIES[:2])
    texts = dict(enumerate(strings or [properties.get("FalseState"), properties.get("TrueState")]))
    texts |= {each.Value: each.DisplayName for each in values if isinstance(each, ua.EnumValueType)}
    return {number: str(_text_or(text))[:200] for number, text in texts.items() if text}
