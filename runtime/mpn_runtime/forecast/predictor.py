"""Runs the graph on one window."""

import ctypes
from contextlib import suppress
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import onnxruntime

from mpn_runtime.arrays import Array
from mpn_runtime.errors import ModelError, reason_of
from mpn_runtime.features.layout import Layout
from mpn_runtime.forecast.startup_noise import without_startup_noise
from mpn_runtime.model.card import ModelCard
from mpn_runtime.model.model_file import ModelFile

# Processors round int8 sums differently. A wrong kernel is off by far more.
_REFERENCE_TOLERANCE = {"fp32": 1e-3, "int8": 0.03}
# By checksum. All that run one model file share its session, and bind their own buffers.
_VERIFIED: WeakValueDictionary[str, Any] = WeakValueDictionary()


def open_session(content: bytes) -> Any:
    options = onnxruntime.SessionOptions()
    # More threads only spin at this size, and an arena would keep megabytes for each plant.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.add_session_config_entry("session.inter_op.allow_spinning", "0")
    options.enable_cpu_mem_arena = False
    options.log_severity_level = 4
    with without_startup_noise():
        return onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])


def _give_back_memory() -> None:
    """Opening a model takes megabytes for a moment, which glibc would keep."""
    with suppress(AttributeError, OSError, TypeError):  # any other C library
        ctypes.CDLL(None).malloc_trim(0)


def blank_inputs(card: ModelCard) -> dict[str, Array]:
    layout = Layout(card)
    shapes = {"past": (card.window, 1, len(layout.past)), "future": (card.horizon, 1, len(layout.future))}
    if layout.history:
        shapes["history"] = (1, len(card.faults), len(layout.history))
    return {name: np.zeros(shape, np.float32) for name, shape in shapes.items()}


class Predictor:
    """An onnxruntime session with the buffers of one window.

    Bound once to its input and output buffers: write the inputs, call `run`, read the outputs.

    A prediction is always of one window, since int8 results depend on the rest of a batch.
    """

    def __init__(
        self, content: bytes, card: ModelCard, inputs: dict[str, Array] | None = None, session: Any = None
    ) -> None:
        self.card = card
        self.inputs = inputs or blank_inputs(card)
        faults = len(card.faults)
        self.decision = np.zeros(faults, bool)
        self.margin = np.zeros(faults, np.float32)
        self.probability = np.zeros(faults, np.float32)
        self.steps = np.zeros((card.horizon, faults), bool)
        outputs = {
            "decision": self.decision[None],
            "margin": self.margin[None],
            "probability": self.probability[None],
            "steps": self.steps[:, None],
        }
        self._session = session or open_session(content)
        self.begun_by = np.zeros((faults, card.horizon), np.float32)
        if card.warning_rule:
            outputs["begun_by"] = self.begun_by[None]
        self.unusual = np.full(1, np.nan, np.float32)
        self.expected = np.full(sum(len(channel.columns) for channel in card.channels), np.nan, np.float32)
        if card.unusual:
            outputs = (outputs if faults else {}) | {"unusual": self.unusual, "expected": self.expected[None]}
        self._fed = self.inputs if faults else {"past": self.inputs["past"]}
        self._binding = self._session.io_binding()
        for bind, buffers in ((self._binding.bind_input, self._fed), (self._binding.bind_output, outputs)):
            for name, buffer in buffers.items():
                assert buffer.flags.c_contiguous
                bind(name, "cpu", 0, buffer.dtype.type, buffer.shape, buffer.ctypes.data)

    @classmethod
    def verified(cls, model: ModelFile, inputs: dict[str, Array] | None = None) -> "Predictor":
        """Open a model and check that this machine computes the reference outputs stored in it."""
        if session := _VERIFIED.get(model.checksum):
            return cls(model.content, model.card, inputs, session)
        try:
            predictor = cls(model.content, model.card, inputs)
            errors = [predictor._error_on(reference) for reference in model.card.references]
        except Exception as error:  # onnxruntime's errors share no base class
            reason = reason_of(error)[:200]
            raise ModelError(f"onnxruntime cannot run {model.path}: {reason}. Upgrade onnxruntime") from error
        if not np.all(np.array(errors) <= _REFERENCE_TOLERANCE["fp32" if model.card.precision == "fp32" else "int8"]):
            raise ModelError(
                f"{model.path} computes other results here than where it was exported (off by {np.max(errors):.3f}). "
                "Upgrade onnxruntime, or export with --precision fp32"
            )
        if model.checksum:
            _VERIFIED[model.checksum] = predictor._session
        _give_back_memory()
        return predictor

    def _error_on(self, reference: dict[str, Any]) -> float:
        errors = abs(self.probe(reference["pattern"]) - reference["probability"]).tolist()
        if "unusual" in reference:
            errors.append(abs(self.probe_unusual(reference["pattern"]) - reference["unusual"]) / 10)
        return float(np.max(errors))

    def run(self) -> None:
        self._session.run_with_iobinding(self._binding)

    def margins(self, batch: dict[str, Array]) -> Array:
        """For several windows at once. It leaves the bound buffers as they are."""
        margins: Array = self._session.run(["margin"], batch)[0]
        return margins

    def judged_without(self, columns: Array, past: Array | None = None) -> list[Array]:
        """The score, the expected values and the deviations, without these columns. The buffers stay as they are."""
        past = (self.inputs["past"] if past is None else past).copy()
        past[..., columns] = np.nan
        return [each[0] for each in self._session.run(["unusual", "expected", "deviation"], self._fed | {"past": past})]

    def probe_unusual(self, pattern: int) -> float:
        """The logarithm of the score of a reference input, which is steady and lacks one column."""
        ranges = [channel.range or (0, 1) for channel in self.card.channels for _ in channel.columns]
        (low, high), past = np.array(ranges).T, np.zeros_like(self.inputs["past"])
        steps, columns = np.ogrid[: len(past), 1 : len(ranges) + 1]
        past[:, 0, : len(ranges)] = low + (columns * pattern % 101 + steps * columns * 7 % 11 / 10) / 100 * (high - low)
        score = self.judged_without(np.array([pattern % len(ranges)] if len(ranges) > 1 else [], int), past)[0]
        return float(np.log1p(np.nan_to_num(score)))

    def probe(self, pattern: int, nudge: float = 0.0) -> Array:
        """Probabilities for a reference input: a fixed pattern that sweeps each channel's training range."""
        kept = {name: buffer.copy() for name, buffer in self.inputs.items()}
        layout = Layout(self.card)
        ranges = {c.name: c.range for c in self.card.channels if c.kind == "number" and c.range}
        for name, buffer in self.inputs.items():
            places = np.arange(buffer.size)
            buffer[...] = (places * pattern % 101 / 100 + nudge * (places % 11 - 3)).reshape(buffer.shape)
            if name != "history":
                low, high = np.array([ranges.get(column, (0, 1)) for column in getattr(layout, name)]).T
                buffer[...] = low + buffer * (high - low)
        self.inputs["past"][::7] = np.nan
        self.run()
        for name, buffer in self.inputs.items():
            buffer[...] = kept[name]
        return self.probability.copy()
