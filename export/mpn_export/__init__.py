"""Network + heads + model card -> one checked, quantized ONNX file. Its interface is `mpn-edge export`."""

import os

# The quantizer imports onnxruntime, perhaps before anything has imported mpn_runtime.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

__all__: list[str] = []
