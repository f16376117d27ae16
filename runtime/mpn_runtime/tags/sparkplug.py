"""Follows Sparkplug B nodes: what their births define, whether a message was missed, and when they die."""

import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

from google.protobuf.message import DecodeError

from mpn_runtime.errors import RecordError
from mpn_runtime.tags.documents import MAX_DOCUMENT_BYTES
from mpn_runtime.tags.json_forms import MOST_DEPTH
from mpn_runtime.tags.reading import MOST_READINGS, Batch, Reading, joined, shortest_decimal
from mpn_runtime.tags.sparkplug_schema import Payload
from mpn_runtime.text.wording import quoted

_BITS_OF_SIGNED = {1: 8, 2: 16, 3: 32, 4: 64}
_BOOLEAN = 11
_GOOD = 192
_KINDS = ("NBIRTH", "NDATA", "NDEATH", "DBIRTH", "DDATA", "DDEATH")
_OF_THE_SESSION = ("bdSeq", "Node Control/", "Device Control/")
_MOST_NODES, _MOST_DEFINITIONS = 1000, 50_000
_REBIRTH_INTERVAL = 30.0


@dataclass
class _Node:
    sequence: int | None = None
    session: int | None = None
    names: dict[str, str] = field(default_factory=dict)  # by "device/alias"
    types: dict[str, int] = field(default_factory=dict)  # by wire name, of signed integers only


class SparkplugHost:
    """`hears` says whether a topic is subscribed to. `publish` is given only if rebirths may be asked for."""

    def __init__(
        self,
        complain: Callable[[str, str], None],
        hears: Callable[[str], bool],
        publish: Callable[[str, bytes], None] | None,
    ) -> None:
        self._complain, self._hears, self._publish = complain, hears, publish
        self._nodes: dict[str, _Node] = {}
        self._asked_at: dict[str, float] = {}

    def batches(self, topic: str, content: bytes) -> list[Batch]:
        _, group, kind, node_id, device = [*topic.split("/"), "", "", "", ""][:5]
        if kind not in _KINDS or not node_id:  # commands, and other hosts' state
            return []
        payload, path = _parsed(topic, content), f"{group}/{node_id}"
        if path not in self._nodes and len(self._nodes) >= _MOST_NODES:
            self._asked_at.pop(oldest := next(iter(self._nodes)), None)
            del self._nodes[oldest]
        node = self._nodes.setdefault(path, _Node())
        session = next((_value_of(metric, 0) for metric in payload.metrics if metric.name == b"bdSeq"), None)
        if kind == "NDEATH":
            if None not in (session, node.session) and session != node.session:  # the will of an earlier connection
                return []
            del self._nodes[path]
            self._complain("device_lost", f"the Sparkplug node {quoted(path)} has died; its values are missing")
            return [Batch([], forgets=f"{path}/")]
        if kind == "NBIRTH":
            node = self._nodes[path] = _Node(session=session)
        batches = [Batch([], forgets=f"{path}/")] if self._has_missed(node, path, payload) else []
        sender, is_birth = joined(path, device), kind.endswith("BIRTH")
        if kind == "DDEATH":
            self._complain("device_lost", f"the Sparkplug device {quoted(sender)} has died; its values are missing")
            return [*batches, Batch([], forgets=f"{sender}/")]
        found = list(self._readings(payload.metrics, node, path, sender, payload.timestamp or None, is_birth, 0))
        past, present = ([reading for reading, is_past in found if is_past == wanted] for wanted in (True, False))
        # Past values count only for steps that have not begun.
        batches += [Batch(past, is_past=True)] if past else []
        return [*batches, Batch(present, True, is_birth, f"{sender}/" if is_birth else None)]

    def _has_missed(self, node: _Node, path: str, payload: Any) -> bool:
        last, node.sequence = node.sequence, payload.seq if payload.HasField("seq") else None
        group, node_id = path.split("/")
        # The sequence runs over all of a node's topics, so it says nothing to one who hears only some.
        hears_all = all(self._hears(f"spBv1.0/{group}/{topic}") for topic in (f"NDATA/{node_id}", f"DDATA/{node_id}/-"))
        if last is None or node.sequence is None or node.sequence in (last, (last + 1) % 256) or not hears_all:
            return False
        what = (
            f"missed a message of the Sparkplug node {quoted(path)}: its values are missing until they are sent again"
        )
        self._need_birth("sequence_gap", what, path)
        return True

    def _need_birth(self, code: str, what: str, path: str) -> None:
        self._complain(code, f"{what}. " + ("Asked for a rebirth" if self._publish else "--rebirth would ask for that"))
        if self._publish and time.monotonic() >= self._asked_at.get(path, 0):
            self._asked_at[path] = time.monotonic() + _REBIRTH_INTERVAL
            request = Payload(timestamp=int(1000 * time.time()))
            request.metrics.add(name=b"Node Control/Rebirth", datatype=_BOOLEAN, boolean_value=True)
            self._publish("spBv1.0/{}/NCMD/{}".format(*path.split("/")), request.SerializeToString())

    def _readings(
        self, metrics: Any, node: _Node, path: str, parent: str, sent_at: int | None, is_birth: bool, depth: int
    ) -> Iterator[tuple[Reading, bool]]:
        for metric in metrics[:MOST_READINGS]:
            alias = f"{parent}/{metric.alias}" if metric.HasField("alias") else ""
            name = metric.name.decode(errors="replace")[:500] or node.names.get(alias)
            if name is None:
                self._need_birth("unknown_alias", f"{quoted(parent)} sends aliases that only its birth explains", path)
                continue
            wire_name, is_defined = joined(parent, name), is_birth and self._has_room(node)
            if is_defined and alias:
                node.names[alias] = name
            if is_defined and metric.datatype in _BITS_OF_SIGNED:
                node.types[wire_name] = metric.datatype
            at = metric.timestamp or sent_at
            if metric.HasField("template"):
                if not metric.template.is_definition and depth < MOST_DEPTH:
                    yield from self._readings(metric.template.metrics, node, path, wire_name, at, is_birth, depth + 1)
            elif not name.startswith(_OF_THE_SESSION):
                value = _value_of(metric, metric.datatype or node.types.get(wire_name, 0))
                yield Reading(wire_name, value, at, _is_good(metric)), metric.is_historical

    def _has_room(self, node: _Node) -> bool:
        return len(node.names) + len(node.types) < _MOST_DEFINITIONS

    def saved(self) -> dict[str, Any]:
        return {path: asdict(node) for path, node in self._nodes.items()}

    def restore(self, saved: dict[str, Any]) -> None:
        self._nodes = {path: _Node(**node) for path, node in saved.items()}


def _parsed(topic: str, content: bytes) -> Any:
    if len(content) > 8 * MAX_DOCUMENT_BYTES:
        raise RecordError("long_line", f"a message on {quoted(topic)} is larger than {8 * MAX_DOCUMENT_BYTES >> 20} MB")
    try:
        return Payload.FromString(content)
    except (DecodeError, RecursionError):
        raise RecordError("bad_line", f"a message on {quoted(topic)} is no Sparkplug B payload") from None


def _value_of(metric: Any, datatype: int) -> Any:
    if metric.is_null:
        return None
    for kind in ("int_value", "long_value"):
        if metric.HasField(kind):
            number, bits = getattr(metric, kind), _BITS_OF_SIGNED.get(datatype)
            # Signed integers travel in unsigned fields, and senders differ in how far they extend the sign.
            return (number + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1) if bits else number
    if metric.HasField("float_value"):
        return shortest_decimal(metric.float_value)
    if metric.HasField("string_value"):
        return metric.string_value.decode(errors="replace")
    return next((getattr(metric, kind) for kind in ("double_value", "boolean_value") if metric.HasField(kind)), None)


def _is_good(metric: Any) -> bool:
    pairs = zip(metric.properties.keys, metric.properties.values, strict=False)
    return all(_GOOD in (value.int_value, value.long_value) for key, value in pairs if key.lower() == b"quality")
