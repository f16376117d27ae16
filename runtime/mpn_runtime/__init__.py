"""The gateway side of mpn-edge: load a model file, push records, receive events."""

import os
from typing import TYPE_CHECKING, Any

# Official onnxruntime builds send telemetry unless this is set before their first import.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

from mpn_runtime.errors import ModelError, MpnError
from mpn_runtime.events import Alarm, ChannelReading, Event, FaultForecast, FaultWarning, Prediction, Status, Unusual
from mpn_runtime.model.card import ModelCard

if TYPE_CHECKING:
    from mpn_runtime.monitor import Monitor

__all__ = [
    "Alarm",
    "ChannelReading",
    "Event",
    "FaultForecast",
    "FaultWarning",
    "ModelCard",
    "ModelError",
    "Monitor",
    "MpnError",
    "Prediction",
    "Status",
    "Unusual",
]


def __getattr__(name: str) -> Any:
    """onnxruntime is loaded only for a Monitor: reading a history needs none."""
    if name != "Monitor":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from mpn_runtime.monitor import Monitor

    return Monitor
