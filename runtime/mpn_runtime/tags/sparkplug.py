"""Follows Sparkplug B nodes. A message that was missed may have been a birth, so values and aliases end with it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from mpn_runtime.clock import Clock
from mpn_runtime.stream.timestamper import Age
from mpn_runtime.tags.reading import Batch, joined
from mpn_runtime.tags.sparkplug_metrics import Definitions, parsed, session_in
from mpn_runtime.tags.sparkplug_order import ReorderBuffer, SparkplugMessage
from mpn_runtime.tags.sparkplug_rebirths import RebirthRequests
from mpn_runtime.text.wording import listed, quoted

_KINDS = ("NBIRTH", "NDATA", "NDEATH", "DBIRTH", "DDATA", "DDEATH")
_MOST_NODES = 1000
_MOST_SESSIONS_MISSED = 8


@dataclass
class _Node:
    """What is known of one Sparkplug edge node."""

    path: str  # GROUP/NODE
    order: ReorderBuffer = field(default_factory=ReorderBuffer)
    definitions: Definitions = field(default_factory=Definitions)
    session: int | None = None
    is_kept: bool = False  # since its birth, it has sent at a QoS at which the broker keeps messages

    def distrust(self) -> None:
        self.definitions, self.session, self.is_kept = Definitions(), None, False


class SparkplugHost:
    """A Sparkplug B host application that only reads.

    `hears` says whether a topic is subscribed to. `publish` is given only if rebirths may be asked for.
    """

    def __init__(
        self,
        report_error: Callable[[str, str], None],
        hears: Callable[[str], bool],
        publish: Callable[[str, bytes], None] | None,
        clock: Clock,
    ) -> None:
        self._report_error, self._hears, self._clock = report_error, hears, clock
        self._nodes: dict[str, _Node] = {}
        self._rebirths = RebirthRequests(publish, clock)

    def batches(self, topic: str, content: bytes, age: Age = "live", is_kept: bool = False) -> list[Batch]:
        _, group, kind, node_id, device = [*topic.split("/"), "", "", "", ""][:5]
        if kind not in _KINDS or not node_id:  # commands, and other hosts' state
            return []
        path = f"{group}/{node_id}"
        message, node = (
            SparkplugMessage(topic, kind, joined(path, device), parsed(topic, content), is_kept),
            self._node(path),
        )
        if age == "retained":
            self._take_retained(node, message)
            return []
        if kind == "NDEATH":
            return self._take_death(node, message)
        self._rebirths.renew(path)
        is_first = node.order.last is None and bool(node.definitions.born)
        if kind == "NBIRTH" or is_first or node.order.is_next(message) or not self._hears_all_of(path):
            return self._read_on_from(node, message)
        if age == "live" or not node.order.is_outdated(message):  # a broker sends again what a crash cut off
            node.order.hold(message, self._clock.monotonic())
        return self._read_overdue(node)

    def due(self) -> list[Batch]:
        """Call now and then, while connected."""
        batches = [batch for node in self._nodes.values() for batch in self._read_overdue(node)]
        self._rebirths.ask_due()
        return batches

    def reopen(self, has_session: bool, named: Iterable[str]) -> list[Batch]:
        """After a break. The sequence proves nothing then, since it starts again with each birth."""
        known = [node for node in self._nodes.values() if not (has_session and node.is_kept)]
        if lost := [node.path for node in known if node.definitions.names or node.definitions.born]:
            what = f"messages of the Sparkplug node {listed(lost, 4)} may have been lost while the gateway was away"
            self._report_error("no_birth", f"{what}, so its values are missing until a birth. {self._rebirths.remedy}")
        for node in (*known, *(self._node(path) for path in named if path not in self._nodes)):
            node.distrust()
            node.order = ReorderBuffer()
            self._rebirths.need(node.path)
        return [Batch([], forgets=f"{path}/") for path in lost]

    def _node(self, path: str) -> _Node:
        if path not in self._nodes:
            if len(self._nodes) >= _MOST_NODES:
                self._rebirths.drop(oldest := next(iter(self._nodes)))
                del self._nodes[oldest]
            self._nodes[path] = _Node(path)
        return self._nodes[path]

    def _hears_all_of(self, path: str) -> bool:
        """The sequence runs over all of a node's topics, so it says nothing to one who hears only some."""
        return self._hears_kind("NDATA", path) and self._hears_kind("DDATA", f"{path}/-")

    def _hears_kind(self, kind: str, sender: str) -> bool:
        return self._hears("spBv1.0/{1}/{0}/{2}".format(kind, *sender.split("/", 1)))

    def _take_retained(self, node: _Node, message: SparkplugMessage) -> None:
        """The last birth still defines the aliases, but its values may have changed since."""
        if message.kind.endswith("BIRTH") and node.order.last is None and message.sender not in node.definitions.born:
            node.definitions.begin_birth(message.sender)
            node.definitions.readings(message.payload, message.sender, is_birth=True)
            self._rebirths.need(node.path)

    def _take_death(self, node: _Node, message: SparkplugMessage) -> list[Batch]:
        session = session_in(message.payload)
        if session is not None and node.session is not None and (session - node.session) % 256 > _MOST_SESSIONS_MISSED:
            return []  # the will of an earlier connection
        del self._nodes[node.path]
        self._rebirths.drop(node.path)
        self._report_error("device_lost", f"the Sparkplug node {quoted(node.path)} has died; its values are missing")
        return [Batch([], forgets=f"{node.path}/")]

    def _read_overdue(self, node: _Node) -> list[Batch]:
        batches: list[Batch] = []
        while message := node.order.take_overdue(self._clock.monotonic()):
            if node.order.last is not None:
                what = f"missed a message of the Sparkplug node {quoted(node.path)}"
                self._need_birth(node, "sequence_gap", f"{what}, so its values are missing until a birth")
            node.distrust()
            self._rebirths.need(node.path)
            batches.append(Batch([], forgets=f"{node.path}/"))
            if node.order.may_be_late(message):  # newer values may have overtaken its own
                while message:
                    node.order.note_read(message)
                    message = node.order.take_next()
            batches += self._read_on_from(node, message)
        return batches

    def _read_on_from(self, node: _Node, message: SparkplugMessage | None) -> list[Batch]:
        batches: list[Batch] = []
        while message:
            node.order.note_read(message)
            batches += [batch._replace(topic=message.topic) for batch in self._read(node, message)]
            message = node.order.take_next()
        return batches

    def _read(self, node: _Node, message: SparkplugMessage) -> list[Batch]:
        sender, is_birth = message.sender, message.kind.endswith("BIRTH")
        if message.kind == "NBIRTH":
            node.definitions, node.session, node.is_kept = Definitions(), session_in(message.payload), True
        node.is_kept &= message.is_kept
        if message.kind == "DDEATH":
            self._report_error("device_lost", f"the Sparkplug device {quoted(sender)} has died; its values are missing")
            return [Batch([], forgets=f"{sender}/")]
        if is_birth:
            node.definitions.begin_birth(sender)
            if message.kind == "NBIRTH" or not self._hears_kind("NBIRTH", node.path):
                self._rebirths.settle(node.path)
        found = node.definitions.readings(message.payload, sender, is_birth)
        if any(reading is None for reading, _ in found):
            self._need_birth(node, "unknown_alias", f"{quoted(sender)} sends aliases that only its birth explains")
        elif sender not in node.definitions.born:
            what = f"{quoted(sender)} was born before the gateway listened"
            self._need_birth(node, "no_birth", f"{what}, so its steady values and its integers' types need a birth")
        past, present = ([each for each, is_past in found if each and is_past == wanted] for wanted in (True, False))
        # On its own, so that it reaches each machine of a family.
        batches = [Batch([], forgets=f"{sender}/")] if message.kind == "NBIRTH" else []
        if past:
            batches += [Batch(past, is_past=True)]
        return [*batches, Batch(present, True, is_birth, f"{sender}/" if message.kind == "DBIRTH" else None)]

    def _need_birth(self, node: _Node, code: str, what: str) -> None:
        self._report_error(code, f"{what}. {self._rebirths.remedy}")
        self._rebirths.need(node.path)

    def saved(self) -> dict[str, Any]:
        return {
            path: {"sequence": node.order.last, "sent_at": node.order.sent_at, "session": node.session}
            | {"is_kept": node.is_kept, **vars(node.definitions), "born": sorted(node.definitions.born)}
            for path, node in self._nodes.items()
        }

    def restore(self, saved: dict[str, Any]) -> None:
        for path, own in saved.items():
            definitions = Definitions(own["names"], own["types"], set(own["born"]))
            order = ReorderBuffer(own["sequence"], own["sent_at"])
            self._nodes[path] = _Node(path, order, definitions, own["session"], own["is_kept"])
