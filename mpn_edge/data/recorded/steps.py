"""All steps of a recording as one table: those in the period, and of a step that came twice, the later."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpn_edge.data.findings import Findings
from mpn_edge.data.recorded.blocks import RecordedBlock, RecordedColumn
from mpn_runtime.arrays import Array
from mpn_runtime.gateway.plant.recording.raw_values import RecordedTag
from mpn_runtime.text.machine_names import machine_key, natural_order
from mpn_runtime.text.wording import counted


@dataclass(frozen=True)
class Steps:
    """All steps of a recording. Each array has an entry for each recorded step, in the order of the stretches."""

    stretches: list[RecordedBlock]
    seconds: Array
    machines: Array  # numbers
    names: list[str]  # of the machines; one plant has none
    places: Array  # in the order of machine and time, the same for a step that came twice; -1 for one left out

    @classmethod
    def of(cls, stretches: list[RecordedBlock], period: tuple[float, float], findings: Findings) -> "Steps":
        seconds, centres, spelled = (
            np.concatenate([getattr(each, key) for each in stretches]) for key in ("seconds", "centres", "machines")
        )
        machines, names = _numbered(spelled, findings)
        kept = np.flatnonzero((period[0] <= seconds) & (seconds <= period[1]) & (machines >= 0))
        places = np.full(len(seconds), -1)
        places[kept] = np.unique(machines[kept] + 1j * centres[kept].round(3), return_inverse=True)[1]
        # A step that was completed later follows itself directly.
        in_turn = places[kept[machines[kept].argsort(kind="stable")]]
        if repeats := int((np.diff(in_turn) != 0).sum()) - int(places.max()) * bool(len(kept)):
            text = f"{counted(repeats, 'step')} came twice, as after a clock change; the later counts"
            findings.warn("repeats", text)
        return cls(stretches, seconds, machines, names, places)

    def __len__(self) -> int:
        return int(self.places.max()) + 1

    def with_firsts(self) -> Iterator[tuple[RecordedBlock, int]]:
        firsts = np.cumsum([0, *(len(each.seconds) for each in self.stretches)]).tolist()
        return zip(self.stretches, firsts, strict=False)

    def wires(self) -> list[tuple[RecordedTag, RecordedColumn]]:
        """In the order in which they first came. A name whose entry in the map has changed is there once for each."""
        parts: dict[tuple[str, str], tuple[RecordedTag, list[RecordedColumn]]] = {}
        for stretch, first in self.with_firsts():
            for wire, column in zip(stretch.layout.wires, stretch.columns, strict=True):
                known, own = parts.get(key := (wire.name, repr(wire.tag)), (wire, []))
                own.append(column._replace(steps=column.steps + first))
                parts[key] = replace(wire, also=tuple(dict.fromkeys(known.also + wire.also))), own
        return [(wire, self.joined(own)) for wire, own in parts.values()]

    def joined(self, parts: list[RecordedColumn]) -> RecordedColumn:
        """In the order of machine and time."""
        steps, means = (np.concatenate([getattr(each, key) for each in parts]) for key in ("steps", "means"))
        texts = pa.concat_arrays([each.texts for each in parts])
        kept = self.latest_known(steps, is_filled(texts))
        return RecordedColumn(steps[kept], texts.take(kept), means[kept])

    def latest_known(self, steps: Array, is_known: Array) -> Array:
        """Which of these entries count, in the order of machine and time."""
        places, merit = self.places[steps], steps + is_known * len(self.places)
        best = np.full(len(self) + 1, -1)
        np.maximum.at(best, places, merit)
        kept = np.flatnonzero((merit == best[places]) & (places >= 0))
        return kept.take(places[kept].argsort(kind="stable"))


def is_filled(texts: Any) -> Array:
    found: Array = pc.not_equal(texts, "").to_numpy(zero_copy_only=False)
    return found


def _numbered(spelled: Array, findings: Findings) -> tuple[Array, list[str]]:
    found, places = np.unique(spelled, return_inverse=True)
    name_of = {machine_key(name): name for name in reversed(found.tolist()) if name}
    number = {key: i for i, key in enumerate(sorted(name_of, key=natural_order))}
    machines = np.array([number.get(machine_key(name), -1 if number else 0) for name in found.tolist()])[places]
    if (machines < 0).any():
        findings.warn("no machine", "left out the steps from before the gateway told the machines apart")
    return machines, [name_of[key] for key in number]
