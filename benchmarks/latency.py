"""One window through each route, timed in turns so that all share the machine's moods."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import onnx
import torch

from benchmarks.shapes import Subject
from benchmarks.stock_route import PlainNetwork, multilabel_svm, stock_session, without_sensor_path
from mpn_export.graph import LSTM_NODES
from mpn_export.quantize import lstm_part, quantized
from mpn_runtime import Monitor
from mpn_runtime.arrays import Array
from mpn_runtime.forecast.predictor import Predictor, open_session
from mpn_runtime.gateway.bench import line_to_lines, percentiles, timed
from mpn_runtime.model.model_file import read_model

_ROUNDS = 30
_CALLS, _SECONDS = 120, 0.15  # a turn ends at either; its first sixth is warm-up
# int8 moves a margin by hundredths; another model would be off by units.
_SAME_MARGIN = 0.3

Route = Callable[[], object]


def in_turns(routes: dict[tuple[str, str], Route]) -> dict[tuple[str, str], dict[str, float]]:
    """By case and route."""
    times: dict[tuple[str, str], list[float]] = {name: [] for name in routes}
    for _ in range(_ROUNDS):
        for name, route in routes.items():
            times[name] += _turn(route)
    return {name: percentiles(each) for name, each in times.items()}


def _turn(route: Route) -> list[float]:
    ends, times = time.monotonic() + _SECONDS, []
    while len(times) < _CALLS and (len(times) < 6 or time.monotonic() < ends):
        times.append(timed(route))
    return times[len(times) // 6 :]


def routes_of(subject: Subject, lines: list[bytes], folder: Path) -> dict[str, Route]:
    trained = subject.trained
    inputs = trained.windows.inputs(rows := trained.parts.test[:1])
    network, tensors = PlainNetwork(trained.network), [torch.from_numpy(array) for array in inputs.values()]
    svms = [multilabel_svm(trained.heads.segment), multilabel_svm(trained.heads.step)]

    def eager() -> list[Array]:
        with torch.inference_mode():
            return [svm.predict(embedding.numpy()) for svm, embedding in zip(svms, network(*tensors), strict=True)]

    stock = stock_session(trained, inputs, folder)
    expected = without_sensor_path(trained).forecasts(rows).margin
    np.testing.assert_allclose(stock.run(None, inputs)[1], expected, atol=_SAME_MARGIN)
    routes: dict[str, Route] = {"pytorch + scikit-learn": eager, "stock route": lambda: stock.run(None, inputs)}
    for precision, path in subject.files.items():
        model = read_model(path)
        predictor = Predictor(model.content, model.card, inputs)
        predictor.run()
        np.testing.assert_allclose(predictor.margin, trained.forecasts(rows).margin[0], atol=_SAME_MARGIN)
        routes[f"ours {precision}"] = predictor.run
        routes[f"floor {precision}"] = _floor(subject.files["fp32"], precision, inputs)
    return routes | {"line to line": _line_to_line(subject.files["int8"], lines)}


def _floor(fp32_file: Path, precision: str, inputs: dict[str, Array]) -> Route:
    """The two LSTM nodes, with our session options and bound buffers."""
    model = lstm_part(onnx.load(fp32_file))
    session = open_session((quantized(model, LSTM_NODES) if precision == "int8" else model).SerializeToString())
    random = np.random.default_rng(0)
    buffers = [random.normal(size=inputs[name].shape).astype(np.float32) for name in ("past", "future")]
    names = [each.name for each in (*session.get_inputs(), *session.get_outputs())]
    buffers += session.run(None, dict(zip(names, buffers, strict=False)))
    binding = session.io_binding()
    for name, buffer in zip(names, buffers, strict=True):
        bind = binding.bind_output if name == names[-1] else binding.bind_input
        bind(name, "cpu", 0, np.float32, buffer.shape, buffer.ctypes.data)
    # The binding holds only the buffers' addresses.
    return lambda kept_alive=buffers: session.run_with_iobinding(binding)


def _line_to_line(path: Path, lines: list[bytes]) -> Route:
    monitor, coming = Monitor.load(path), iter(lines)
    for _ in range(monitor.card.window):
        monitor.push(next(coming))
    return lambda: line_to_lines(monitor, next(coming))
