"""The paper's two plots. Each dot is a plant; below zero, the paper's network did better."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mpn_edge.display.plotting import BLACK, BLUE, ORANGE, image_bytes, new_figure

METRICS = {
    f"{kind}_{key}": f"{kind} {name}"
    for kind in ("macro", "micro")
    for key, name in (("f1", "F1"), ("precision", "precision"), ("recall", "recall"))
}


def _draw(axes: Any, differences: dict[str, list[float]], colours: Sequence[str]) -> None:
    for place, (values, colour) in enumerate(zip(differences.values(), colours, strict=True)):
        if len(values) >= 5:
            axes.boxplot(values, positions=[place], widths=0.6, showfliers=False, medianprops={"color": BLACK})
        axes.plot(np.full(len(values), place), values, "o", color=colour, markersize=5, alpha=0.7)
    axes.axhline(0, color=BLACK, linewidth=0.6)
    axes.set_xticks(range(len(differences)), list(differences), rotation=45, ha="right")


def _differences(pairs: list[tuple[dict[str, Any], dict[str, Any]]], key: str) -> list[float]:
    return [one[key] - other[key] for one, other in pairs if one[key] is not None and other[key] is not None]


def difference_plot(plants: list[dict[str, Any]], names: list[str]) -> bytes:
    colours = [ORANGE if any(p["methods"][name]["sees_fault_state"] for p in plants) else BLUE for name in names]
    pairs = {name: [(p["methods"][name], p["methods"]["mpn-base"]) for p in plants] for name in names}
    with new_figure(13, 7.5) as figure:
        for axes, (key, title) in zip(figure.subplots(2, 3, sharex=True).ravel(), METRICS.items(), strict=True):
            _draw(axes, {name: _differences(pairs[name], key) for name in names}, colours)
            axes.set_title(title)
        figure.suptitle("Each method minus MPN-base. Orange methods see the fault state.")
        return image_bytes(figure, "png")


def localization_plot(plants: list[dict[str, Any]]) -> bytes:
    pairs = [(p["methods"]["mpn-localize"]["unlocalized"], p["methods"]["mpn-localize"]["stepwise"]) for p in plants]
    with new_figure(6.5, 4) as figure:
        axes = figure.subplots()
        _draw(axes, {title: _differences(pairs, key) for key, title in METRICS.items()}, [BLUE] * len(METRICS))
        axes.set_title("MPN-localize, step by step: unlocalized minus localized")
        return image_bytes(figure, "png")
