"""The embeddings from which heads, timing and boundaries are chosen."""

from dataclasses import dataclass

import numpy as np

from mpn_edge.model.inputs.windows import evenly
from mpn_runtime.arrays import Array


@dataclass(frozen=True)
class Embeddings:
    """A network's embeddings of some windows."""

    rows: Array  # in the order of time
    segment: Array  # windows x faults
    steps: Array  # windows x horizon x faults

    def where(self, kept: Array, most: int | None = None) -> "Embeddings":
        """Those that the mask keeps, evenly thinned to `most`."""
        places = evenly(np.flatnonzero(kept), most or len(kept))
        return Embeddings(self.rows[places], self.segment[places], self.steps[places])

    def thinned(self, most: int) -> "Embeddings":
        return self.where(np.ones(len(self.rows), bool), most)
