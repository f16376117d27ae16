"""The workstation side of mpn-edge: from a plant's history to a trained model. Its interface is the command line."""

import os

# Set here too, because training can import onnxruntime before anything imports mpn_runtime.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

__all__: list[str] = []
