"""Stream lines that a model accepts, for `inspect` and `bench`."""

from typing import Any

from mpn_runtime.model.card import Channel, ModelCard
from mpn_runtime.text.machine_names import MACHINE_KEY


def example_record(card: ModelCard, index: int | None = None, level: float = 0.5) -> dict[str, Any]:
    """Each channel stands at `level` of its training range."""
    if index is None:
        index = card.training.get("steps", [0, 0])[1] + 1
    values = {channel.name: _example_value(channel, level) for channel in card.channels}
    machine = {MACHINE_KEY: next(iter(card.training.get("machines", ())), "1")} if card.machine_columns else {}
    return machine | {"time": card.grid.text(index), "values": values, "faults": []}


def _example_value(channel: Channel, level: float) -> float | str:
    if channel.kind == "category":
        return channel.categories[0]
    low, high = channel.range or (0.0, 1.0)
    return float(f"{low + level * (high - low):.5g}")
