"""The workstation side of mpn-edge: from a plant's history to a trained model.

    history = mpn_edge.read_history(sensors=frame, faults="alarms.xlsx")
    mpn_edge.train(history).export("plant.onnx")
    print(mpn_edge.evaluate("plant.onnx", history))

Each name is loaded when it is first used, so a gateway, which has no training stack, can import this package.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING

# Set here too, because training can import onnxruntime before anything imports mpn_runtime.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

if TYPE_CHECKING:
    from mpn_edge.api.classifier import MPNClassifier
    from mpn_edge.api.reading import History, ReadingWarning, read_history
    from mpn_edge.api.scoring import Evaluation, evaluate, predict
    from mpn_edge.api.training import Export, Model, train
    from mpn_runtime.errors import MpnError

__all__ = [
    "Evaluation",
    "Export",
    "History",
    "MPNClassifier",
    "Model",
    "MpnError",
    "ReadingWarning",
    "evaluate",
    "predict",
    "read_history",
    "train",
]

_NAMES_BY_MODULE = {
    "classifier": ("MPNClassifier",),
    "reading": ("History", "ReadingWarning", "read_history"),
    "scoring": ("Evaluation", "evaluate", "predict"),
    "training": ("Export", "Model", "train"),
}

if not TYPE_CHECKING:  # a type checker must still refuse names that are not there

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'mpn_edge' has no attribute {name!r}")
        errors = import_module("mpn_runtime.errors")
        if name == "MpnError":
            return errors.MpnError
        errors.require_extra("train")
        module = next(module for module, names in _NAMES_BY_MODULE.items() if name in names)
        return getattr(import_module(f"mpn_edge.api.{module}"), name)

    def __dir__() -> list[str]:
        return __all__
