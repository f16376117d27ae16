"""Watches for two devices or wire names that reach one channel, as a wildcard over two machines brings them."""

import math
from typing import NamedTuple

from mpn_runtime.stream.last_values import is_under
from mpn_runtime.tags.matching import Match
from mpn_runtime.text.wording import quoted

_MOST_RIVALS = 8


class Publisher(NamedTuple):
    """Who sent a value: its source, wire name and device."""

    source: str
    name: str  # a wire name; of a native record, its topic and a slash, or nothing
    sender: str = ""

    def is_same_as(self, other: "Publisher") -> bool:
        """One device may send native records at one time, and tags at another."""
        short, long = sorted((self.name, other.name), key=len)
        is_beside = short in ("", long, long[: long.rfind("/") + 1])
        return is_beside and self.source == other.source and len({self.sender, other.sender} - {""}) < 2

    def told_from(self, other: "Publisher") -> str:
        text = quoted(self.name.removesuffix("/"), 200) if self.name else "a record"
        if self.sender and self.sender != other.sender:
            text += f" of {quoted(self.sender)}"
        return text + (f" from {self.source.removesuffix(':')}" if self.source != other.source else "")


class Conflicts(NamedTuple):
    """The other publishers that feed the same channel or fault."""

    better: list[Publisher]
    equal: list[Publisher]


_NO_CONFLICTS = Conflicts([], [])


class ConflictDetector:
    """Remembers who feeds each channel and fault.

    An equal rival that has fallen silent was probably renamed. A better one is never replaced by a worse.
    """

    def __init__(self, steps_to_expire: int) -> None:
        self._steps_to_expire = steps_to_expire
        # By target, then by claimant: how well it matched, and the step up to which it counts.
        self._claims: dict[tuple[str, int, str], dict[Publisher, tuple[int, float]]] = {}

    def add(self, publisher: Publisher, match: Match, step: int | None, stands: bool) -> None:
        claims = self._claims.setdefault(match.targets[0][:3], {})
        if publisher not in claims and len(claims) >= _MOST_RIVALS:
            del claims[max(claims, key=lambda each: (claims[each][0], -claims[each][1]))]
        claims[publisher] = (
            match.rank,
            math.inf if stands else math.nan if step is None else step + self._steps_to_expire,
        )

    def renew(self, publisher: Publisher, match: Match, step: int | None) -> None:
        """For a value that came at this step, unless a later one was added."""
        _, until = self._claims[match.targets[0][:3]].get(publisher, (0, math.nan))
        if step is not None and not until >= step + self._steps_to_expire:
            self.add(publisher, match, step, stands=False)

    def release(self, prefix: str) -> None:
        """Of origins that are no longer there."""
        for claims in self._claims.values():
            gone = {each: rank for each, (rank, _) in claims.items() if is_under(each.source + each.name, prefix)}
            claims |= {each: (rank, -math.inf) for each, rank in gone.items()}

    def rivals(self, publisher: Publisher, match: Match, step: int | None) -> Conflicts:
        """The others that match its target better, and those that match it equally well."""
        if len(claims := self._claims[match.targets[0][:3]]) == 1:
            return _NO_CONFLICTS
        found = Conflicts([], [])
        for other, (rank, until) in claims.items():
            if other.is_same_as(publisher):
                continue
            if rank < match.rank:
                found.better.append(other)
            elif rank == match.rank and not until < (step or 0):
                found.equal.append(other)
                if math.isnan(until) and step is not None:  # it came before the first step
                    claims[other] = rank, step + self._steps_to_expire
        return found
