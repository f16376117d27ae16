"""Which channel or fault each wire name is. It is matched as a gateway matches it, and otherwise keeps its name."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mpn_edge.data.findings import Findings
from mpn_edge.data.recorded.blocks import RecordedColumn
from mpn_edge.data.recorded.steps import Steps, is_filled
from mpn_edge.data.tables.table import Cells
from mpn_edge.data.tables.typed import text_of
from mpn_edge.data.tables.values import parse_values
from mpn_edge.data.trends.series import placeholders_among
from mpn_runtime.arrays import Array
from mpn_runtime.gateway.plant.recording.raw_values import RecordedTag
from mpn_runtime.model.card import ModelCard
from mpn_runtime.stream.tag_map import Tag
from mpn_runtime.tags.matching import LEVEL, MAPPED, WHOLE, WORD, Matcher
from mpn_runtime.tags.reading import Reading
from mpn_runtime.text.spellings import name_key
from mpn_runtime.text.wording import listed, quoted

_SHARED_STEPS, _MOST_TURNS = 2, 10  # what renaming a tag, and perhaps renaming it back, may leave


class NamedColumn(NamedTuple):
    """A recorded column, under the name of its channel or fault."""

    name: str
    column: RecordedColumn
    also: tuple[str, ...] = ()
    is_mapped: bool = False


def mapped(wire: RecordedTag, column: RecordedColumn) -> NamedColumn:
    """With what the map said of it when it was recorded."""
    if not (wire.tag and wire.tag.channel):
        return NamedColumn(wire.name, column, wire.also)
    return NamedColumn(wire.tag.channel, _converted(column, wire.tag), is_mapped=True)


def _converted(column: RecordedColumn, tag: Tag) -> RecordedColumn:
    if tag.scale == 1 and not (tag.offset or tag.categories):
        return column
    cells = Cells.of(pa.chunked_array([column.texts]))
    numbers = parse_values(cells, ".").numbers
    is_kept = np.isnan(numbers) | np.isin(numbers, placeholders_among(numbers[cells.codes]))
    texts = [
        tag.categories.get(text, text) if kept or tag.categories else text_of(number * tag.scale + tag.offset)
        for text, number, kept in zip(cells.texts, numbers.tolist(), is_kept, strict=True)
    ]
    return RecordedColumn(
        column.steps, pa.array(texts, pa.string()).take(cells.codes), column.means * tag.scale + tag.offset
    )


def matched(
    found: Sequence[NamedColumn], card: ModelCard, is_model: bool, steps: Steps, findings: Findings
) -> list[NamedColumn]:
    """Under the names of `card` where one matches. The last word of a name is enough only for a model."""
    matcher, claims = Matcher(card, {}), defaultdict[str, list[tuple[int, int, str]]](list)
    for i, each in enumerate(found):
        match = matcher.match(Reading(each.name, None, also=each.also))
        is_match = len(match.targets) == 1 and match.targets[0].kind in ("channel", "fault")
        if is_match and match.rank <= (WHOLE if each.is_mapped else WORD if is_model else LEVEL):
            (target,) = match.targets
            is_channel = target.kind == "channel"
            name = matcher.name_of(target) if is_channel else card.faults[target.position].name_for(target.member)
            claims[name_key(name)].append((MAPPED if each.is_mapped else match.rank, i, name))
        else:
            claims[name_key(each.name)].append((MAPPED if each.is_mapped else WHOLE, i, each.name))
    groups: dict[str, list[int]] = {}
    taken = set(claims)
    for own in claims.values():
        winners, name = _winners(sorted(own), found, steps, findings), min(own)[2]
        groups |= {name: winners} if winners else {}
        for i in (i for _, i, _ in own if i not in winners):
            spellings = (found[i].name + (f" ({n})" if n > 1 else "") for n in count(1))
            groups[spare := next(each for each in spellings if name_key(each) not in taken)] = [i]
            taken.add(name_key(spare))
    return [
        NamedColumn(
            name, steps.joined([found[i].column for i in own]), () if name != found[own[0]].name else found[own[0]].also
        )
        for name, own in sorted(groups.items(), key=lambda pair: min(pair[1]))
    ]


def _winners(
    claims: list[tuple[int, int, str]], found: Sequence[NamedColumn], steps: Steps, findings: Findings
) -> list[int]:
    """Names that follow one another are one channel. Of names that came side by side, only the best match is."""
    if len(claims) == 1:
        return [claims[0][1]]
    filled = {i: found[i].column.steps[is_filled(found[i].column.texts)] for _, i, _ in claims}
    winners: list[int] = []
    machines = {i: set(np.unique(steps.machines[own]).tolist()) for i, own in filled.items()}
    for rank, i, name in claims:
        others = (j for j in filled if j != i and not machines[i].isdisjoint(machines[j]))
        beside = [j for j in others if _are_side_by_side(filled[i], filled[j], steps)]
        if not set(beside).isdisjoint(winners):
            continue
        if rivals := [j for other, j, _ in claims if other == rank > WHOLE and j in beside]:
            names = listed(quoted(found[j].name, 200) for j in sorted([i, *rivals]))
            text = f"{names} all match {name}, so each keeps its own name. Say which in the gateway's map"
            findings.warn("rival names", text)
        else:
            winners.append(i)
    name = claims[0][2]
    if len(former := sorted({found[i].name for i in winners} - {name})) > 1 and not steps.names:
        findings.warn("renamed", f"{listed(former, 4)} came one after the other, and all count as {name}")
    return winners


def _are_side_by_side(one: Array, other: Array, steps: Steps) -> bool:
    """They have values at the same steps, or keep taking turns."""
    machines = np.intersect1d(steps.machines[one], steps.machines[other])
    own, theirs = (np.unique(steps.places[each[np.isin(steps.machines[each], machines)]]) for each in (one, other))
    turns = np.count_nonzero(np.diff(np.isin(np.union1d(own, theirs), own)))
    return len(np.intersect1d(own, theirs)) > _SHARED_STEPS * len(machines) or int(turns) > _MOST_TURNS * len(machines)
