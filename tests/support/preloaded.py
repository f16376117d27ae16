"""Runs the installed command in a process of its own that has already imported the training stack.

Those imports take longer than most tests' work. The project's own modules are imported afresh each time.
"""

import gc
import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

COMMANDS = frozenset({"check", "compare", "evaluate", "export", "pretrain", "replay", "train"})
_LIBRARIES = ["pandas", "pyarrow.csv", "scipy.signal", "sklearn.ensemble", "sklearn.svm", "skl2onnx", "torch"]
_LIBRARIES += ["onnxruntime.quantization", "matplotlib.figure", "typer", "jinja2", __name__]
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(_LIBRARIES)


def run(command, cwd, env, timeout):
    with tempfile.TemporaryDirectory() as folder:
        streams = [os.devnull, Path(folder, "out"), Path(folder, "err")]
        process = _CONTEXT.Process(target=_become, args=(command, cwd or Path.cwd(), env, streams))
        process.start()
        process.join(timeout)
        if process.is_alive():
            process.kill()
            raise subprocess.TimeoutExpired(command, timeout)
        return subprocess.CompletedProcess(command, process.exitcode, *(path.read_text() for path in streams[1:]))


def _become(command, cwd, env, streams):
    gc.freeze()
    for number, path in enumerate(streams):
        os.dup2(os.open(path, os.O_RDWR | os.O_CREAT), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.argv = command
    try:
        runpy.run_path(command[0], run_name="__main__")
    finally:  # an interpreter does this as it ends, but a forked process would wait for idle workers
        for worker in multiprocessing.active_children():
            worker.terminate()
