"""The lines are those of Debian's onnxruntime. benchmarks/package.py runs that build itself."""

import subprocess
import sys

SCRIPT = r"""
import os
from mpn_runtime.forecast.startup_noise import without_startup_noise

noise = (
    b"Schema error: Trying to register schema with name Abs (domain:  version: 1) from file ./onnx/defs/math/old.cc "
    b"line 2729, but it is already registered from file ./onnx/defs/math/old.cc line 2729\n\n"
)
try:
    with without_startup_noise():
        os.write(2, noise * 1000 + b"a real complaint\n" + noise * 134)
        raise ValueError
except ValueError:
    os.write(2, b"afterwards\n")
"""


def test_only_the_noise_is_dropped_and_standard_error_comes_back():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, check=True)
    assert done.stderr == b"a real complaint\nafterwards\n"
