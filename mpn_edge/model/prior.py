"""A prior: the shared path and the timing head, pretrained on other plants. Its file is arrays and JSON in a zip."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mpn_edge.model.deciding.timing import Timing
from mpn_edge.model.networks.shared_path import Pretrained
from mpn_edge.storage.array_file import opened_arrays, packed_arrays
from mpn_edge.storage.atomic import atomic_write
from mpn_runtime.arrays import Array
from mpn_runtime.features.habit_tables import FEATURES

PRIOR_VERSION = 1
SHIPPED = Path(__file__).with_name("shipped_prior.npz")
# A prior sees every horizon as this many equal parts.
PARTS = 10
_MAX_BYTES = 10 * 2**20


def overlaps(horizon: int) -> Array:
    """steps x PARTS: how much of the horizon each step shares with each part."""
    steps, parts = np.linspace(0, 1, horizon + 1)[:, None], np.linspace(0, 1, PARTS + 1)
    shared: Array = (np.minimum(steps[1:], parts[1:]) - np.maximum(steps[:-1], parts[:-1])).clip(0).round(12)
    return shared


@dataclass(frozen=True)
class Prior:
    """The pretrained weights, and where they came from."""

    weights: dict[str, Array]
    facts: dict[str, Any] = field(default_factory=dict)  # the plants that it saw, and up to when; its credit

    @classmethod
    def of(cls, shared: Pretrained, timing: Timing) -> "Prior":
        return cls(
            {name: tensor.detach().numpy().astype(np.float16) for name, tensor in _named(shared, timing).items()}
        )

    def put_into(self, module: Pretrained | Timing) -> None:
        """It may have any horizon."""
        horizon = module.output.out_features - isinstance(module, Pretrained)
        shares = overlaps(horizon)
        for name, parameter in _named(module).items():
            values = self.weights[name].astype(np.float64)
            if ".output." in name:
                values = np.concatenate([values[:-PARTS], horizon * shares @ values[-PARTS:]])
            elif name == "timing.hidden.weight":
                segment, parts, features = np.hsplit(values, [1, 1 + PARTS])
                values = np.hstack([segment, PARTS * parts @ shares.T, features])
            parameter.data = torch.from_numpy(values).float()

    def write(self, path: Path) -> None:
        header = {"prior_version": PRIOR_VERSION, "features": FEATURES, **self.facts}
        atomic_write(path, packed_arrays(header, self.weights))

    @classmethod
    def read(cls, path: Path) -> "Prior":
        with opened_arrays(path, "prior", PRIOR_VERSION, "pretrain", _MAX_BYTES) as (header, stored):
            expected = _named(Pretrained(PARTS), Timing(FEATURES, PARTS))
            weights = {name: stored[name].astype(np.float32) for name in expected}
            fits = all(each.shape == expected[name].shape and np.isfinite(each).all() for name, each in weights.items())
            if not fits or tuple(header["features"]) != FEATURES:
                raise ValueError("other weights")
            plants = {str(source): str(end) for source, end in dict(header["plants"]).items()}
            return cls(weights, {"plants": plants, "credit": str(header["credit"])})


def _named(*modules: Pretrained | Timing) -> dict[str, Tensor]:
    parts = (module.named_parameters("timing" if isinstance(module, Timing) else "shared") for module in modules)
    return {name: parameter for part in parts for name, parameter in part}


def prior_name(option: str | None) -> str:
    """As a model card names it."""
    return {None: "shipped", "shipped": "shipped", "none": ""}.get(option, Path(option or "").name)


def chosen_prior(option: str | None) -> Prior | None:
    return None if option == "none" else Prior.read(SHIPPED if option in (None, "shipped") else Path(str(option)))
