"""Asks Sparkplug nodes for their births until they come, ever more slowly, as a birth may be large."""

from collections.abc import Callable

from mpn_runtime.clock import Clock
from mpn_runtime.tags.sparkplug_schema import Payload

_BOOLEAN = 11
_FIRST_WAIT, _LONGEST_WAIT, _CALM_AFTER = 2.0, 30.0, 120.0
_TRIES = 5  # after a node's last message; it may be gone


class RebirthRequests:
    """The nodes that are to be asked for a rebirth.

    `publish` is given only if they may be asked for. A node is GROUP/NODE.
    """

    def __init__(self, publish: Callable[[str, bytes], None] | None, clock: Clock) -> None:
        self._publish, self._clock = publish, clock
        self._tries_left: dict[str, int] = {}
        self._asked: dict[str, tuple[float, float]] = {}  # when, and the wait after that

    @property
    def remedy(self) -> str:
        return "The gateway asks for a rebirth" if self._publish else "With --rebirth, the gateway would ask for one"

    def need(self, node: str) -> None:
        if self._publish:
            self._tries_left[node] = _TRIES

    def renew(self, node: str) -> None:
        if node in self._tries_left:
            self._tries_left[node] = _TRIES

    def settle(self, node: str) -> None:
        self._tries_left.pop(node, None)

    def drop(self, node: str) -> None:
        self.settle(node)
        self._asked.pop(node, None)

    def ask_due(self) -> None:
        now = self._clock.monotonic()
        for node, tries in self._tries_left.items():
            asked_at, wait = self._asked.get(node, (now - _CALM_AFTER, 0.0))
            if tries and now >= asked_at + wait and self._publish:
                wait = _FIRST_WAIT if now - asked_at >= _CALM_AFTER or not wait else min(2 * wait, _LONGEST_WAIT)
                self._tries_left[node], self._asked[node] = tries - 1, (now, wait)
                request = Payload(timestamp=int(1000 * self._clock.wall()))
                request.metrics.add(name=b"Node Control/Rebirth", datatype=_BOOLEAN, boolean_value=True)
                self._publish("spBv1.0/{}/NCMD/{}".format(*node.split("/")), request.SerializeToString())
