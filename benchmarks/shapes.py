"""Models to time. Their data is simulated, and their training short: speed does not depend on the weights."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mpn_edge.data.history import History
from mpn_edge.data.load import simulated_history
from mpn_edge.data.records import records_of
from mpn_edge.data.request import DataRequest
from mpn_edge.model.deciding.warning_boundary import rule_at
from mpn_edge.model.options import Preset, TrainingOptions
from mpn_edge.model.training import TrainedModel, train
from mpn_edge.workflows.shipping import ship
from mpn_export.exporter import sealed
from mpn_export.graph import LSTM_NODES, build_graph
from mpn_export.normal_graph import with_normal
from mpn_export.quantize import quantized
from mpn_runtime.model.card import Channel, Fault
from mpn_runtime.model.grid import TimeGrid

SHAPES = ("plant 1", "largest plant", "activity")
PRESETS: tuple[Preset, ...] = ("default", "paper")


@dataclass(frozen=True)
class Subject:
    trained: TrainedModel
    files: dict[str, Path]  # by precision


def history_of(shape: str) -> History:
    if shape == "plant 1":
        return simulated_history(1, DataRequest())
    if shape == "largest plant":
        return _noise(channels=116, context=56, faults=6, step=900, window=30, horizon=10)
    return _noise(channels=248, context=6, faults=36, step=0.04, window=75, horizon=25)


def _noise(channels: int, context: int, faults: int, step: float, window: int, horizon: int) -> History:
    random, steps = np.random.default_rng(0), 4000
    readings = random.normal(500, 50, (steps, channels)).round(1)
    states = np.repeat(random.random((steps // 20, faults)) < 0.02, 20, axis=0).astype(np.float32)
    named = tuple(Channel(f"U{i // 8 + 1}.S{i % 8 + 1}", context=i < context) for i in range(channels))
    labels = tuple(Fault(f"F{i + 1}") for i in range(faults))
    grid = TimeGrid(step)
    sizes = {"simulated": True, "window": window, "horizon": horizon}
    return History("noise", "simulated noise", grid, grid.index(1.7e9), named, readings, labels, states, **sizes)


def make_subject(history: History, preset: Preset, folder: Path) -> Subject:
    """The int8 file is quantized whatever its check says, since a half-trained network may fail that."""
    trained = train(history, TrainingOptions(preset, batches=400 if history.name == "plant1" else 30))
    if history.name == "noise":  # it would raise events all the time, and their drivers would be what is timed
        trained = replace(trained, heads=trained.heads.with_boundaries_at(np.full(len(history.faults), 50.0)))
        silent = replace(trained.windows.card, warning_rule=rule_at(1, history.horizon))
        trained = replace(trained, windows=trained.windows.with_card(silent))
    shipped = ship(trained, "fp32")
    graph = quantized(build_graph(trained.exported(), trained.heads.svms(), shipped.card), LSTM_NODES)
    if trained.normal.groups:
        graph = with_normal(graph, trained.normal.groups, shipped.card)
    contents = {"fp32": shipped.content, "int8": sealed(graph, replace(shipped.card, precision="int8"))}
    files = {precision: folder / f"{preset}-{precision}.onnx" for precision in contents}
    for precision, path in files.items():
        path.write_bytes(contents[precision])
    return Subject(trained, files)


def stream_lines(history: History) -> list[bytes]:
    return [json.dumps(record).encode() + b"\n" for record in records_of(history)]
