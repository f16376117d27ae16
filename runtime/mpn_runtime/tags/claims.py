"""Watches for two wire names that reach one channel, as a wildcard over two machines brings them."""

from mpn_runtime.tags.matching import MAPPED, Match

_MOST_RIVALS = 8


class Claims:
    def __init__(self, steps_to_expire: int) -> None:
        self._steps_to_expire = steps_to_expire
        # By target, then by wire name: how well it matched, and the step of its last sample, or None if it stands.
        self._claims: dict[tuple[str, int, str], dict[str, tuple[int, int | None]]] = {}

    def add(self, name: str, match: Match, step: int | None, stands: bool) -> None:
        claims = self._claims.setdefault(match.targets[0][:3], {})
        if len(claims) > 1 and step is not None:  # a tag that was renamed leaves its old name behind
            for old in [old for old, (_, seen) in claims.items() if seen and seen < step - self._steps_to_expire]:
                del claims[old]
        if name not in claims and len(claims) >= _MOST_RIVALS:
            del claims[max(claims, key=lambda each: claims[each][0])]
        claims[name] = match.rank, None if stands else step or 1

    def rivals(self, name: str, match: Match) -> tuple[list[str], list[str]]:
        """The other names that match its target better, and those that match it equally well."""
        claims = self._claims[match.targets[0][:3]]
        if len(claims) == 1 or match.rank == MAPPED:
            return [], []
        others = [(other, rank) for other, (rank, _) in claims.items() if other != name]
        return [o for o, rank in others if rank < match.rank], [o for o, rank in others if rank == match.rank]
